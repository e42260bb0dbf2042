"""Where a new island starts: its rows, how it weighs their errors, its inputs and its seeds."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from random import Random
from typing import NamedTuple

import numpy as np

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.dictionary import power_law
from kaurysohn.train.formula.island import Island
from kaurysohn.train.formula.moves import ruined
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.standings import Standings
from kaurysohn.train.formula.substitution import OUTERS, Substitution
from kaurysohn.train.formula.symmetries import from_gradients, separated, without_plain_powers


class Start(NamedTuple):
    """With a `substitution`, the island's formulas are of other inputs."""

    island: Island
    substitution: Substitution | None = None


class Restarts:
    """`by_units` draws dimensionless groups, if units are given."""

    def __init__(
        self, sample: Sample, standings: Standings, rng: np.random.Generator,
        by_units: Callable[[], Substitution] | None,
    ) -> None:  # fmt: skip
        self._sample, self._standings, self._rng = sample, standings, rng
        self._by_units, self._starts = by_units, 0

    def draw(self, rows: int, is_noisy: bool) -> Start:
        rng, standings, self._starts = self._rng, self._standings, self._starts + 1
        sample = standings.best.sample if is_noisy else self._weighed(self._starts % 3)
        sample = sample.take(rng.permutation(len(sample))[:rows])
        if not is_noisy:
            sample = replace(sample, most_evidence=int(rng.choice(constants.EVIDENCE)))
        is_later = self._starts > constants.ISLANDS
        if not standings.is_exact and is_later and rng.random() < constants.RUINED:
            luck, best = Random(int(rng.integers(2**63))), standings.front()[-4:]
            seeds = [ruined(luck.choice(best).entry.formula, luck) for _ in range(3)]
            return Start(Island(sample, seeds, rng.spawn(1)[0]))
        with np.errstate(all="ignore"), suppress(ArithmeticError, np.linalg.LinAlgError):
            if not standings.is_exact and (substitution := self._substitution()):
                island = Island(substitution.applied(sample), [], rng.spawn(1)[0])
                return Start(island, substitution)
        is_seeded = standings.is_exact or rng.random() < constants.SEEDED[is_noisy]
        seeds = [found.entry.formula for found in standings.front()] if is_seeded else []
        return Start(Island(sample, seeds, rng.spawn(1)[0]))

    def _substitution(self) -> Substitution | None:
        rng, sample, best, found = self._rng, self._sample, self._standings.best.entry, None
        is_telling = sample.inputs > 1 and best.loss < constants.TELLING
        if self._by_units and self._starts % 4 and rng.random() < constants.BY_UNITS:
            found = self._by_units()
        elif rng.random() < constants.SUBSTITUTED and is_telling:
            tolerance = float(np.exp(rng.uniform(*np.log(constants.TOLERANCES))))
            few = sample.take(np.arange(min(len(sample), 2 * constants.LEAST_ROWS)))
            for place in rng.permutation(2):
                find = (from_gradients, separated)[place]
                found = found or find(best.formula, few, tolerance, rng)
        if not found and rng.random() < constants.SUBSTITUTED / 2:
            found = without_plain_powers(sample)
        if rng.random() < constants.PEELED and self._starts > constants.ISLANDS:
            outer = OUTERS[rng.integers(len(OUTERS))]
            return (found or Substitution.none(sample)).with_outer(*outer, sample)
        return found

    def _weighed(self, way: int) -> Sample:
        """Without noise, any weights lead to the same formula, but each by another path."""
        sample = self._sample
        if way == 1:
            return sample.relative(self._rng.choice([0.05, 0.3]))
        if way == 2:
            logs = np.array(power_law(sample).powers) @ sample.logs
            sizes = np.exp(logs.clip(*np.quantile(logs, [0.02, 1]).clip(-99, 99)))
            return replace(sample, gains=sample.gains / sizes, y=sample.y / sizes)
        return sample
