"""A constant for each level of a symbolic input, written as `top[state]`.

It stands for `top[a]*[state=a] + top[b]*[state=b]`, whose constants are ordinary ones.
"""

from typing import NamedTuple

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError, quote, shell_word, suggest
from kaurysohn.model.expression.nodes import (
    Constant,
    Expression,
    Leaf,
    Level,
    Variable,
    call,
    constant_names,
    fold,
    substituted,
    sum_of,
)
from kaurysohn.model.expression.parse import parse, unquoted
from kaurysohn.support import limits


class ByLevel(NamedTuple):
    """`name` is such as `top[state]`. `members` has each level's own constant, by its name."""

    name: str
    members: dict[str, Level]

    @property
    def stem(self) -> str:
        return self.name.partition("[")[0]


def parsed(text: str, schema: Schema) -> Expression:
    levels = [item.levels for item in schema.inputs]
    return parse(text, schema.input_names, schema.targets[0].name, levels)


def plain_name(name: str) -> str:
    """Without spaces or quotes inside its square brackets."""
    stem, bracket, subscript = name.partition("[")
    return f"{stem}[{unquoted(subscript[:-1])}]" if bracket else name


def constants_by_level(form: Expression, schema: Schema) -> list[ByLevel]:
    found = [_by_level(name, schema) for name in constant_names(form) if "[" in name]
    stems = [each.stem for each in found]
    for stem in (stem for stem in stems if stems.count(stem) > 1):
        raise InputError(f"The formula has {quote(stem)} with two subscripts. Rename one of them.")
    return found


def _by_level(name: str, schema: Schema) -> ByLevel:
    stem, _, subscript = name.partition("[")
    column = unquoted(subscript[:-1])
    index = schema.input_numbers.get(column)
    if index is None or not (levels := schema.inputs[index].levels):
        columns = [each.name for each in schema.columns if each.type != "target"]
        advice = f"{suggest(column, columns)} For arithmetic, use round brackets."
        if column in columns:
            advice = f"Read it as one with --symbolic {shell_word(column)} (in Python, symbolic=)."
        if any(each.name == column and each.type == "ignored" for each in schema.columns):
            advice = "It was left out. Do not ignore it, and check that it has several values."
        raise InputError(
            f"The formula, at {quote(name)}: {quote(column)} is not a symbolic input. {advice}"
        )
    what = f"Levels for the constant {quote(name)}"
    limits.check(len(levels), limits.FORMULA_CONSTANTS, what, "Fit fewer of them at a time.")
    members = {f"{stem}[{level}]": Level(index, n, level) for n, level in enumerate(levels)}
    return ByLevel(name, members)


def expanded(form: Expression, schema: Schema) -> Expression:
    sums = {
        each.name: sum_of(call("*", Constant(name), level) for name, level in each.members.items())
        for each in constants_by_level(form, schema)
    }
    return substituted(form, sums)


def in_level_numbers(expression: Expression) -> Expression:
    """For an exporter, to which a symbolic input is the number of its level, or else a blank."""

    def leaf(node: Leaf) -> Expression:
        if not isinstance(node, Level):
            return node
        distance = call("abs", call("-", Variable(node.index), float(node.number)))
        return call("max", 0.0, call("-", 1.0, distance))

    return fold(expression, leaf, call)
