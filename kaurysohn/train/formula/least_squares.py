"""An expression's constants, fitted to rows from a start nearby."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from kaurysohn.model.expression.arithmetic import derivatives, evaluate
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.formula import constants

Values = dict[str, float]
# As a share of the targets' squares, so that rounding cannot outweigh a constant's error.
_LEAST_VARIANCE = 1e-6
# Squares of anything larger would overflow.
_HUGE = 1e140
_PRECISION = 1e-14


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

    def are_met_exactly(self, expression: Expression, values: Values) -> bool:
        """To within rounding. A few huge targets could hide the others' errors in the loss."""
        usual = np.median(np.abs(evaluate(expression, self.x, values) - self.y))
        size = np.median(np.abs(self.y[self.y != 0])) if self.y.any() else 0
        return self.loss(expression, values) < constants.ROUNDING and bool(
            usual <= constants.ROUNDING**0.5 * size
        )

    @np.errstate(all="ignore")
    def jacobian(self, expression: Expression, values: Values) -> Floats:
        """Of the errors: [rows, constants]."""
        found, slopes = derivatives(expression, self.x, values, list(values))
        return np.asarray(
            (slopes * (self.roots / self.stretch(found))[:, None]).clip(-_HUGE, _HUGE)
        )


@np.errstate(all="ignore")
def refined(
    expression: Expression, start: Values, rows: Observations, steps: int = constants.FINAL_STEPS
) -> Values:
    """By a trust region, which steps back from where the expression has no value."""
    if not start or not rows.loss(expression, start) < _HUGE:
        return start
    units = np.array([abs(value) or 1.0 for value in start.values()])

    def values_at(point: Floats) -> Values:
        return dict(zip(start, (point * units).tolist(), strict=True))

    found = optimize.least_squares(
        lambda point: rows.errors(evaluate(expression, rows.x, values_at(point))),
        np.array([*start.values()]) / units,
        lambda point: rows.jacobian(expression, values_at(point)) * units,
        x_scale="jac", ftol=_PRECISION, xtol=_PRECISION / 10, gtol=None, max_nfev=steps,
    )  # fmt: skip
    return min(values_at(found.x), start, key=lambda values: rows.loss(expression, values))
