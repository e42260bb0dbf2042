"""Constants made shorter: to a round number where the rows favour one, and else to fewer digits."""

import math
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Observations, Values


class Round(NamedTuple):
    """above / below * pi**pi_power, or the square root of that."""

    above: int
    below: int = 1
    pi_power: int = 0
    is_root: bool = False

    @property
    def value(self) -> float:
        return float(
            (self.above / self.below * math.pi**self.pi_power) ** (0.5 if self.is_root else 1)
        )


@cache
def _round_numbers() -> tuple[list[Round], Floats, Floats]:
    """With their values, and the nats that each takes to name."""
    fractions = [
        (p, q) for p in range(1, 33) for q in (1, 2, 3, 4, 6, 8, 16) if math.gcd(p, q) == 1
    ]
    each = [Round(*pair, power) for pair in fractions for power in range(-2, 3)]
    each += [
        Round(p, q, power, True)
        for p, q in ((1, 1), (2, 1), (1, 2), (3, 1), (1, 3), (8, 1))
        for power in (-1, 0, 1)
    ]
    usual = constants.USUAL_NUMBERS
    costs = [
        usual.get(
            r.value,
            constants.ROUND_NUMBER + math.log(r.above * r.below) + abs(r.pi_power) + r.is_root,
        )
        for r in each
    ]
    return each, np.array([r.value for r in each]), np.array(costs)


def round_numbers(covariance: Covariance, names: Collection[str]) -> tuple[dict[str, Round], float]:
    """For some of these constants, and the nats that this saves.

    The saving is the logarithm of the Savage-Dickey ratio. Each choice moves the other constants.
    """
    each, goals, costs = _round_numbers()
    order, scales = list(covariance.values), covariance.scales
    values, matrix = np.array([*covariance.values.values()]), covariance.matrix.copy()
    waiting = [order.index(name) for name in names if not covariance.is_unknown[order.index(name)]]
    chosen, saved = {}, 0.0
    while waiting:
        errors = np.sqrt(np.diag(matrix).clip(0)[waiting, None]) * scales[waiting, None]
        errors = np.maximum(errors, 64 * np.spacing(np.abs(values[waiting, None])))
        misses = ((goals - values[waiting, None]) / errors) ** 2
        log_densities = -np.log(errors * np.sqrt(2 * np.pi)) - misses / 2
        gains = log_densities + np.log(constants.LOG_RANGE * goals) - costs
        gains = np.where(misses < constants.MOST_MISS**2, gains, 0)
        row, choice = divmod(int(np.argmax(gains)), len(goals))
        if not gains[row, choice] > 0:
            break
        place = waiting.pop(row)
        chosen[order[place]] = each[choice]
        saved += float(gains[row, choice])
        column = matrix[place] / (matrix[place, place] or 1)
        values += column * scales * (goals[choice] - values[place]) / scales[place]
        matrix -= np.outer(column, matrix[place])
    return chosen, saved


@np.errstate(all="ignore")
def fewer_digits(
    expression: Expression, values: Values, rows: Observations, least: int, share: float
) -> Values:
    """The fewest, from `least`, that move the predictions by at most this share of the errors."""
    exact = rows.errors(evaluate(expression, rows.x, values))
    bound = max(share**2 * float(exact @ exact), constants.LEAST_LOSS)
    for digits in range(least, 16):
        short = {name: float(f"{value:.{digits}g}") for name, value in values.items()}
        if np.sum((rows.errors(evaluate(expression, rows.x, short)) - exact) ** 2) <= bound:
            return short
    return values
