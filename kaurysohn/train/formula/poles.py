"""Whether a formula runs off to infinity, or has no value, somewhere between its training rows."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Call, Expression, call, input_numbers, walk
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Values


class Poles:
    """It probes lines between rows. If the inputs look independent, it also mixes their values."""

    @np.errstate(all="ignore")
    def __init__(self, rows: Observations, inputs: list[int], rng: np.random.Generator) -> None:
        self._middle, self._span = float(np.median(rows.y)), float(np.ptp(rows.y))
        first, second = (rows.x[rng.integers(len(rows), size=constants.PROBES)] for _ in range(2))
        ranks = stats.rankdata(first[:, inputs], axis=0)
        ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0).clip(1)
        if (np.abs(np.triu(ranks.T @ ranks, 1)) < constants.INDEPENDENT * len(ranks)).all():
            second = rng.permuted(second, axis=0)
        low, high = np.fmin.reduce(rows.x), np.fmax.reduce(rows.x)
        margins = constants.MARGIN * (high - low)
        # An input that keeps one sign is taken to be unable to change it.
        lowest = np.where(low < 0, low - margins, np.maximum(low - margins, low / 2))
        highest = np.where(high > 0, high + margins, np.minimum(high + margins, high / 2))
        shares = (rows.x - low) / np.where(high > low, high - low, 1)
        self._beyond = lowest + shares * (highest - lowest)
        between = first + rng.random((len(first), 1)) * (second - first)
        self._probes = np.vstack([first, second, between])

    @np.errstate(all="ignore")
    def are_in(self, expression: Expression, values: Values) -> bool:
        if not input_numbers(expression):
            return False
        found = evaluate(expression, self._probes, values)
        if not (np.abs(found - self._middle) <= constants.WILD * self._span).all():
            return True
        return any(
            self._runs_off(expression, divisor, values) for divisor in set(_divisors(expression))
        )

    def ends_at_the_rows(self, expression: Expression, values: Values) -> bool:
        """Whether its domain ends so near the rows that a new one could well lie outside it."""
        return bool(np.isnan(evaluate(expression, self._beyond, values)).any())

    def _runs_off(self, expression: Expression, divisor: Expression, values: Values) -> bool:
        """Bisection closes in on its zeros. A zero need be no pole, as in sin(x)/x."""
        signs = evaluate(divisor, self._probes, values)
        if not (count := min((signs < 0).sum(), (signs > 0).sum(), 16)):
            return False
        low, high, seen = self._probes[signs < 0][:count], self._probes[signs > 0][:count], []
        for step in range(1, 31):
            middle = (low + high) / 2
            is_low = evaluate(divisor, middle, values)[:, None] < 0
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
            seen += [evaluate(expression, low, values)] if step % 15 == 0 else []
        return not (np.abs(seen[1] - seen[0]) < self._span / 10).all()


def _divisors(expression: Expression) -> Iterator[Expression]:
    """Whatever could make it infinite by passing through zero."""
    for node in (node for node in walk(expression) if isinstance(node, Call)):
        if node.function == "/":
            yield from _factors(node.arguments[1])
        elif node.function == "log" or (
            node.function == "**" and not isinstance(node.arguments[1], float)
        ):
            yield from _factors(node.arguments[0])
        elif node.function == "tan":
            yield call("cos", *node.arguments)


def _factors(node: Expression) -> Iterator[Expression]:
    if isinstance(node, Call) and node.function in ("*", "**", "abs", "sqrt", "neg"):
        for argument in node.arguments[: 1 + (node.function == "*")]:
            yield from _factors(argument)
    else:
        yield node
