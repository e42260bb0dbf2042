"""The profile-likelihood interval of a constant, or of a function of the constants.

The quantity is moved away from its best value, and the constants are fitted again at each step. The
interval ends where the loss has risen by as much as it would at the end of Wald's interval if the
fit were linear (Bates and Watts, chapter 6). With groups, that scales it by the robust error.
"""

from dataclasses import replace

import numpy as np

from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.expression.nodes import Constant, Expression, call, substituted
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import UNBOUNDED, Solution, Values

# A derived quantity is held in place by a penalty, under which it slips by one step over this.
_STIFFNESS = 30.0
# The least and the greatest factor from one step's length to the next.
_SHRINK, _GROW = 0.1, 4.0


@np.errstate(all="ignore")
def profiled(
    wald: FittedConstant, quantity: Expression, solution: Solution, covariance: Covariance
) -> FittedConstant:
    """Wald's interval stays if it is within any bounds, and the profile's is much the same."""
    if not wald.standard_error or wald.ends[1] == wald.value:
        return wald
    profile = _Profile(wald, quantity, solution, covariance)
    is_within = profile.bounds[0] < wald.ends[0] and wald.ends[1] < profile.bounds[1]
    if is_within and profile.is_straight():
        return wald
    ends = profile.ends()
    gap = np.abs(np.subtract(ends, wald.ends)).max()
    if is_within and gap < constants.LOPSIDED * profile.reach:
        return wald
    lower, upper = (float(end) if np.isfinite(end) else None for end in ends)
    return wald.model_copy(update={"lower": lower, "upper": upper, "profile": True})


class _Profile:
    """A *height* is the root of the loss's rise, and is 1 at an end of the interval."""

    def __init__(
        self, wald: FittedConstant, quantity: Expression, solution: Solution, covariance: Covariance
    ) -> None:
        self._quantity, self._solution, self._best = quantity, solution, wald.value
        self._name = quantity.name if isinstance(quantity, Constant) else ""
        self.bounds = solution.bounds.get(self._name, UNBOUNDED)
        self.reach = wald.ends[1] - wald.value
        pulls = covariance.roots @ covariance.gradient(quantity)
        length = np.hypot.reduce(pulls)
        self._rise = (self.reach / length) ** 2
        # How far each constant moves on the way to the upper end of Wald's interval.
        self._tangent = (pulls / length) @ covariance.roots * covariance.scales * self._rise**0.5
        self._point = np.array([*solution.values.values()])

    def _values(self, point: Floats) -> Values:
        return dict(zip(self._solution.values, point.tolist(), strict=True))

    def _height(self, loss: float) -> float:
        return float(np.sqrt(max(loss - self._solution.loss, 0) / self._rise))

    def is_straight(self) -> bool:
        """Whether the linear approximation holds at both ends, which spares every new fit."""
        for side in (-1, 1):
            end = replace(self._solution, values=self._values(self._point + side * self._tangent))
            miss = end.value_of(self._quantity) - self._best - side * self.reach
            misses = np.abs([self._height(end.loss) - 1, miss / self.reach])
            if not (misses.max() < constants.LOPSIDED / 2 and end.is_within_bounds):
                return False
        return True

    def ends(self) -> tuple[float, float]:
        """A quantity that cannot change its sign is moved by factors, since it may span decades."""
        at_zero = self._point - self._tangent * (self._best / self.reach)
        is_log = self._best != 0 and (
            not self.bounds[0] <= 0 <= self.bounds[1]
            or self._fitted(0.0, abs(self._best), False, self._point, at_zero)[1] > 1
        )
        return self._end(-1, is_log), self._end(1, is_log)

    def _end(self, side: int, is_log: bool) -> float:
        """Steps only go outwards from a point within, so that a fit that fails is tried nearer."""
        unit = self._best if is_log else 1.0
        reach, bound = self.reach / abs(unit), self.bounds[side > 0]
        point, tangent = self._point, side * self._tangent / reach
        distance, height, step = 0.0, 0.0, min(reach, 1.0) if is_log else reach
        far = np.log(constants.OPEN_END) if is_log else constants.OPEN_END * reach
        outside = limit = 0.0 if is_log and side * unit < 0 else side * np.inf
        for _ in range(constants.PROFILE_STEPS):
            shift = side * (distance + step)
            goal = unit * np.exp(np.sign(unit) * shift) if is_log else self._best + shift
            goal = float(np.clip(goal, *self.bounds))
            found, new_height = self._fitted(goal, step, is_log, point, point + tangent * step)
            is_at_end = abs(new_height - 1) < constants.PROFILE_TOLERANCE
            if is_at_end or (goal == bound and new_height < 1):
                return goal
            gain = max(new_height - height, 1e-12)
            if new_height > 1:
                outside, step = goal, step * max((1 - height) / gain, _SHRINK)
                continue
            if distance > far and gain < constants.PROFILE_TOLERANCE:
                return float(np.clip(limit, *self.bounds))
            point, tangent = found, (found - point) / step
            distance, height = distance + step, new_height
            outside = outside if side * (outside - goal) > 0 else limit
            step *= min((1 - height) / gain, _GROW)
        return float(np.clip(outside, *self.bounds))

    def _fitted(
        self, goal: float, step: float, is_log: bool, *starts: Floats
    ) -> tuple[Floats, float]:
        """The constants at which the quantity has the `goal`, and their height."""
        if not np.isfinite(goal):
            return starts[0], np.inf
        held = self._solution
        if self._name:
            held = replace(held, expression=substituted(held.expression, {self._name: goal}))
        else:
            if is_log:
                miss = call("log", call("/", self._quantity, goal))
            else:
                miss = call("-", self._quantity, goal)
            held = replace(held, penalty=call("*", miss, _STIFFNESS * self._rise**0.5 / step))
        each = [self._values(start) for start in starts]
        for values in each:
            values.pop(self._name, None)
        candidates = [replace(held, values=values).projected() for values in each]
        start = min(candidates, key=lambda candidate: candidate.loss)
        tolerance = constants.PROFILE_TOLERANCE**2 * min(self._rise / (start.loss or 1), 1)
        found = start.refined(constants.POLISHING_STEPS, tolerance)
        values = found.values | {self._name: goal}
        return np.array([values[name] for name in self._solution.values]), self._height(found.loss)
