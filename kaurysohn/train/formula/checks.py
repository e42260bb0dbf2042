"""What a formula cannot be fitted to, and the likely mistakes in a given one."""

import difflib

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Schema, fold_name
from kaurysohn.errors import InputError, listing, quote, shell_word, suggest
from kaurysohn.model.expression.nodes import (
    Call,
    Constant,
    Expression,
    call,
    constant_names,
    fold,
    input_numbers,
    walk,
)
from kaurysohn.model.expression.parse import parse
from kaurysohn.support import limits
from kaurysohn.support.arrays import Mask
from kaurysohn.support.engines import Engine
from kaurysohn.train.common.design import Design

_OTHER_KINDS = "The kind 'compact' takes those, and is also small enough to read."


def check_formula(data: Dataset, design: Design, engine: Engine) -> None:
    schema = data.schema
    if schema.classifies:
        raise InputError(
            f"A formula predicts a quantity, and {quote(schema.targets[0].name)} has classes. "
            f"{_OTHER_KINDS} If they are really amounts, give --task regression."
        )
    if schema.targets[1:]:
        raise InputError("A formula has one target. Fit each of them by itself.")
    if data.sigma is not None and not (data.weights is None and data.exposure is None):
        raise InputError("sigma already weighs the rows. Leave out the weights and the exposure.")
    if design.formula is None and engine != "numba":
        raise InputError(
            "The search for a formula needs Numba. Install it, and choose the engine 'auto' or "
            "'numba'. Either engine fits a given formula, and predicts with any."
        )
    expression = given_expression(design, schema)
    inputs = inputs_of(expression, schema)
    rows, needed = int(usable_rows(data, inputs).sum()), len(constant_names(expression or 0.0))
    if rows < max(needed, 1):
        raise InputError(
            f"The formula has {needed} constant(s), but only {rows} row(s) have all its inputs. "
            "Give more rows, or write some constants as numbers."
        )
    if design.units:
        from kaurysohn.train.formula.units import Units

        Units(design.units, schema, inputs)


def inputs_of(expression: Expression | None, schema: Schema) -> list[int]:
    """Those that a given formula reads, or else all."""
    inputs = list(range(len(schema.inputs))) if expression is None else input_numbers(expression)
    items = (schema.inputs[index] for index in inputs)
    if others := list(dict.fromkeys(item.column for item in items if item.levels or item.part)):
        remedy = (
            f"Leave them out with --ignore {shell_word(','.join(others[:20]))} (in Python, "
            "ignore=), or code them as numbers"
        )
        raise InputError(
            f"A formula reads only numbers, and {listing(others, 5)} has symbols or dates. "
            f"{remedy if expression is None else 'Code them as numbers'}. {_OTHER_KINDS}"
        )
    return inputs


def usable_rows(data: Dataset, inputs: list[int]) -> Mask:
    is_known = np.isfinite(data.x[:, inputs])
    if (is_usable := is_known.all(axis=1)).mean() < 0.5:
        worst = data.schema.inputs[inputs[int(np.argmin(is_known.sum(axis=0)))]].column
        raise InputError(
            "A formula needs every input of a row, and most rows lack one, most often "
            f"{quote(worst)}. Leave it out with --ignore {shell_word(worst)} (in Python, "
            "ignore=), or use the kind 'compact', which takes blanks."
        )
    return np.asarray(is_usable)


def given_expression(design: Design, schema: Schema) -> Expression | None:
    if design.formula is None:
        return None
    expression = parse(design.formula, schema.input_names, schema.targets[0].name)
    expression = expression if "e" in design.start else _with_exponentials(expression)
    names = constant_names(expression)
    limits.check(len(names), limits.FORMULA_CONSTANTS, "Constants in the formula", "Use fewer.")
    for name in (name for name in design.start if name not in names):
        raise InputError(
            (
                f"start: the formula has no constant {quote(name)}. "
                f"{suggest(name, names) if names else ''}"
            ).strip()
        )
    read = {schema.inputs[index].column for index in input_numbers(expression)}
    unread = [
        column.name
        for column in schema.columns
        if column.type != "target" and column.name not in read
    ]
    for name in (name for name in names if name not in design.start):
        _check_name(name, unread, design.formula, is_any_read=bool(read))
    if names[1:] and not read:
        raise InputError(
            f"The formula names no column, so all of {listing(names, 6)} would be constants. Use "
            f"the columns' own names: {listing(schema.input_names)}."
        )
    return expression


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
