"""The formulas that a search put forward, from small to accurate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaurysohn.model.expression.nodes import size
from kaurysohn.model.expression.text import as_text, with_numbers
from kaurysohn.model.parts.formula import Alternative
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Solution
from kaurysohn.train.formula.rounding import fewer_digits
from kaurysohn.train.formula.validation import Validator, constants_refit


def alternatives(
    best: Solution, others: Sequence[Solution], validator: Validator, inputs: Sequence[str],
    is_exact: bool,
) -> list[Alternative]:  # fmt: skip
    """From small to large, each with a lower held-out error than all before it."""

    def described(solution: Solution) -> Alternative:
        answers = validator.answers(constants_refit(solution))
        expression = with_numbers(solution.expression, solution.values)
        return Alternative(
            formula=as_text(expression, inputs), size=size(expression),
            held_out=None if answers is None else validator.error(answers), chosen=solution is best,
        )  # fmt: skip

    chosen = described(best)
    by_size = {chosen.size: chosen}
    for other in others:
        count = size(with_numbers(other.expression, other.values))
        if count in by_size or (is_exact and count > chosen.size):
            continue
        rows, digits = other.rows.take(validator.sample), constants.DIGITS["searched"]
        short = fewer_digits(other.expression, other.values, rows, *digits)
        if (found := described(replace(other, values=short))).held_out is not None:
            by_size[count] = found
    front, least = [], np.inf
    for _, each in sorted(by_size.items()):
        if each.chosen or (each.held_out or 0) < constants.CLEARLY_LOWER * least:
            front.append(each)
            least = min(least, each.held_out or 0)
    spaced = np.linspace(0, len(front) - 1, constants.ALTERNATIVES).round()
    return [each for place, each in enumerate(front) if each.chosen or place in spaced]
