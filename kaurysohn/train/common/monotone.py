"""Monotone constraints: which inputs have one, and the nearest functions that keep them."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from kaurysohn.columns.schema import Schema, inputs_named, match_name
from kaurysohn.errors import InputError, quote
from kaurysohn.model.layer import Layer
from kaurysohn.model.monotone import WORDS
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.design import Design


def directions_of(design: Design, schema: Schema) -> tuple[int, ...]:
    """For each input 1, -1 or 0. A column's name stands for all its lags."""
    directions = [0] * len(schema.inputs)
    names = list(dict.fromkeys(n for item in schema.inputs for n in (item.column, item.name)))
    for direction, key in WORDS.items():
        for given in getattr(design, key):
            for name in [given] if match_name(given, names) else given.split(","):
                for index in _constrained(name, key, schema):
                    if directions[index] == -direction:
                        raise InputError(
                            f"{quote(name)} is both increasing and decreasing. Keep one."
                        )
                    directions[index] = direction
    if any(directions) and any(target.answer_count > 2 for target in schema.targets):
        raise InputError(
            "'increasing' and 'decreasing' are for quantities and for two classes: with more, no "
            "one probability is meant. Remove them, or fit one class against the rest."
        )
    return tuple(directions)


def _constrained(name: str, key: str, schema: Schema) -> list[int]:
    inputs = inputs_named(name, schema, key)
    if any(item.levels for item in inputs.values()):
        raise InputError(
            f"{key}: {quote(name)} is symbolic, and its levels have no order. Give them as "
            "numbers and declare the column numeric, or remove it here."
        )
    if any(item.part for item in inputs.values()):
        raise InputError(
            f"{key}: {quote(name)} is a date, which also acts through its seasons. Give it as a "
            "number, such as the year, or remove it here."
        )
    return list(inputs)


def rising(functions: NDArray[Any]) -> Floats:
    """The nearest functions that never fall along the last axis."""
    rows = functions.reshape(-1, functions.shape[-1]).astype(float)
    if len(falling := np.flatnonzero((np.diff(rows) < 0).any(axis=1))):
        # With each one lifted above the last, one regression serves them all.
        mended = rows[falling]
        low, span = mended.min(axis=1, keepdims=True), np.ptp(mended, axis=1, keepdims=True)
        lifts = 2.0 * np.arange(len(mended))[:, None]
        lifted = scipy.optimize.isotonic_regression(((mended - low) / span + lifts).ravel()).x
        rows[falling] = (lifted.reshape(mended.shape) - lifts) * span + low
    return rows.reshape(functions.shape)


def made_monotone(
    given: tuple[Layer, ...], directions: tuple[int, ...], like: Layer | None = None
) -> tuple[Layer, ...]:
    """Each function of a constrained input goes its way, and the outer functions above it rise.

    An addend is free of this if it reads no constrained input in `like`, by default its own layer.
    """
    if not any(directions):
        return given
    first, *upper = layers = [replace(layer, values=layer.values.copy()) for layer in given]
    model, is_constrained = like or given[0], np.full(first.width, not upper)
    for index in (constrained := np.flatnonzero(directions).tolist()):
        is_constrained |= np.ptp(model.block(index)[:-1], axis=0) > 0
    for index in constrained:
        values, direction = first.block(index)[:-1], directions[index]
        level = model.block(index)[0]
        values[:] = np.where(is_constrained, direction * rising(direction * values.T).T, level)
    for root in upper:
        for addend in np.flatnonzero(is_constrained).tolist():
            root.block(addend)[:] = rising(root.block(addend).T).T
    return tuple(layers)
