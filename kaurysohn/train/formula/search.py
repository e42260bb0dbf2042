"""Islands side by side: what they find is judged on all rows, and those that stall start anew."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

import numpy as np
from scipy import spatial, stats

from kaurysohn.train.common.control import Control
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.archive import Entry
from kaurysohn.train.formula.closing import closings
from kaurysohn.train.formula.compiled import SPARSE, STIFF
from kaurysohn.train.formula.dictionary import power_law
from kaurysohn.train.formula.island import Island
from kaurysohn.train.formula.length import size_of
from kaurysohn.train.formula.moves import ruined
from kaurysohn.train.formula.program import Program
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.substitution import (
    OUTERS,
    Substitution,
    from_gradients,
    separated,
    without_plain_powers,
)
from kaurysohn.train.formula.terms import Sum, constant, shape_of, sums_of
from kaurysohn.train.formula.tidy import tidied


class Found(NamedTuple):
    """A formula as fitted to `sample`. Its `length` compares with those of other samples."""

    entry: Entry
    sample: Sample
    length: float


@dataclass
class _Line:
    island: Island
    substitution: Substitution | None
    judged: list[Entry]
    work: float = 0.0


class Search:
    """`is_fit` tells whether a formula may be offered. `by_units` is given if units are."""

    def __init__(
        self, sample: Sample, rng: np.random.Generator, is_fit: Callable[[Found], bool],
        may_be_relative: bool,
        by_units: Callable[[], Substitution] | None = None,
    ) -> None:  # fmt: skip
        self._sample, self._rng, self._is_fit, self._by_units = sample, rng, is_fit, by_units
        self._ways, self._starts = [sample, sample.relative()][: 1 + may_be_relative], 0
        self.found: list[Found] = []
        self.best = constant_of(sample)
        self._correlation, self._gained_at, self.work = 1.0, 0.0, 0.0
        self.found.append(self.best)

    @property
    def is_exact(self) -> bool:
        return self.best.entry.loss < 100 * constants.EXACT

    def run(self, effort: float, control: Control, on_gain: Callable[[Found], None]) -> None:
        lines, budget = (
            [self._new_line() for _ in range(constants.ISLANDS)],
            effort * constants.WORK,
        )
        with ThreadPoolExecutor(min(control.threads, constants.ISLANDS)) as pool:
            while self.work < budget and not self._is_done(effort):
                control.tick(self.work / budget)
                work, best = min(constants.ROUND, 0.02 + self.work), self.best
                news = list(pool.map(self._advanced, lines, [work] * len(lines)))
                self.work += sum(line.work for line in lines) / len(lines)
                for found in (found for each in news for found in each):
                    self._note(found)
                if self.best is not best:
                    on_gain(self.best)
                    self._correlation = _neighbour_correlation(self.best)
                lines = [self._new_line() if self._is_spent(line) else line for line in lines]

    def _is_done(self, effort: float) -> bool:
        waited = self.work - self._gained_at
        if self.is_exact:
            return waited >= constants.AFTER_EXACT * (self.best.entry.nodes - 1) / 4
        return self._correlation < constants.WHITE and waited > effort * constants.PATIENCE

    def _rows(self) -> int:
        """The more of the errors is noise, the more rows it takes to see the rest."""
        if self.is_exact:
            return min(len(self._sample), constants.LEAST_ROWS)
        rows = constants.LEAST_ROWS * max(0.3 / max(self._correlation, 0.02), 1)
        return min(len(self._sample), int(rows))

    def _is_spent(self, line: _Line) -> bool:
        island = line.island
        if self.is_exact:
            return not island.is_exact
        is_short = 2 * len(island.sample) < self._rows()
        unit = constants.RESTART * (len(island.sample) / constants.LEAST_ROWS) ** 0.5
        is_stale = island.work > min(island.gained_at + unit, constants.LIFE * unit)
        return is_short or is_stale or island.is_exact

    def _new_line(self) -> _Line:
        rng, self._starts = self._rng, self._starts + 1
        is_noisy = self._correlation < constants.NOISY
        sample = self.best.sample if is_noisy else self._weighed(self._starts % 3)
        sample = sample.take(rng.permutation(len(sample))[: self._rows()])
        if not is_noisy:
            sample = replace(sample, most_evidence=int(rng.choice(constants.EVIDENCE)))
        if not self.is_exact and self.work and rng.random() < constants.RUINED:
            luck, best = Random(int(rng.integers(2**63))), self.front()[-4:]
            seeds = [ruined(luck.choice(best).entry.formula, luck) for _ in range(3)]
            return _Line(Island(sample, seeds, rng.spawn(1)[0]), None, [])
        with np.errstate(all="ignore"), suppress(ArithmeticError, np.linalg.LinAlgError):
            if not self.is_exact and (substitution := self._substitution()):
                island = Island(substitution.applied(sample), [], rng.spawn(1)[0])
                return _Line(island, substitution, [])
        is_seeded = self.is_exact or rng.random() < (0.5 if is_noisy else 0.15)
        seeds = [found.entry.formula for found in self.front()] if is_seeded else []
        return _Line(Island(sample, seeds, rng.spawn(1)[0]), None, [])

    def _substitution(self) -> Substitution | None:
        rng, sample, best, found = self._rng, self._sample, self.best.entry, None
        if self._by_units and self._starts % 4 and rng.random() < 0.8:
            found = self._by_units()
        elif rng.random() < constants.SUBSTITUTED and sample.inputs > 1 and best.loss < 0.3:
            tolerance = float(np.exp(rng.uniform(np.log(0.02), np.log(0.25))))
            few = sample.take(np.arange(min(len(sample), 2 * constants.LEAST_ROWS)))
            for place in rng.permutation(2):
                found = found or (from_gradients, separated)[place](
                    best.formula, few, tolerance, rng
                )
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

    def _advanced(self, line: _Line, work: float) -> list[Found]:
        """Its new formulas that beat all its smaller ones, as fitted to all rows."""
        island, news, before = line.island, list[Found](), line.island.work
        island.advance(work)
        line.work, least = island.work - before, np.inf
        is_spent, is_noisy = (
            self._is_spent(line) or self.is_exact,
            island.sample.most_evidence is None,
        )
        if self.work and not before and not self.is_exact:
            news += self._closed(line)
        for entry in sorted(island.archive.entries, key=lambda entry: (entry.nodes, entry.length)):
            is_near = (
                is_noisy and island.best and entry.length < island.best.length + constants.NEAR / 2
            )
            is_due = entry is island.best or (is_spent and (entry.length < least or is_near))
            least = min(least, entry.length)
            if is_due and entry not in line.judged:
                line.judged.append(entry)
                formula = entry.formula
                if line.substitution:
                    try:
                        formula = tidied(line.substitution.undone(formula))
                    except (ArithmeticError, ValueError):
                        continue
                ways = self._ways if entry is island.best else [self.best.sample]
                found, spent = judged(formula, ways, bool(self.best.sample.softness))
                news, line.work = news + found, line.work + spent
        return news

    def _closed(self, line: _Line) -> list[Found]:
        best, news = self.best, list[Found]()
        sample = best.sample.take(np.arange(min(len(best.sample), 3 * len(line.island.sample))))
        plain = replace(line.substitution or Substitution.none(sample), outer=None)
        line.work += constants.CLOSING_WORK
        loss = float(np.sum(Program(best.entry.formula).linearised(sample).errors ** 2))
        # A fit and a simplification will still shorten it.
        to_beat = best.entry.size.length(loss, len(sample)) + 2 * constants.NEAR
        with np.errstate(all="ignore"):
            for formula in filter(None, closings(plain, sample)):
                errors = Program(formula).linearised(sample).errors
                length = size_of(formula, sample).length(float(errors @ errors), len(sample))
                if length < to_beat:
                    found, spent = judged(formula, self._ways, bool(best.sample.softness))
                    news, line.work = news + found, line.work + spent
        return news

    def _note(self, found: Found) -> None:
        rivals = [other.length for other in self.found if other.entry.shape == found.entry.shape]
        is_new = all(abs(found.length - length) > 0.02 for length in rivals)
        is_near = found.length < min(rivals, default=np.inf) + constants.NEAR
        if is_new and is_near and self._is_fit(found):
            self.found.append(found)
            if found.length < self.best.length - 1:
                self._gained_at = self.work
            self.best = min(self.best, found, key=lambda each: each.length)

    def promising(self) -> list[Found]:
        """Those that could still win once their numbers are rounded, and the best of each size."""
        ranked = sorted(self.found[1:], key=lambda found: found.length)
        near = [found for found in ranked if found.length < self.best.length + constants.NEAR]
        most = self.best.entry.nodes if self.is_exact else np.inf
        by_size = {f.entry.nodes: f for f in reversed(ranked) if f.entry.nodes <= most}
        chosen = {id(found): found for found in (*near[: constants.FINALISTS], *by_size.values())}
        return list(chosen.values())

    def front(self) -> list[Found]:
        """From small to large, those that describe the rows better than any smaller one."""
        front: list[Found] = []
        for found in sorted(self.found, key=lambda each: (each.entry.size.nats, each.length)):
            if not front or found.length < front[-1].length:
                front.append(found)
        return front


def constant_of(sample: Sample) -> Found:
    mean = (constant(float(np.average(sample.y / sample.gains, 0, sample.weights)), sample.inputs),)
    loss, size = float(np.sum(Program(mean).linearised(sample).errors ** 2)), size_of(mean, sample)
    entry = Entry(mean, loss, size, size.length(loss, len(sample)), shape_of(mean))
    return Found(entry, sample, entry.length + sample.nats)


def judged(formula: Sum, ways: list[Sample], is_relative: bool) -> tuple[list[Found], float]:
    """Under whichever of the `ways` of weighing errors suits it best, and the work of that.

    Its round powers are set free. Under the likelier way, they are also tried as they are.
    """
    found, work = [], 0.0
    for sample, freedom in [
        (ways[min(is_relative, len(ways) - 1)], STIFF),
        *((way, SPARSE) for way in ways),
    ]:
        fitted = (program := Program(formula)).fitted(sample, freedom)
        work += program.work + constants.JUDGING_WORK
        if (
            fitted
            and (entry := Entry.of(*fitted, sample))
            and not (entry.nodes == 1 and entry.formula[0].is_constant)
        ):
            found.append(
                Found(
                    entry,
                    sample,
                    entry.length
                    + sample.nats
                    + constants.RELATIVE_EVIDENCE * bool(sample.softness),
                )
            )
    return sorted(found, key=lambda each: each.length)[:1], work


def _neighbour_correlation(found: Found) -> float:
    """Of the errors of nearest rows. It is near 0 if they are noise, and else up to 1."""
    sample, formula = found.sample, found.entry.formula
    line = Program(formula).linearised(sample)
    errors = stats.rankdata(line.errors)
    signs = sample.signs(1 << np.arange(sample.inputs))
    places = stats.rankdata(signs * np.exp(sample.logs.clip(-99, 99)), axis=1)
    is_used = np.any([term.powers for terms in sums_of(formula) for term in terms], axis=0)
    errors, correlations = errors - errors.mean(), [0.0]
    for points in (places.T, places[is_used].T) if is_used.any() else (places.T,):
        nearest = spatial.KDTree(points).query(points, k=min(3, len(points)))[1]
        is_other = nearest != np.arange(len(points))[:, None]
        products = (errors[nearest] * errors[:, None])[is_other]
        correlations.append(products.mean() / (errors.var() or 1))
    for order in np.argsort(np.vstack([places, line.values]), axis=1, kind="stable"):
        correlations.append(errors[order[1:]] @ errors[order[:-1]] / (errors @ errors or 1))
    return float(max(correlations) - 2.5 / len(sample) ** 0.5)
