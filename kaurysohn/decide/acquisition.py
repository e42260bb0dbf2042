"""What a run at a setting is worth, by the Gaussian processes of its targets.

A run that is under way, or was just picked, is believed to turn out as predicted (the kriging
believer of Ginsbourger, Le Riche and Carraro, 2010). That lowers the worth of the settings near it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from kaurysohn.decide import constants
from kaurysohn.decide.goals import Goal
from kaurysohn.decide.limits import Limit
from kaurysohn.decide.pareto import is_dominated
from kaurysohn.model.kriging.kernel import blocks
from kaurysohn.model.kriging.process import Process
from kaurysohn.support.arrays import Floats, Mask

_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Acquisition:
    """`limits` are those on targets. With no `goals`, the `reference` settings are to be known."""

    processes: tuple[Process, ...]
    goals: Sequence[Goal]
    limits: Sequence[Limit]
    runs: Floats
    reference: Floats

    def believing(self, settings: Floats) -> "Acquisition":
        processes = tuple(process.believing(settings) for process in self.processes)
        return replace(self, processes=processes, runs=np.vstack([self.runs, settings]))

    def worth(self, settings: Floats) -> Floats:
        """The expected gain, as a share of the results' ranges, or of the variance with no goal."""
        width = max(len(self._cuts[0]) ** (len(self.goals) - 1) if self.goals else 0, 512)
        return np.concatenate(
            [self._worth(settings[r]) for r in blocks(len(settings), width, _CELLS)]
        )

    def _worth(self, settings: Floats) -> Floats:
        means = self._means(settings)
        variances = np.column_stack([process.variances(settings) for process in self.processes])
        deviations = np.sqrt(variances.clip(1e-18))
        gains = (
            self._improvement(means, deviations)
            if self.goals
            else self._learning(settings, variances)
        )
        # Where no gain can be told from zero, the least known setting wins.
        gains = gains + 1e-100 * deviations.sum(axis=1)
        return gains * self._chance_of_limits(settings, means, deviations) if self.limits else gains

    def _means(self, settings: Floats) -> Floats:
        """[rows, targets], of the latent values. Those run from 0 to 1 over the results so far."""
        return np.column_stack([process.latent(settings) for process in self.processes])

    def _level(self, goal: Goal) -> float:
        return float(self.processes[goal.target].transform.forward(np.array(goal.value)))

    def _merits(self, means: Floats) -> Floats:
        """[rows, goals]. Higher is better."""
        latent = [goal._replace(value=self._level(goal)) for goal in self.goals]
        return -np.reshape([goal.costs(means) for goal in latent], (len(latent), len(means))).T

    def _meets_limits(self, settings: Floats, latent: Floats) -> Mask:
        answers = [p.transform.back(each) for p, each in zip(self.processes, latent.T, strict=True)]
        table = np.column_stack([settings, *answers])
        return np.all([limit.violations(table) == 0 for limit in self.limits], axis=0)

    def _chance_of_limits(self, settings: Floats, means: Floats, deviations: Floats) -> Floats:
        ranks = scipy.stats.qmc.Sobol(len(self.processes), seed=0).random(constants.DRAWS)
        latent = means + deviations * scipy.special.ndtri(ranks)[:, None]
        rows = np.tile(settings, (len(ranks), 1))
        is_met = self._meets_limits(rows, latent.reshape(len(rows), -1)).reshape(len(ranks), -1)
        # If no draw meets them, the setting whose chance is least sure is tried.
        return np.maximum(is_met.mean(axis=0), 1e-100 * deviations.sum(axis=1))

    @cached_property
    def _results(self) -> tuple[Floats, Floats]:
        """The merits of all runs and of those that meet the limits, as predicted without noise."""
        means = self._means(self.runs)
        merits = self._merits(means)
        return merits, merits[self._meets_limits(self.runs, means)] if self.limits else merits

    @cached_property
    def _front(self) -> Floats:
        return self._results[1][~is_dominated(-self._results[1])]

    @cached_property
    def _cuts(self) -> list[Floats]:
        """For each goal, the lower edges of the cells into which the front cuts the merits."""
        floors = self._results[0].min(axis=0) - constants.REFERENCE_MARGIN
        return [
            np.unique([floor, *each]) for floor, each in zip(floors, self._front.T, strict=True)
        ]

    @cached_property
    def _is_open(self) -> Mask:
        """For each cell, whether no run is better than all of it."""
        is_open = np.ones(list(map(len, self._cuts)), dtype=bool)
        for merits in self._front:
            ends = (cuts.searchsorted(m) for cuts, m in zip(self._cuts, merits, strict=True))
            is_open[tuple(map(slice, ends))] = False
        return is_open

    def _improvement(self, means: Floats, deviations: Floats) -> Floats:
        """The expected volume that a run adds to the front's, summed cell by cell."""
        lengths = []
        for goal, cuts in zip(self.goals, self._cuts, strict=True):
            mean, deviation = means[:, [goal.target]], deviations[:, [goal.target]]
            if goal.sign:
                beyond = _expected_excess(goal.sign * mean - cuts, deviation)
            else:
                # The merit falls off to both sides of the level, as a tent does.
                miss = -np.abs(mean - self._level(goal))
                ramps = [_expected_excess(miss + side * cuts, deviation) for side in (-1, 0, 1)]
                beyond = ramps[0] - 2 * ramps[1] + ramps[2]
            lengths.append(-np.diff(beyond, axis=1, append=0))
        volumes = np.tensordot(lengths[0], self._is_open, 1)
        for each in lengths[1:]:
            volumes = np.einsum("ri,ri...->r...", each, volumes)
        return np.asarray(volumes.clip(0))

    def _learning(self, settings: Floats, variances: Floats) -> Floats:
        """By how much a run lowers the mean variance over the reference (Cohn, 1996)."""
        gains = np.zeros(len(settings))
        for process, variance in zip(self.processes, variances.T, strict=True):
            covariances = process.covariances(settings, self.reference)
            gains += (covariances**2).mean(axis=1) / (variance + process.noise)
        return gains

    def is_exhausted(self, best: Floats) -> bool:
        """Whether even the `best` new setting promises next to nothing. Few runs cannot tell."""
        has_few_runs = len(self.runs) < constants.RUNS_PER_INPUT * (self.runs.shape[1] + 1)
        if has_few_runs or not len(self._results[1]):
            return False
        gain = self.worth(best[None])[0]
        # With no goal, the worth is a variance.
        return bool((gain if self.goals else gain**0.5) < constants.LITTLE_GAIN)

    def is_promising(self, setting: Floats) -> bool:
        """Whether its prediction alone puts it among the best runs, and within the limits."""
        if not self.goals:
            return False
        means, merits = self._means(setting[None]), self._results[1]
        if self.limits and not self._meets_limits(setting[None], means)[0]:
            return False
        better = (merits > self._merits(means)).all(axis=1).sum()
        return bool(better <= constants.PROMISING_SHARE ** len(self.goals) * len(merits))


def _expected_excess(lead: Floats, deviation: Floats) -> Floats:
    """The mean of max(z, 0), for a normal z whose mean is `lead`."""
    ratio = lead / deviation
    density = np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray(lead * scipy.special.ndtr(ratio) + deviation * density)
