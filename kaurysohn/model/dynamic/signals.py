"""What a system is fed: each numeric input, and a 0 or 1 for the levels of a symbol."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import InputError, listing
from kaurysohn.support.arrays import Floats, Ints


def signal_sources(inputs: Sequence[Input]) -> tuple[Ints, Ints]:
    """For each signal, the number of its input and that of its level, which is 0 for a number.

    A symbol's first level has no signal: it is where all the others are 0.
    """
    pairs = [
        (index, level)
        for index, item in enumerate(inputs)
        for level in (range(1, len(item.levels)) if item.levels else [0])
    ]
    sources, levels = np.array(pairs, dtype=np.int64).T
    return sources, levels


def signal_names(inputs: Sequence[Input]) -> list[str]:
    named = ((inputs[index], level) for index, level in zip(*signal_sources(inputs), strict=True))
    return [f"{i.column} = {i.levels[level]}" if i.levels else i.column for i, level in named]


def signals_of(inputs: Sequence[Input], x: Floats) -> Floats:
    sources, levels = signal_sources(inputs)
    return np.where(levels > 0, x[:, sources] == levels, x[:, sources]) if levels.any() else x


def in_order(schema: Schema, u: Any, may_lack: bool = False) -> Any:
    """Values by name as a list. If the names are not the inputs', they stay as they are."""
    named, names = {str(key): value for key, value in u.items()}, schema.input_names
    if named.keys() >= set(names) or (may_lack and named.keys() <= set(names)):
        return [named.get(name) for name in names]
    return u


def signals_at(schema: Schema, u: Any, may_lack: bool = False) -> Floats:
    """From a user's value for each input, in their order or by name.

    If numbers `may_lack`, those that are left out or blank give NaN.
    """
    inputs, values = schema.inputs, in_order(schema, u, may_lack) if hasattr(u, "keys") else u
    cells = [] if isinstance(values, Mapping) else np.ravel(np.array(values, dtype=object)).tolist()
    if len(cells) == len(inputs):
        x = np.array([[_number(schema, *pair) for pair in zip(inputs, cells, strict=True)]])
        is_left_out = may_lack & pd.isna(cells) & (np.array(schema.level_counts) == 0)
        if (np.isfinite(x) | is_left_out).all():
            return signals_of(inputs, x)[0]
    raise InputError(
        f"u needs one number or known level for each of {listing(schema.input_names)}."
    )


def _number(schema: Schema, item: Input, cell: Any) -> float:
    if item.levels and isinstance(cell, str) and cell in item.levels:
        return item.levels.index(cell)
    if not (item.levels or schema.missing) and isinstance(cell, float):
        return cell
    alone = replace(schema, inputs=(item,))
    return float(Encoder(alone, Notation()).encode(pd.DataFrame({item.column: [cell]}))[0, 0])


def delayed(signals: Floats, delays: Ints) -> Floats:
    """One unbroken run, with each signal so many rows later. Until then its first value holds."""
    rows = np.maximum(np.arange(len(signals))[:, None] - delays, 0)
    return np.take_along_axis(signals, rows, axis=0)
