"""An expression's constants, fitted to rows from a start nearby."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from kaurysohn.model.expression.arithmetic import derivatives, evaluate
from kaurysohn.model.expression.nodes import (
    Constant,
    Expression,
    Leaf,
    constant_names,
    fold,
    input_numbers,
)
from kaurysohn.model.uncertainty.covariance import Noise
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.formula import constants

Values = dict[str, float]
Limits = Mapping[str, tuple[float, float]]
UNBOUNDED = -np.inf, np.inf
# As a share of the targets' squares, so that rounding cannot outweigh a constant's error.
_LEAST_VARIANCE = 1e-6
# Squares of anything larger would overflow.
_HUGE = 1e140
_PRECISION = 1e-14
# In its own unit: a constant this near a bound is on it.
_AT_BOUND = 1e-8
_NO_INPUTS = np.zeros((1, 0))


@dataclass(frozen=True)
class Finalist:
    """A fitted expression, the `softness` of its errors, and the `length` of its description."""

    expression: Expression
    values: Values
    softness: float = 0.0
    length: float = 0.0


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows to fit.

    With a `softness`, a value and its target are compared as asinh(value / softness). Errors are
    then relative wherever values are larger than that.
    """

    x: Floats
    y: Floats
    weights: Floats
    softness: float = 0.0

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Ints | slice) -> Self:
        return replace(self, x=self.x[rows], y=self.y[rows], weights=self.weights[rows])

    def _compared(self, values: Floats) -> Floats:
        return np.arcsinh(values / self.softness) if self.softness else values

    def stretch(self, values: Floats) -> Floats:
        """How far each value must move for its error to change by 1."""
        return np.hypot(self.softness, values) if self.softness else np.ones(len(values))

    @cached_property
    def goals(self) -> Floats:
        return self._compared(self.y)

    @cached_property
    def spread(self) -> float:
        """The root of a constant's sum of squares. Errors are given in this unit."""
        goals = self.goals / (unit := np.abs(self.goals).max() or 1.0)
        squares = (
            goals - np.average(goals, weights=self.weights)
        ) ** 2 + _LEAST_VARIANCE * goals**2
        return float(np.sqrt(self.weights @ squares) * unit) or 1.0

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.weights) / self.spread

    def errors(self, predictions: Floats) -> Floats:
        return (self._compared(predictions) - self.goals) * self.roots

    @np.errstate(all="ignore")
    def loss(self, expression: Expression, values: Values) -> float:
        """A constant has about 1. It is infinite if any row has no value."""
        errors = self.errors(evaluate(expression, self.x, values))
        return float(np.nan_to_num(errors @ errors, nan=np.inf, posinf=np.inf))

    @cached_property
    def rounding_loss(self) -> float:
        """What rounding leaves of a formula that is right, judged by how much the targets vary."""
        errors = (self.goals - np.average(self.goals, weights=self.weights)) * self.roots
        return max(constants.ROUNDING * float(errors @ errors), constants.EXACT)

    def are_met_exactly(self, expression: Expression, values: Values) -> bool:
        """To within rounding. A few huge targets could hide the others' errors in the loss."""
        usual = np.median(np.abs(evaluate(expression, self.x, values) - self.y))
        size = np.median(np.abs(self.y[self.y != 0])) if self.y.any() else 0
        return self.loss(expression, values) < self.rounding_loss and bool(
            usual <= constants.ROUNDING**0.5 * size
        )

    def settings(self, inputs: list[int]) -> Ints:
        """A number for each row, which rows share if they agree in these inputs."""
        settings = np.zeros(len(self), dtype=np.int64)
        for index in inputs:
            codes = np.unique(self.x[:, index], return_inverse=True)[1]
            settings = np.unique(settings * len(self) + codes, return_inverse=True)[1]
        return settings

    @np.errstate(all="ignore")
    def linearised(
        self, expression: Expression, values: Values, names: list[str], units: Floats
    ) -> tuple[Floats, Floats]:
        """The errors, and their Jacobian [rows, names] for changes by the `units`."""
        found, slopes = derivatives(expression, self.x, values, names, units)
        jacobian = slopes * (self.roots / self.stretch(found))[:, None]
        return self.errors(found), jacobian.clip(-_HUGE, _HUGE)


def units_of(values: Values) -> Floats:
    """Each constant is moved in units of its own size, however many decades lie between them."""
    return np.array([abs(value) or 1.0 for value in values.values()])


def linear_constants(expression: Expression) -> list[str]:
    """As many as it is linear in, all together."""

    def degree(names: list[str]) -> int:
        def leaf(node: Leaf) -> int:
            return isinstance(node, Constant) and node.name in names

        def apply(function: str, *degrees: int) -> int:
            if function in ("+", "-", "neg") or (function == "/" and not degrees[1]):
                return max(degrees)
            return sum(degrees) if function == "*" else 2 * any(degrees)

        return fold(expression, leaf, apply)

    found: list[str] = []
    for name in constant_names(expression):
        found += [name] * (degree([*found, name]) < 2)
    return found


@dataclass(frozen=True, eq=False)
class Solution:
    """An expression with `values` for its constants. The weights of the `rows` allow for `noise`.

    A `penalty` is one more error, which depends on the constants alone.
    """

    expression: Expression
    values: Values
    rows: Observations
    bounds: Limits = field(default_factory=dict)
    noise: Noise = Noise()  # noqa: RUF009
    penalty: Expression | None = None

    @cached_property
    def predictions(self) -> Floats:
        return evaluate(self.expression, self.rows.x, self.values)

    @cached_property
    def loss(self) -> float:
        penalty = 0.0 if self.penalty is None else self.value_of(self.penalty)
        loss = self.rows.loss(self.expression, self.values) + penalty * penalty
        return loss if loss < np.inf else np.inf

    @cached_property
    def settings(self) -> Ints:
        return self.rows.settings(input_numbers(self.expression))

    @property
    def is_exact(self) -> bool:
        return self.rows.are_met_exactly(self.expression, self.values)

    @property
    def is_within_bounds(self) -> bool:
        return all(low <= self.values[name] <= high for name, (low, high) in self.bounds.items())

    def value_of(self, quantity: Expression) -> float:
        return float(evaluate(quantity, _NO_INPUTS, self.values)[0])

    def refined(
        self, steps: int = constants.FINAL_STEPS, precision: float = _PRECISION,
        projects: bool = True,
    ) -> Self:  # fmt: skip
        """By a trust region, which steps back from where the expression has no value.

        If it `projects`, linear constants are solved for at every step. That straightens the long
        curved valley of a formula such as a*exp(b*year).
        """
        if not self.values or not self.loss < _HUGE:
            return self
        values = _Steps(self, self._free_linear() if projects else []).minimum(steps, precision)
        return min(replace(self, values=values), self, key=lambda solution: solution.loss)

    def projected(self) -> Self:
        """With the best values for its linear constants."""
        steps = _Steps(self, self._free_linear())
        return replace(self, values=steps.at(steps.start)[0])

    def _free_linear(self) -> list[str]:
        held = [*self.bounds, *constant_names(self.penalty or 0.0)]
        linear = [] if self.rows.softness else linear_constants(self.expression)
        return [name for name in linear if name not in held]


class _Steps:
    """A *point* has the constants that are not `linear`, each in units of its first size."""

    def __init__(self, solution: Solution, linear: list[str]) -> None:
        self._solution, self._linear = solution, linear
        others = {name: value for name, value in solution.values.items() if name not in linear}
        self._others, self._units = list(others), units_of(others)
        self._linear_units = units_of({name: solution.values[name] for name in linear})
        first = np.array([*others.values()])
        if not first.all():
            sizes = np.linalg.norm(self._linearised(solution.values)[1], axis=0)
            self._units = np.where((first == 0) & (sizes > 0), 1 / (sizes + 1 / _HUGE), self._units)
        # SciPy's first step is as long as the point, so none starts at zero.
        self._origins = np.where(first == 0, -self._units, 0)
        self.start: Floats = (first - self._origins) / self._units
        self._last: dict[bytes, tuple[Values, Floats, Floats]] = {}

    def _linearised(self, values: Values) -> tuple[Floats, Floats]:
        solution, by = self._solution, (self._others, self._units)
        errors, jacobian = solution.rows.linearised(solution.expression, values, *by)
        if solution.penalty is None:
            return errors, jacobian
        penalty, slopes = derivatives(solution.penalty, _NO_INPUTS, values, *by)
        return np.append(errors, penalty), np.vstack([jacobian, slopes.clip(-_HUGE, _HUGE)])

    def at(self, point: Floats) -> tuple[Values, Floats, Floats]:
        """All the values, the errors, and their Jacobian, which is Kaufman's if any are linear."""
        if (key := point.tobytes()) not in self._last:
            self._last = {key: self._worked_out(point)}
        return self._last[key]

    @np.errstate(all="ignore")
    def _worked_out(self, point: Floats) -> tuple[Values, Floats, Floats]:
        solution, moved = self._solution, self._origins + point * self._units
        values = solution.values | dict(zip(self._others, moved.tolist(), strict=True))
        if not self._linear:
            return values, *self._linearised(values)
        zeroed = values | dict.fromkeys(self._linear, 0.0)
        by = self._linear, self._linear_units
        errors, basis = solution.rows.linearised(solution.expression, zeroed, *by)
        if not np.isfinite(errors).all():
            return values, *self._linearised(values)
        sizes = np.abs(basis).max(axis=0).clip(1 / _HUGE**2)
        basis = basis / sizes
        inverse = np.linalg.pinv(basis)
        fitted = -(inverse @ errors) / sizes * self._linear_units
        values |= dict(zip(self._linear, fitted.tolist(), strict=True))
        errors, jacobian = self._linearised(values)
        jacobian[: len(basis)] -= basis @ (inverse @ jacobian[: len(basis)])
        return values, errors, jacobian

    @np.errstate(all="ignore")
    def minimum(self, steps: int, precision: float) -> Values:
        values, errors, jacobian = self.at(self.start)
        if not (np.isfinite(errors).all() and np.isfinite(jacobian).all() and jacobian.any()):
            return values
        ends = np.transpose([self._solution.bounds.get(name, UNBOUNDED) for name in self._others])
        lows, highs = (ends - self._origins) / self._units
        found = optimize.least_squares(
            lambda point: self.at(point)[1], self.start.clip(lows, highs),
            lambda point: self.at(point)[2], (lows, highs),
            x_scale="jac", ftol=max(precision, _PRECISION), xtol=_PRECISION / 10, gtol=None,
            max_nfev=steps,
        ).x  # fmt: skip
        values = self.at(found)[0]
        for side, place in zip(*np.nonzero(np.abs(found - [lows, highs]) < _AT_BOUND), strict=True):
            values[self._others[place]] = float(ends[side, place])
        return values
