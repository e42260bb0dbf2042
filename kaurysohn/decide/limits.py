"""Limits on settings and on targets, read as formulas. Their text is never run."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaurysohn.columns.notation import as_text
from kaurysohn.columns.schema import Target
from kaurysohn.decide import constants
from kaurysohn.decide.space import Space
from kaurysohn.errors import InputError, quote, shell_word, suggest
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import (
    Constant,
    Expression,
    Leaf,
    Level,
    Variable,
    call,
    fold,
    input_numbers,
    sum_of,
)
from kaurysohn.model.expression.parse import parse
from kaurysohn.model.sums import ConstantSum
from kaurysohn.support.arrays import Floats

_RELATIONS = r"<=|>=|==|!=|[<>=≤≥]"
# A relation's sign means nothing inside these.
_ENCLOSED = r"""`[^`]*`|"[^"]*"|'[^']*'|\[[^\]]*\]"""


class Limit(NamedTuple):
    """`small` is at most `large`, or equal to it give or take the `slack`.

    Their variables are the columns of a table that has the settings, and then any answers.
    """

    label: str
    small: Expression
    large: Expression
    is_equality: bool = False
    is_strict: bool = False
    slack: float = 0.0

    @property
    def difference(self) -> Expression:
        return call("-", self.small, self.large)

    def reads_targets(self, space: Space) -> bool:
        return max(input_numbers(self.difference)) >= len(space.factors)

    def violations(self, table: Floats) -> Floats:
        """By how much each row misses it. That is infinite where a side has no value."""
        small, large = evaluate(self.small, table, {}), evaluate(self.large, table, {})
        size = np.abs(small) + np.abs(large)
        if self.is_equality:
            excess = np.abs(small - large) - self.slack - constants.EQUALITY_TOLERANCE * size
        else:
            allowance = constants.ROUNDING_TOLERANCE * size + np.finfo(float).tiny
            excess = small - large + (allowance if self.is_strict else -allowance)
        return np.where(np.isnan(excess), np.inf, excess.clip(0))


def sum_limit(constant_sum: ConstantSum, names: Sequence[str], space: Space) -> Limit:
    """`names` are those of the inputs that the sum counts."""
    terms = [
        call("*", weight, Variable(space.names.index(names[index])))
        for index, weight in zip(constant_sum.inputs, constant_sum.weights, strict=True)
    ]
    largest = max(
        abs(weight) * np.abs(space.factors[space.names.index(names[index])].knots).max()
        for index, weight in zip(constant_sum.inputs, constant_sum.weights, strict=True)
    )
    slack = constant_sum.slack + constants.EQUALITY_TOLERANCE * largest
    label = f"{quote(constant_sum.text(names), 200)} (as in every row)"
    return Limit(label, sum_of(terms), constant_sum.total, is_equality=True, slack=slack)


def limits_of(texts: Sequence[str], space: Space, targets: Sequence[Target]) -> list[Limit]:
    limits: list[Limit] = []
    for text in texts:
        try:
            limits += _parsed(text, space, targets)
        except InputError as error:
            raise InputError(f"The limit {quote(text, 200)} cannot be read. {error}") from None
    return limits


def names_in(texts: Sequence[str], names: Sequence[str]) -> set[str]:
    """Those that stand in a limit as whole words. Its syntax is checked later."""
    words = {name: rf"(?<!\w){re.escape(name)}(?!\w)" for name in names}
    return {name for name in names if any(re.search(words[name], text) for text in texts)}


def _parsed(text: str, space: Space, targets: Sequence[Target]) -> Iterator[Limit]:
    """One for each relation in it, as in `1 <= x <= 3`."""
    names = [*space.names, *(target.name for target in targets)]
    awkward = sorted((name for name in names if re.search(_RELATIONS, name)), key=len, reverse=True)
    pattern = "|".join([*map(re.escape, awkward), _ENCLOSED, f"({_RELATIONS})"])
    relations = [found for found in re.finditer(pattern, text) if found[1]]
    if not relations or any(found[1] == "!=" for found in relations):
        raise InputError("Compare two sides with <=, >= or =, as in 'a + b <= 10'.")
    starts, stops = [0, *(r.end() for r in relations)], [*(r.start() for r in relations), len(text)]
    sides = [_side(text[a:b].strip(), space, targets) for a, b in zip(starts, stops, strict=True)]
    for relation, (left, right) in zip(relations, pairwise(sides), strict=True):
        if not input_numbers(call("-", left, right)):
            raise InputError("It compares two numbers. Name a column in it.")
        sign = relation[1]
        small, large = (right, left) if sign[0] in ">≥" else (left, right)
        yield Limit(quote(text, 200), small, large, sign[0] == "=", sign in ("<", ">"))


def _side(text: str, space: Space, targets: Sequence[Target]) -> Expression:
    names, count = [*space.names, *(target.name for target in targets)], len(space.factors)
    levels = [factor.levels for factor in space.factors]
    levels += [tuple(map(as_text, target.classes or ())) for target in targets]
    starts = count + np.cumsum([0, *(target.answer_count for target in targets)])

    def resolved(node: Leaf) -> Expression:
        if isinstance(node, Constant):
            raise InputError(f"There is no column {quote(node.name)}. {suggest(node.name, names)}")
        if not isinstance(node, Variable):
            return node
        name, own = names[node.index], levels[node.index]
        is_binary_target = node.index >= count and len(own or ()) == 2
        if own and not (isinstance(node, Level) or is_binary_target):
            meaning = "its probability" if node.index >= count else "1 at that level, and else 0"
            example = shell_word(f"[{name}={own[0]}]")
            raise InputError(f"{quote(name)} is no number. Write {example}, which is {meaning}.")
        if node.index < count:
            return node
        place = node.number if isinstance(node, Level) else int(is_binary_target)
        return Variable(int(starts[node.index - count]) + place)

    return fold(parse(text, names, levels=levels), resolved, call)
