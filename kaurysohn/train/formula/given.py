"""A formula that the user wrote, with its starting values, bounds and derived quantities."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from kaurysohn.columns.schema import Schema, fold_name
from kaurysohn.errors import InputError, listing, quote, suggest
from kaurysohn.model.expression.levels import (
    ByLevel,
    constants_by_level,
    expanded,
    parsed,
    plain_name,
)
from kaurysohn.model.expression.nodes import (
    Call,
    Constant,
    Expression,
    call,
    constant_names,
    fold,
    input_numbers,
    size,
    substituted,
    walk,
)
from kaurysohn.model.expression.parse import parse
from kaurysohn.model.expression.text import as_text
from kaurysohn.support import limits
from kaurysohn.train.common.design import Design
from kaurysohn.train.formula.least_squares import Limits, Values

Setting = TypeVar("Setting")


@dataclass(frozen=True)
class Given:
    """The `form` is as it was written. In the `expression`, each level has its own constant."""

    form: Expression
    expression: Expression
    by_level: list[ByLevel]
    start: Values
    bounds: Limits
    derived: dict[str, Expression]

    @classmethod
    def of(cls, design: Design, schema: Schema) -> "Given | None":
        if design.formula is None:
            return None
        form = parsed(design.formula, schema)
        form = form if "e" in design.start else _with_exponentials(form)
        # A model file has this text, which can be longer and have more brackets than the user's.
        parsed(as_text(form, schema.input_names), schema)
        by_level, expression = constants_by_level(form, schema), expanded(form, schema)
        names = constant_names(expression)
        limits.check(len(names), limits.FORMULA_CONSTANTS, "Constants in the formula", "Use fewer.")
        start = _by_constant(design.start, names, by_level, "start")
        bounds = {
            name: (-np.inf if low is None else low, np.inf if high is None else high)
            for name, (low, high) in _by_constant(design.bounds, names, by_level, "bounds").items()
        }
        for name in start.keys() & bounds.keys():
            if not bounds[name][0] <= start[name] <= bounds[name][1]:
                raise InputError(f"start: {quote(name)} lies outside its bounds. Change either.")
        doubtful = [name for name in names if name not in start | bounds and "[" not in name]
        _check_names(doubtful, expression, schema, design.formula)
        return cls(form, expression, by_level, start, bounds, _derived(design.derived, names))


def _no_constant(key: str, name: str, names: list[str]) -> InputError:
    advice = suggest(name, names) if names else ""
    return InputError(f"{key}: the formula has no constant {quote(name)}. {advice}".strip())


def _by_constant(
    given: Mapping[str, Setting], names: list[str], by_level: list[ByLevel], key: str
) -> dict[str, Setting]:
    """What is given for `top` or for `top[state]` holds for each level that has none of its own."""
    members = {alias: [*each.members] for each in by_level for alias in (each.stem, each.name)}
    shared, own = dict[str, Setting](), dict[str, Setting]()
    for text, setting in given.items():
        if (name := plain_name(text)) in names:
            own[name] = setting
        elif text in members:
            shared |= dict.fromkeys(members[text], setting)
        else:
            raise _no_constant(key, text, names)
    return shared | own


def _derived(texts: Mapping[str, str], names: list[str]) -> dict[str, Expression]:
    """Each may use those before it."""
    found: dict[str, Expression] = {}
    for name, text in texts.items():
        key = f"derived, for {quote(name)}"
        if name in names:
            raise InputError(f"{key}: the formula has a constant of that name. Choose another.")
        try:
            quantity = parse(text, [])
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        quantity = quantity if "e" in names else _with_exponentials(quantity)
        plain = {each: Constant(plain_name(each)) for each in constant_names(quantity)}
        found[name] = substituted(substituted(quantity, plain), found)
        for unknown in (each for each in constant_names(found[name]) if each not in names):
            raise _no_constant(key, unknown, names)
        # Each use of an earlier one writes that out again.
        limits.check(size(found[name]), limits.FORMULA_CHARACTERS, f"{key}: symbols", "Shorten it.")
    return found


def _check_names(names: list[str], expression: Expression, schema: Schema, text: str) -> None:
    read = {schema.inputs[index].column for index in input_numbers(expression)}
    unread = [
        column.name
        for column in schema.columns
        if column.type != "target" and column.name not in read
    ]
    for name in names:
        _check_name(name, unread, text, is_any_read=bool(read))
    if (every := constant_names(expression))[1:] and not read:
        raise InputError(
            f"The formula names no column, so all of {listing(every, 6)} would be constants. Use "
            f"the columns' own names: {listing(schema.input_names)}."
        )


def _check_name(name: str, unread: list[str], text: str, is_any_read: bool) -> None:
    """A constant whose name is nearly a column's is more likely a slip."""
    where = f"The formula, character {text.find(name) + 1}"
    if name in unread:
        raise InputError(
            f"{where}: column {quote(name)} is not among the numeric inputs as it stands. Do not "
            f"ignore it, give --numeric {name} (in Python, numeric=), or name its lag."
        )
    folded = {fold_name(column): column for column in unread}
    near = difflib.get_close_matches(fold_name(name), folded, n=1, cutoff=0.8)
    if near and (len(name) > 3 or not is_any_read):
        raise InputError(
            f"{where}: there is no column {quote(name)}. Did you mean {quote(folded[near[0]])}? "
            f"If it is a constant, give it a starting value, as in --start {name}=1."
        )


def _with_exponentials(expression: Expression) -> Expression:
    """e^x is exp(x), unless e also stands elsewhere, as the fifth constant of a polynomial does."""
    euler = Constant("e")

    def apply(function: str, *arguments: Expression) -> Expression:
        is_power = function == "**" and arguments[0] == euler
        return call("exp", arguments[1]) if is_power else Call(function, arguments)

    changed = fold(expression, lambda node: node, apply)
    return expression if euler in walk(changed) else changed
