"""Whether the files of one table have the same columns, and the same types in them."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.infer import holds_dates
from kaurysohn.columns.notation import Notation, is_blank_word
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.support.notices import silenced

_JUDGED_ROWS = 200
# With fewer values, the numbers of a text file may be levels, as its words are.
_LEAST_VALUES = 13


class Outline(NamedTuple):
    """A file's columns, and what each holds. That is None where its first rows leave it open."""

    file: str
    kinds: dict[str, str | None]

    @classmethod
    def of(cls, frame: pd.DataFrame, notation: Notation, is_typed: bool) -> "Outline":
        start = plain_frame(frame.head(_JUDGED_ROWS))
        kind_of = _stated_kind if is_typed else _written_kind
        return cls(notation.source, {name: kind_of(start[name], notation) for name in start})


class Agreement:
    """Columns may stand in any order, and those that are `loose` may differ in type."""

    def __init__(self, loose: Collection[str]) -> None:
        self._loose = set(loose)
        self._first: Outline | None = None
        self._kinds: dict[str, tuple[str, str]] = {}

    def check(self, outline: Outline) -> None:
        first = self._first = self._first or outline
        for one, other in ((first, outline), (outline, first)):
            if lacking := [name for name in one.kinds if name not in other.kinds]:
                raise InputError(
                    f"{other.file} lacks the column(s) {listing(lacking, 5)}, which {one.file} "
                    "has. Give both files the same columns, or use a pattern that matches only the "
                    "files of one table."
                )
        for name, kind in outline.kinds.items():
            if kind is None or name in self._loose:
                continue
            earlier, file = self._kinds.setdefault(name, (kind, outline.file))
            if earlier != kind:
                raise InputError(
                    f"Column {quote(name)} holds {earlier} in {file}, but {kind} in "
                    f"{outline.file}. Write it the same way in both, or ignore it. If it holds "
                    "levels, declare it symbolic."
                )


def _stated_kind(column: pd.Series, notation: Notation) -> str | None:
    if column.isna().all():
        return None
    values = column.cat.categories if column.dtype == "category" else column.dropna()
    kind = types.infer_dtype(values, skipna=True)
    if types.is_numeric_dtype(values.dtype) and kind != "boolean":
        return "numbers"
    return {"boolean": "booleans", "datetime64": "dates", "date": "dates", "string": "text"}.get(
        kind
    )


def _written_kind(column: pd.Series, notation: Notation) -> str | None:
    trial = Notation(delimiter=",", missing=notation.missing)
    texts = [text for text in trial.cells(column).texts if not is_blank_word(text)]
    if not texts:
        return None
    if not any(map(str.isdigit, "".join(texts))):
        # A word alone may be a way to write a blank, or a truth value.
        return "text" if len(texts) > 2 else None
    with silenced():
        if holds_dates(column, trial):
            return None
        try:
            values = trial.numbers(column.to_frame(), str(column.name)).values
        except InputError:
            return None
    if np.isnan(values).all():
        return "text"
    return "numbers" if len(texts) >= _LEAST_VALUES and np.isnan(values).mean() < 0.5 else None
