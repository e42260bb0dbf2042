"""The settings that meet the limits on the inputs, and how to move others there.

Hardly any random setting meets an equality, so each is projected onto the limits, by Gauss-Newton
steps. A factor that reaches an end of its range stays there, and the others make up for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaurysohn.decide import constants
from kaurysohn.decide.limits import Limit
from kaurysohn.decide.space import Space
from kaurysohn.errors import InputError
from kaurysohn.model.expression.arithmetic import derivatives
from kaurysohn.model.expression.nodes import Variable, input_numbers
from kaurysohn.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Feasible:
    space: Space
    limits: tuple[Limit, ...]

    @classmethod
    def of(cls, space: Space, limits: Sequence[Limit]) -> "Feasible":
        return cls(space, tuple(limit for limit in limits if not limit.reads_targets(space)))

    @property
    def equalities(self) -> "Feasible":
        return Feasible(self.space, tuple(limit for limit in self.limits if limit.is_equality))

    @cached_property
    def _movable(self) -> list[int]:
        read = {place for limit in self.limits for place in input_numbers(limit.difference)}
        return [p for p in self.space.free if p in read and not self.space.is_symbolic[p]]

    def holds(self, settings: Floats) -> Mask:
        misses = sum((limit.violations(settings) for limit in self.limits), np.zeros(len(settings)))
        return np.asarray(misses == 0)

    def repaired(self, settings: Floats, is_held: Mask | None = None) -> Floats:
        """As near the limits as they get, without moving the cells that are held."""
        if not self._movable:
            return settings
        settings = settings.copy()
        is_held = np.zeros(settings.shape, bool) | (False if is_held is None else is_held)
        self._project(settings, is_held)
        # One after another, so that the later ones make up for the rounding of the earlier.
        for place in self._movable:
            if (factor := self.space.factors[place]).is_discrete:
                settings[:, place], is_held[:, place] = factor.nearest(settings[:, place]), True
                self._project(settings, is_held)
        return settings

    def _project(self, settings: Floats, is_held: Mask) -> None:
        movable = np.array(self._movable)
        lows, highs = np.transpose([self.space.factors[p].knots[[0, -1]] for p in movable])
        is_equality = np.array([limit.is_equality for limit in self.limits])
        rows, is_free = np.arange(len(settings)), ~is_held[:, movable]
        is_active = np.tile(is_equality, (len(rows), 1))
        for _ in range(constants.REPAIRS):
            excess, slopes = self._linearised(settings[rows], highs - lows)
            is_missed = np.where(is_equality, np.abs(excess) > 1e-14, excess > 0)
            is_active[rows] |= is_missed
            slopes *= is_active[rows, :, None] & is_free[rows, None]
            goes_on = (is_missed & slopes.any(axis=2)).any(axis=1)
            if not goes_on.any():
                return
            rows, excess, slopes = rows[goes_on], excess[goes_on], slopes[goes_on]
            # An inequality is aimed at from just inside, where rounding cannot break it.
            wanted = (excess + ~is_equality * constants.EQUALITY_TOLERANCE) * slopes.any(axis=2)
            gram = slopes @ slopes.transpose(0, 2, 1) + 1e-13 * np.eye(len(self.limits))
            steps = np.einsum(
                "rlf,rl->rf", slopes, np.linalg.solve(gram, wanted[..., None])[..., 0]
            )
            moved = settings[np.ix_(rows, movable)] - steps * (highs - lows)
            is_free[rows] &= (moved >= lows) & (moved <= highs)
            settings[np.ix_(rows, movable)] = moved.clip(lows, highs)

    def _linearised(self, settings: Floats, spans: Floats) -> tuple[Floats, Floats]:
        """Each limit's excess [rows, limits], and its slopes, scaled to slopes of length 1."""
        by = list(map(Variable, self._movable))
        each = [derivatives(limit.difference, settings, {}, by, spans) for limit in self.limits]
        excess = np.stack([values for values, _ in each], axis=1)
        slopes = np.stack([slopes for _, slopes in each], axis=1)
        lengths = np.hypot.reduce(slopes, axis=2, initial=0)
        lengths[lengths == 0] = np.inf
        excess = np.where(np.isfinite(excess), excess, 0)
        return excess / lengths, slopes / lengths[..., None]

    def lines(self, setting: Floats, values: dict[int, Floats]) -> tuple[Floats, Floats]:
        """The setting with one factor at a time at each of its `values`, and which that is."""
        places = np.repeat(list(values), list(map(len, values.values())))
        is_held = places[:, None] == np.arange(len(setting))
        settings = np.where(is_held, np.concatenate(list(values.values()))[:, None], setting)
        return self.repaired(settings, is_held), places

    def rounded(self, setting: Floats, is_as_good: Callable[[Floats], Mask]) -> Floats:
        """With each factor in turn at as few digits as will do."""
        is_held = np.array([factor.is_discrete for factor in self.space.factors])
        for place in np.flatnonzero(~is_held & [f.is_free for f in self.space.factors]):
            factor, is_held[place] = self.space.factors[place], True
            nearby = factor.at(factor.units(setting[[place]]) + np.array([-0.01, 0.01]))
            magnitude = int(np.floor(np.log10(np.ptp(nearby) * 50 or 1)))
            values = [
                round(float(setting[place]), digits - magnitude) for digits in constants.DIGITS
            ]
            trials = np.tile(setting, (len(values), 1))
            trials[:, place] = factor.nearest(np.array(values))
            trials = self.equalities.repaired(trials, is_held)
            setting = np.vstack([trials[self.holds(trials) & is_as_good(trials)], setting])[0]
        return setting


def refuse_conflict(
    limits: Sequence[Limit], can_be_met: Callable[[Sequence[Limit]], bool], among: str
) -> InputError:
    """It names as few of the limits as are enough to rule out every setting."""
    conflict = list(limits)
    for limit in limits:
        others = [each for each in conflict if each is not limit]
        if others and not can_be_met(others):
            conflict = others
    labels = list(dict.fromkeys(limit.label for limit in conflict))
    named = (
        f"the limits {' and '.join(labels)} together" if labels[1:] else f"the limit {labels[0]}"
    )
    return InputError(
        f"No {among} was found to meet {named}. Loosen a limit, a range or a fixed value."
    )
