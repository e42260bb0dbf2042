"""Bounds on an expression's values within boxes of inputs, by Moore's interval arithmetic.

They may be wider than the true range, and close in on it as a box shrinks.
"""

from typing import Any

import numpy as np

from kaurysohn.model.expression.arithmetic import Values, applied
from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Level, Variable, fold
from kaurysohn.support.arrays import Floats

Interval = tuple[Any, Any]


@np.errstate(all="ignore")
def enclosure(expression: Expression, lows: Floats, highs: Floats, values: Values) -> Interval:
    """The corners are [boxes, inputs]. Where it may lack a value, the bounds are infinite."""

    def leaf(node: Leaf) -> Interval:
        if isinstance(node, Variable):
            low, high = lows[:, node.index], highs[:, node.index]
            if not isinstance(node, Level):
                return low, high
            is_within = (low <= node.number) & (node.number <= high)
            return 1.0 * (is_within & (low == high)), 1.0 * is_within
        value = np.full(len(lows), values[node.name] if isinstance(node, Constant) else node)
        return value, value

    return fold(expression, leaf, _enclosed)


def _enclosed(function: str, *arguments: Interval) -> Interval:
    """Between its turning points and poles, each function has its extremes at the corners."""
    if not arguments:
        return np.pi, np.pi
    first, last = arguments[0], arguments[-1]
    if len(arguments) == 2:
        extremes = [applied(function, a, b) for a in first for b in last]
    else:
        extremes = [applied(function, end) for end in first]
    for is_reached, value in _turning_values(function, first, last):
        extremes.append(np.where(is_reached, value, extremes[0]))
    low, high = np.min(extremes, axis=0), np.max(extremes, axis=0)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _turning_values(function: str, first: Interval, last: Interval) -> list[tuple[Any, Any]]:
    """Whether each lies within the arguments, and the value there, which is NaN for a pole."""

    def holds(interval: Interval, place: float, period: float | None = None) -> Any:
        low, high = interval
        if period is None:
            return (low <= place) & (place <= high)
        return np.floor((high - place) / period) >= np.ceil((low - place) / period)

    if function in ("abs", "cosh"):
        return [(holds(first, 0), applied(function, 0.0))]
    if function in ("sin", "cos"):
        crest = np.pi / 2 if function == "sin" else 0.0
        return [(holds(first, crest, 2 * np.pi), 1), (holds(first, crest + np.pi, 2 * np.pi), -1)]
    if function == "tan":
        return [(holds(first, np.pi / 2, np.pi), np.nan)]
    if function == "/":
        return [(holds(last, 0), np.nan)]
    if function == "**":
        return [(holds(first, 0), np.where(last[0] > 0, 0, np.nan))]
    return []
