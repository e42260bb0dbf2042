"""A DataFrame or array handed over in Python, in the form that the rest of `columns` takes."""

from collections.abc import Sequence

import pandas as pd

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.schema import Schema, match_name
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.support.notices import log


def positional_names(count: int) -> list[str]:
    return [f"x{index}" for index in range(count)]


def has_names(frame: pd.DataFrame) -> bool:
    """Any labels are names, numbers too, except the 0, 1, 2 that a frame gets by default."""
    return list(frame.columns) != list(range(frame.shape[1]))


def with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    given = map(str, frame.columns) if has_names(frame) else positional_names(frame.shape[1])
    names = pd.Index(given)
    if names.has_duplicates:
        raise InputError(
            f"The column name {quote(names[names.duplicated()][0])} is duplicated. Rename one."
        )
    return plain_frame(frame.set_axis(names, axis=1))


def feature_names(schema: Schema) -> list[str]:
    """The columns of X: all but the targets, unless a target's past is an input."""
    used = {item.column for item in schema.inputs}
    return [c.name for c in schema.columns if c.type != "target" or c.name in used]


def named_as(names: list[str], frame: pd.DataFrame, owner: str, is_array: bool) -> pd.DataFrame:
    """By name if both the model and the frame have names, and otherwise by position."""
    is_unnamed = names == positional_names(len(names))
    labels = [] if is_array else list(frame.columns)
    if is_unnamed and set(labels) == set(range(len(names))):
        labels = [f"x{label}" for label in labels]
    texts = list(map(str, labels))
    has_all = all(match_name(name, texts) is not None for name in names)
    # Numbers for names say nothing of a model whose names are words.
    comparable = any(isinstance(label, str) for label in labels) or (
        has_names(frame) and not set(texts).isdisjoint(names)
    )
    if has_all or (comparable and not is_unnamed):
        return with_text_names(frame.set_axis(texts, axis=1))
    if frame.shape[1] != len(names):
        raise InputError(
            f"X has {frame.shape[1]} features, but {owner} is expecting {len(names)} features "
            "as input."
        )
    if not is_unnamed or has_names(frame):
        log.warning(
            f"X lacks the model's column names, and is taken by position: {listing(names)}."
        )
    return plain_frame(frame.set_axis(names, axis=1))


def resolved_name(key: str, names: Sequence[str]) -> str:
    """Where every name is a number, `x0` still means the first column, as it does in an array."""
    by_position = dict(zip(positional_names(len(names)), names, strict=True))
    return key if any(name[:1].isalpha() for name in names) else by_position.get(key, key)
