"""Whether the files of one table have the same columns, and mean the same by their cells."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from kaurysohn.columns.dtypes import is_nested, plain_frame
from kaurysohn.columns.infer import holds_dates
from kaurysohn.columns.notation import Notation, is_blank_word
from kaurysohn.columns.numbers import unit_of
from kaurysohn.columns.schema import fold_name
from kaurysohn.data.config import Data
from kaurysohn.errors import InputError, listing, quote, shell_word
from kaurysohn.support.notices import silenced

_JUDGED_ROWS = 200
# With fewer values, the numbers of a text file may be levels, as its words are.
_LEAST_VALUES = 13


class Outline(NamedTuple):
    """A file's columns, and what its first rows show of each: by aspect, in words."""

    file: str
    facts: dict[str, dict[str, str]]

    @classmethod
    def of(cls, frame: pd.DataFrame, notation: Notation, units: Mapping[str, str]) -> "Outline":
        """`units` are those that stand under the header."""
        start = plain_frame(frame.head(_JUDGED_ROWS))
        with silenced():
            facts = {name: dict(_facts(start[name], notation)) for name in start}
        for name in units.keys() & facts.keys():
            unit = re.sub(r"[][(){}\s]", "", units[name]).replace("deg", "°")
            facts[name]["unit"] = f"values in {quote(unit)}"
        return cls(notation.source, facts)


class Leeway(NamedTuple):
    """Columns that are `loose` may differ in type, and one that `is_optional` may be missing."""

    loose: Collection[str] = ()
    is_optional: Callable[[str], bool] = lambda name: False

    @classmethod
    def of(cls, config: Data) -> "Leeway":
        loose = _names([*config.symbolic, *filter(None, (config.group, config.series))])
        ignored = _names(config.ignore)
        return cls(loose, lambda name: fold_name(name) in ignored)


def _names(given: Collection[str]) -> set[str]:
    """A text with commas is one name or several."""
    return {fold_name(name) for text in given for name in (text, *text.split(","))}


class Agreement:
    """Columns may stand in any order."""

    def __init__(self, leeway: Leeway) -> None:
        self._loose, self._is_optional = set(map(fold_name, leeway.loose)), leeway.is_optional
        self._first: Outline | None = None
        self._known: dict[tuple[str, str], tuple[str, str]] = {}

    def check(self, outline: Outline) -> None:
        self._first = self._first or outline
        self._check_columns(self._first, outline)
        self._check_columns(outline, self._first)
        for name, facts in outline.facts.items():
            is_free = fold_name(name) in self._loose or self._is_optional(name)
            for aspect, fact in () if is_free else facts.items():
                earlier, file = self._known.setdefault((name, aspect), (fact, outline.file))
                if earlier != fact:
                    raise InputError(
                        f"Column {quote(name)} holds {earlier} in {file}, but {fact} in "
                        f"{outline.file}. Write it the same way in both, or ignore it."
                        + " If it holds levels, declare it symbolic."
                        * (aspect == "type")
                    )

    def _check_columns(self, one: Outline, other: Outline) -> None:
        lacking = [name for name in one.facts if name not in other.facts]
        if lacking := [name for name in lacking if not self._is_optional(name)]:
            raise InputError(
                f"{other.file} lacks the column(s) {listing(lacking, 5)}, which {one.file} has. "
                "Give both files the same columns, or use a pattern that matches only the files of "
                f"one table. To fit without such a column, give --ignore {shell_word(lacking[0])}."
            )


def _facts(column: pd.Series, notation: Notation) -> Iterator[tuple[str, str]]:
    """Each aspect that the cells settle."""
    trial = Notation(delimiter=",", date_order="dmy", missing=notation.missing)
    texts = [text for text in trial.cells(column).texts if not is_blank_word(text)]
    if not texts or is_nested(column):
        return
    if types.is_datetime64_any_dtype(column.dtype):
        yield "type", "dates"
    with suppress(InputError):
        if holds_dates(column, trial):
            has_zone = not np.isnan(trial.times(column, None)[0].offsets).all()
            yield "zone", "times with a zone" if has_zone else "times with no zone"
        else:
            yield from _facts_of_numbers(column, texts, trial)


def _facts_of_numbers(
    column: pd.Series, texts: list[str], trial: Notation
) -> Iterator[tuple[str, str]]:
    values = trial.numbers(column.to_frame(), str(column.name)).values
    if types.is_bool_dtype(column.dtype) or np.isnan(values).all():
        # A word alone may be a way to write a blank, or a truth value.
        if len(texts) > 2 or any(map(str.isdigit, "".join(texts))):
            yield "type", "text"
        return
    if np.isnan(values[column.notna() & (column.map(str) != "")]).mean() >= 0.5:
        return
    if len(texts) >= _LEAST_VALUES or (types.is_numeric_dtype(column.dtype) and len(texts) > 2):
        yield "type", "numbers"
    units = set(map(unit_of, texts)) - {""}
    if types.is_timedelta64_dtype(column.dtype) or trial.elapsed:
        yield "scale", "elapsed times"
    elif np.nansum(np.abs(values)):
        yield "scale", "percentages" if "%" in units else "plain numbers"
    if len(currencies := units - {"%"}) == 1:
        yield "currency", f"amounts in {currencies.pop()}"
