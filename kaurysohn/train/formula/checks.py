"""What a formula or a response surface cannot be fitted to."""

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import InputError, listing, quote, shell_word
from kaurysohn.model.expression.nodes import (
    Expression,
    Variable,
    constant_names,
    input_numbers,
    walk,
)
from kaurysohn.support import limits
from kaurysohn.support.arrays import Mask
from kaurysohn.support.engines import Engine
from kaurysohn.train.common.design import Design
from kaurysohn.train.formula.given import Given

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
    if data.sigma is not None and design.errors not in (None, "absolute"):
        raise InputError("sigma already says how large each error is. Leave out it, or 'errors'.")
    if design.searches and engine != "numba":
        raise InputError(
            "The search for a formula needs Numba. Install it, and choose the engine 'auto' or "
            "'numba'. Either engine fits a given formula, and predicts with any."
        )
    given = Given.of(design, schema)
    inputs = inputs_of(design, given, schema)
    rows = int(usable_rows(data, inputs).sum())
    needed = len(constant_names(given.expression)) if given else 0
    if rows < max(needed, 1):
        raise InputError(
            f"The formula has {needed} constant(s), but only {rows} row(s) have all its inputs. "
            "Give more rows, or write some constants as numbers."
        )
    if design.units:
        from kaurysohn.train.formula.units import Units

        Units(design.units, schema, inputs)


def inputs_of(design: Design, given: Given | None, schema: Schema) -> list[int]:
    """Those that a given formula reads, or else all."""
    if given:
        _check_reading(given.expression, schema)
        return input_numbers(given.expression)
    unread = (item for item in schema.inputs if item.part or (item.levels and design.searches))
    if others := list(dict.fromkeys(item.column for item in unread)):
        problem = "A formula reads only numbers" if design.searches else "A surface reads no dates"
        raise InputError(
            f"{problem}, and {listing(others, 5)} has {'symbols or ' * design.searches}dates. "
            f"Leave them out with --ignore {shell_word(','.join(others[:20]))} (in Python, "
            f"ignore=), or code them as numbers. {_OTHER_KINDS}"
        )
    if not design.searches:
        advice = "Ignore some columns, or use the default kind."
        what = "Columns of a full response surface"
        limits.check(surface_width(schema.inputs), limits.SURFACE_COLUMNS, what, advice)
    return list(range(len(schema.inputs)))


def surface_width(inputs: tuple[Input, ...]) -> int:
    """The most columns that a response surface of these inputs can have."""
    mains = np.array([len(item.levels) - 1 if item.levels else 1 for item in inputs])
    pairs = (mains.sum() ** 2 - mains @ mains) // 2
    return int(1 + mains.sum() + pairs + sum(not item.levels for item in inputs))


def _check_reading(expression: Expression, schema: Schema) -> None:
    for item in (schema.inputs[node.index] for node in walk(expression) if type(node) is Variable):
        if item.levels:
            raise InputError(
                f"A formula reads only numbers, and {quote(item.column)} has symbols. For a "
                f"constant for each of its levels, write a[{item.name}]. Or code them as numbers."
            )
        if item.part:
            raise InputError(
                f"A formula reads only numbers, and {quote(item.column)} has dates. Code them as "
                f"numbers. {_OTHER_KINDS}"
            )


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
