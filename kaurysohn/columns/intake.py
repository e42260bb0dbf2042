"""A DataFrame or array handed over in Python, in the form that the rest of `columns` takes."""

from collections.abc import Sequence

import pandas as pd

from kaurysohn.columns.encode import encode
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, match_name
from kaurysohn.errors import InputError, quote
from kaurysohn.support.arrays import Floats


def positional_names(count: int) -> list[str]:
    return [f"x{index}" for index in range(count)]


def has_names(frame: pd.DataFrame) -> bool:
    return any(isinstance(name, str) for name in frame.columns)


def with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    names = pd.Index(
        map(str, frame.columns) if has_names(frame) else positional_names(frame.shape[1])
    )
    if names.has_duplicates:
        raise InputError(
            f"The column name {quote(names[names.duplicated()][0])} is duplicated. Rename one."
        )
    return frame.set_axis(names, axis=1)


def feature_names(schema: Schema) -> list[str]:
    """The columns of X: all but the targets, unless a target's past is an input."""
    used = {item.column for item in schema.inputs}
    return [
        column.name for column in schema.columns if column.type != "target" or column.name in used
    ]


def encode_frame(schema: Schema, frame: pd.DataFrame, owner: str) -> Floats:
    """By name if both the model and the frame have names, and otherwise by position."""
    names = feature_names(schema)
    unnamed_model = names == positional_names(len(names))
    by_name = has_names(frame) and not (unnamed_model and _lacks_any(frame, names))
    if not by_name and frame.shape[1] != len(names):
        raise InputError(
            f"X has {frame.shape[1]} features, but {owner} is expecting {len(names)} features "
            "as input."
        )
    frame = with_text_names(frame) if by_name else frame.set_axis(names, axis=1)
    return encode(schema, frame, Notation())


def _lacks_any(frame: pd.DataFrame, names: Sequence[str]) -> bool:
    present = [str(name) for name in frame.columns]
    return any(match_name(name, present) is None for name in names)
