"""The best setting for one goal.

Rules make a model jump, so the search is global, and needs no derivative. Its result is polished
along each factor, and then by SLSQP, which gains where the model is smooth.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.decide import constants
from kaurysohn.decide.feasible import Feasible
from kaurysohn.decide.goals import Goal
from kaurysohn.decide.limits import Limit
from kaurysohn.decide.space import Space
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints, Mask

_NO_VALUE = 1e9


class Rated(NamedTuple):
    """Settings, with [rows, goals] of `costs`, and their summed `violations`, in deviations."""

    settings: Floats
    costs: Floats
    violations: Floats

    def take(self, rows: Ints | Mask | slice) -> "Rated":
        return Rated(*(each[rows] for each in self))

    def joined(self, *others: "Rated") -> "Rated":
        return Rated(*map(np.concatenate, zip(self, *others, strict=True)))

    def ranked(self, goal: int = 0) -> "Rated":
        """By Deb's rule: a setting that meets the limits is better than any that does not."""
        return self.take(np.lexsort([self.costs[:, goal], self.violations]))

    def best(self, goal: int = 0) -> "Rated":
        return self.ranked(goal).take(slice(1))


Rate = Callable[[Floats], Rated]


class Search:
    """`sample` is spread over the space. Goals and limits are scaled by their deviations on it."""

    def __init__(
        self, model: Model, space: Space, goals: Sequence[Goal], limits: Sequence[Limit],
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.model, self.space, self.goals, self.rng = model, space, goals, rng
        self.feasible = Feasible.of(space, limits)
        drawn = space.sample(constants.SAMPLES, rng)
        settings = self.feasible.repaired(drawn)
        answers = self.answers(settings)
        self.scales = np.array([_deviation(answers[:, goal.answer]) for goal in goals])
        table = np.hstack([drawn, answers])
        self._limit_scales = [_deviation(evaluate(each.difference, table, {})) for each in limits]
        self._limits = [
            limit._replace(slack=constants.TARGET_TOLERANCE * scale)
            if limit.reads_targets(space)
            else limit
            for limit, scale in zip(limits, self._limit_scales, strict=True)
        ]
        self.sample = self._rated(settings, answers)

    def answers(self, settings: Floats) -> Floats:
        return self.model.answers(self.space.inputs(settings, self.model.schema.inputs))

    def rate(self, settings: Floats) -> Rated:
        return self._rated(settings, self.answers(settings))

    def _rated(self, settings: Floats, answers: Floats) -> Rated:
        costs = np.column_stack([goal.costs(answers) for goal in self.goals]) / self.scales
        table, violations = np.hstack([settings, answers]), _NO_VALUE * np.isnan(costs).any(axis=1)
        for limit, scale in zip(self._limits, self._limit_scales, strict=True):
            violations += np.minimum(limit.violations(table), _NO_VALUE * scale) / scale
        return Rated(settings, np.nan_to_num(costs), violations)

    def explored(self, goal: int = 0) -> Rated:
        """The sample, and all that differential evolution tried after it."""
        free, tried = self.space.free, [self.sample]
        if not free:
            return self.sample

        def penalised(members: Floats) -> Floats:
            units = np.zeros((members.shape[1], len(self.space.factors)))
            units[:, free] = members.T
            tried.append(rated := self.rate(self.feasible.repaired(self.space.at(units))))
            return np.asarray(rated.costs[:, goal] + constants.PENALTY * rated.violations)

        size = int(np.clip(constants.MEMBERS_PER_INPUT * len(free), *constants.POPULATION))
        leaders = self.sample.ranked(goal).settings[:size]
        scipy.optimize.differential_evolution(
            penalised, [(0, 1)] * len(free), strategy="randtobest1bin", seed=self.rng,
            init=self.space.units(leaders)[:, free], maxiter=constants.GENERATIONS, tol=0,
            atol=constants.CONVERGED, polish=False, vectorized=True, updating="deferred",
        )  # fmt: skip
        return tried[0].joined(*tried[1:])

    def polished(self, start: Floats, goal: int = 0, rate: Rate | None = None) -> Rated:
        """`rate` may add violations of its own."""
        rate = rate or self.rate
        best, reaches = rate(start[None]), list(constants.LINE_REACHES)
        for _ in range(constants.LINE_ROUNDS if self.space.free else 0):
            before, best = best, self._along_factors(best, reaches[0], goal, rate)
            gain = before.costs[0, goal] - best.costs[0, goal]
            if gain <= constants.NEGLIGIBLE and best.violations[0] == before.violations[0]:
                reaches.pop(0)
            if not reaches:
                break
        return best.joined(rate(self._by_slopes(best.settings[0], goal))).best(goal)

    def _along_factors(self, best: Rated, reach: float, goal: int, rate: Rate) -> Rated:
        """Each factor's best move alone, and then the best few of those together."""
        setting, values = best.settings[0], {}
        for place in self.space.free:
            factor = self.space.factors[place]
            centre = factor.units(setting[[place]])[0]
            ends = max(centre - reach, 0), min(centre + reach, 1)
            around = np.unique(factor.at(np.linspace(*ends, constants.LINE_POINTS)))
            values[place] = factor.knots if factor.levels and reach == 1 else around
        settings, places = self.feasible.lines(setting, values)
        alone = rate(settings)
        order = np.lexsort([alone.costs[:, goal], alone.violations])
        leading = order[np.sort(np.unique(places[order], return_index=True)[1])]
        together = np.tile(setting, (len(leading), 1))
        for number, row in enumerate(leading):
            together[number:, places[row]] = settings[row, places[row]]
        return best.joined(alone, rate(self.feasible.repaired(together))).best(goal)

    def _by_slopes(self, start: Floats, goal: int) -> Floats:
        """The settings on SLSQP's way, which moves the continuous factors."""
        places = [p for p in self.space.free if not self.space.factors[p].is_discrete]
        if not places:
            return start[None]
        lows, highs = np.transpose([self.space.factors[p].knots[[0, -1]] for p in places])
        steps, way = constants.DIFFERENCE * np.eye(len(places)), [start]

        @lru_cache(1)
        def linearised(point: tuple[float, ...]) -> tuple[Floats, Floats]:
            """The cost and each limit's margin, and their slopes by central differences."""
            units = (point + np.vstack([0 * steps[0], steps, -steps])).clip(0, 1)
            settings = np.tile(start, (len(units), 1))
            settings[:, places] = (lows + units * (highs - lows)).clip(lows, highs)
            way.append(settings[0])
            table = np.hstack([settings, answers := self.answers(settings)])
            columns = [self.goals[goal].costs(answers) / self.scales[goal]]
            for limit, scale in zip(self._limits, self._limit_scales, strict=True):
                inside = constants.EQUALITY_TOLERANCE * (not limit.is_equality)
                columns.append(-evaluate(limit.difference, table, {}) / scale - inside)
            values = np.nan_to_num(np.array(columns), nan=_NO_VALUE)
            ahead, behind = np.hsplit(values[:, 1:], 2)
            lengths = np.subtract(*np.vsplit(units[1:], 2)).diagonal()
            return values[:, 0], (ahead - behind) / lengths

        def constraint(number: int, limit: Limit) -> dict[str, object]:
            return {
                "type": "eq" if limit.is_equality else "ineq",
                "fun": lambda point: linearised(tuple(point))[0][number],
                "jac": lambda point: linearised(tuple(point))[1][number],
            }

        first = (start[places] - lows) / (highs - lows)
        # A limit that no continuous factor moves would only make the steps singular.
        is_moved = np.count_nonzero(linearised(tuple(first))[1], axis=1)
        with warnings.catch_warnings(action="ignore"):
            scipy.optimize.minimize(
                lambda point: tuple(each[0] for each in linearised(tuple(point))), first,
                method="SLSQP", jac=True, bounds=[(0, 1)] * len(places),
                constraints=[constraint(*p) for p in enumerate(self._limits, 1) if is_moved[p[0]]],
                options={"maxiter": constants.NEWTON_STEPS, "ftol": 1e-10},
            )  # fmt: skip
        return self.feasible.repaired(np.array(way))

    def plainest(self, best: Rated) -> Rated:
        """With idle factors at their usual values, and with few digits, where that is free."""

        def is_as_good(settings: Floats) -> Mask:
            rated = self.rate(settings)
            return (rated.violations == 0) & (rated.costs <= best.costs + constants.NEGLIGIBLE).all(
                axis=1
            )

        setting = best.settings[0]
        for place in self.space.free:
            factor, trial = self.space.factors[place], setting.copy()
            trial[place] = factor.nearest(np.array([factor.usual]))[0]
            setting = trial if is_as_good(trial[None])[0] else setting
        return self.rate(self.feasible.rounded(setting, is_as_good)[None])


def _deviation(values: Floats) -> float:
    """A robust one, since a formula may have a pole. It is 1 for values that do not vary."""
    if not len(known := values[np.isfinite(values)]):
        return 1.0
    deviation = scipy.stats.iqr(known, rng=(5, 95), scale=3.29) or np.ptp(known)
    return float(deviation if deviation > 1e-12 * np.abs(known).max() else np.abs(known).max() or 1)
