"""Whether a formula runs off to infinity, has no value, or swings, between its training rows.

Poles and gaps in the domain lie where a divisor, or the argument of a root or a logarithm, has a
zero. Interval arithmetic rules those out, or else branch and bound closes in on them.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import spatial, stats

from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.enclosure import enclosure
from kaurysohn.model.expression.nodes import Call, Expression, call, input_numbers, walk
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Values


class Poles:
    """If the inputs look independent, it looks in their whole box, and else on lines between rows.

    A *cell* is a box or a line, and is given by two opposite corners.
    """

    @np.errstate(all="ignore")
    def __init__(self, rows: Observations, inputs: list[int], rng: np.random.Generator) -> None:
        self._rows, self._inputs = rows, inputs
        self._middle, self._span = float(np.median(rows.y)), float(np.ptp(rows.y))
        first, second = (rows.x[rng.integers(len(rows), size=constants.PROBES)] for _ in range(2))
        low, high = np.fmin.reduce(rows.x), np.fmax.reduce(rows.x)
        ranks = stats.rankdata(first[:, inputs], axis=0)
        ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0).clip(1)
        correlations = np.abs(np.triu(ranks.T @ ranks, 1)) / len(ranks)
        self._is_box = bool((correlations < constants.INDEPENDENT).all())
        self._cells = (low[None], high[None]) if self._is_box else (first, second)
        second = rng.permuted(second, axis=0) if self._is_box else second
        margins = constants.MARGIN * (high - low)
        # An input that keeps one sign is taken to be unable to change it.
        lowest = np.where(low < 0, low - margins, np.maximum(low - margins, low / 2))
        highest = np.where(high > 0, high + margins, np.minimum(high + margins, high / 2))
        self._widened = lowest[None], highest[None]
        self._spans = np.where(high > low, high - low, 1)
        self._beyond = lowest + (rows.x - low) / self._spans * (highest - lowest)
        between = first + rng.random((len(first), 1)) * (second - first)
        self._probes = np.vstack([first, second, between])

    @np.errstate(all="ignore")
    def are_in(self, expression: Expression, values: Values) -> bool:
        if not input_numbers(expression):
            return False
        if self._is_wild(expression, self._probes, values):
            return True
        for divisor in filter(input_numbers, dict.fromkeys(_divisors(expression))):
            near = self._near_zeros(divisor, values)
            if len(near) and self._is_wild(
                expression, near[evaluate(divisor, near, values) != 0], values
            ):
                return True
            if self._runs_off(expression, divisor, np.vstack([self._probes, near]), values):
                return True
        return False

    def ends_at_the_rows(self, expression: Expression, values: Values) -> bool:
        """Whether its domain ends so near the rows that a new one could well lie outside it."""
        return bool(np.isnan(evaluate(expression, self._beyond, values)).any())

    def may_divide_by_zero(self, expression: Expression, values: Values) -> bool:
        """In the rows' box or just past it, even if that is no pole."""
        bounds = (enclosure(each, *self._widened, values) for each in _divisors(expression))
        return any(np.any((low < 0) & (high > 0)) for low, high in bounds)

    def swings(self, expression: Expression, values: Values) -> bool:
        """Whether it goes far out of its way from some setting to a neighbouring one."""
        paths = self._paths
        found = evaluate(expression, paths.reshape(-1, paths.shape[2]), values)
        steps = np.diff(found.reshape(paths.shape[:2]), axis=1)
        detours = np.abs(steps).sum(axis=1) - np.abs(steps.sum(axis=1))
        return bool((detours > constants.SWING * self._span).any())

    @cached_property
    def _paths(self) -> Floats:
        """[pairs of neighbours, points, inputs]"""
        x = self._rows.x[np.unique(self._rows.x[:, self._inputs], True, axis=0)[1]]
        points = (x / self._spans)[:, self._inputs]
        count = min(constants.NEIGHBOURS + 1, len(x))
        nearest = spatial.KDTree(points).query(points, k=[*range(1, count + 1)])[1]
        starts, ends = np.repeat(x, count, axis=0)[:, None], x[nearest.ravel()][:, None]
        return np.asarray(
            starts + np.linspace(0, 1, constants.PATH_POINTS)[:, None] * (ends - starts)
        )

    def _is_wild(self, expression: Expression, points: Floats, values: Values) -> bool:
        found = evaluate(expression, points, values)
        return not (np.abs(found - self._middle) <= constants.WILD * self._span).all()

    def _near_zeros(self, divisor: Expression, values: Values) -> Floats:
        """The middles of ever smaller cells that may hold a zero, until both signs are seen."""
        (first, second), inputs = self._cells, np.array(input_numbers(divisor))
        visited, signs = [first[:0]], set(np.sign(evaluate(divisor, self._probes, values)))
        for depth in range(constants.HALVINGS):
            low, high = enclosure(divisor, np.fmin(first, second), np.fmax(first, second), values)
            undecided = np.flatnonzero((low <= 0) & (high > 0) | (low < 0) & (high == 0))
            if not len(undecided) or {-1, 1} <= signs:
                break
            middles = (first + second) / 2
            found = evaluate(divisor, middles, values)
            signs |= set(np.sign(found))
            visited.append(middles)
            kept = undecided[np.argsort(np.abs(found[undecided]))[: constants.CELLS]]
            is_halved = np.arange(first.shape[1]) == inputs[depth % len(inputs)]
            is_halved |= not self._is_box
            first, second, middles = first[kept], second[kept], middles[kept]
            first, second = (
                np.vstack([first, np.where(is_halved, middles, first)]),
                np.vstack([np.where(is_halved, middles, second), second]),
            )
        return np.vstack(visited)

    def _runs_off(
        self, expression: Expression, divisor: Expression, points: Floats, values: Values
    ) -> bool:
        """Bisection closes in on its zeros. A zero need be no pole, as in sin(x)/x."""
        signs = evaluate(divisor, points, values)
        if not (count := min((signs < 0).sum(), (signs > 0).sum(), 16)):
            return False
        low, high, seen = points[signs < 0][:count], points[signs > 0][:count], []
        for step in range(1, 31):
            middle = (low + high) / 2
            is_low = evaluate(divisor, middle, values)[:, None] < 0
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
            seen += [evaluate(expression, low, values)] if step % 15 == 0 else []
        return not (np.abs(seen[1] - seen[0]) < self._span / 10).all()


def _divisors(expression: Expression) -> Iterator[Expression]:
    """Whatever could make it infinite, or leave it without a value, by passing through zero."""
    for node in (node for node in walk(expression) if isinstance(node, Call)):
        if node.function == "/":
            yield from _factors(node.arguments[1])
        elif node.function in ("log", "log10", "sqrt") or (
            node.function == "**" and not _is_whole(node.arguments[1])
        ):
            yield from _factors(node.arguments[0])
        elif node.function == "tan":
            yield call("cos", *node.arguments)


def _is_whole(power: Expression) -> bool:
    return isinstance(power, float) and power >= 0 and power.is_integer()


def _factors(node: Expression) -> Iterator[Expression]:
    if isinstance(node, Call) and node.function in ("*", "**", "abs", "sqrt", "neg"):
        for argument in node.arguments[: 1 + (node.function == "*")]:
            yield from _factors(argument)
    else:
        yield node
