"""Deciding what a column is: a number, a symbol, a date, or nothing that a model can use."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from kaurysohn.columns.dates import looks_like_date
from kaurysohn.columns.dtypes import is_nested
from kaurysohn.columns.durations import are_durations
from kaurysohn.columns.encode import level_numbers, refuse_strays
from kaurysohn.columns.levels import find_levels
from kaurysohn.columns.notation import Notation, Parsed, holds_numbers, is_blank_word
from kaurysohn.columns.numbers import parse_number
from kaurysohn.columns.schema import ColumnType
from kaurysohn.errors import InputError, quote, shell_word
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|guid)|id[\W_].*|index|idx|row[\W_]?(number|num|no|id)?|unnamed: 0)"
    r"|.*[a-z](Id|ID)"
)
_FEW_VALUES = 12
_MANY_VALUES = 20


@dataclass(frozen=True)
class TypedColumn:
    """A column once read. `doubt` says why it should be left out unless the user asked for it."""

    type: ColumnType
    values: Floats
    levels: tuple[str, ...] | None = None
    doubt: str | None = None


def read_column(
    frame: pd.DataFrame,
    name: str,
    notation: Notation,
    declared: ColumnType | None = None,
    most_codes: int = limits.LEVELS,
) -> TypedColumn:
    """Zero-padded digits are levels if there are at most `most_codes` different ones."""
    column = frame[name]
    if declared is None and (column.dtype == "category" or types.is_bool_dtype(column.dtype)):
        declared = "symbol"
    if declared is None and is_nested(column):
        return TypedColumn("symbol", np.zeros(len(column)), doubt="lists or records")
    if declared is None and _holds_codes(column, notation, most_codes):
        declared = "symbol"
    if declared == "symbol":
        return _symbols(column, notation)
    if declared == "date" or (declared is None and _holds_dates(column, notation)):
        return TypedColumn("date", refuse_strays(notation.days(column), column, notation, "a date"))
    parsed = notation.numbers(frame, name, expected=declared == "number")
    if declared is None and parsed.stray.any() and not _has_mere_strays(column, parsed, notation):
        counts = notation.cells(column).counts()
        if _is_mostly_unique(name, counts):
            wordy = sum(" " in text for text in counts) > len(counts) / 2
            doubt = "free text or names" if wordy else "identifiers"
            return TypedColumn("symbol", np.zeros(len(column)), doubt=doubt)
        return _symbols(column, notation)
    values = refuse_strays(parsed, column, notation, "a number")
    return TypedColumn("number", values, doubt=None if declared else _numeric_doubt(name, values))


def refuse_huge(values: Floats, column: pd.Series, notation: Notation) -> None:
    if (huge := np.abs(values) > limits.MAGNITUDE).any():
        row = int(np.argmax(huge))
        raise InputError(
            f"{notation.place(column, row)}: {values[row]:g} is infinite or too large to train on "
            f"(the limit is {limits.MAGNITUDE:g}). Rescale the column, or blank such cells, for "
            f"example with --missing {shell_word(column.iloc[row])}."
        )


def _symbols(column: pd.Series, notation: Notation) -> TypedColumn:
    counts = notation.cells(column).counts()
    what = f"Levels of column {quote(column.name)}"
    limits.check(len(counts), limits.LEVELS, what, "Group rare levels, or --ignore the column.")
    levels = find_levels(counts)
    return TypedColumn("symbol", level_numbers(column, levels, notation).values, levels)


def may_be_codes(column: pd.Series, notation: Notation) -> bool:
    """Whether a column begins with digits of one width, as postal codes do."""
    if holds_numbers(column):
        return False
    texts = [text for text in notation.cells(column.head(200)).texts if not is_blank_word(text)]
    return len(set(map(len, texts))) <= 1 and all(map(str.isdecimal, texts))


def _holds_codes(column: pd.Series, notation: Notation, most: int) -> bool:
    """No quantity needs a leading zero, so such digits are labels, unless nearly all differ."""
    if not may_be_codes(column, notation):
        return False
    counts = notation.cells(column).counts()
    codes = [text for text in counts if not is_blank_word(text)]
    padded = [code for code in codes if code.startswith("0") and len(code) > 1]
    if not (padded and len(set(map(len, codes))) == 1 and all(map(str.isdecimal, codes))):
        return False
    are_levels = len(codes) <= most and not _is_mostly_unique("", counts)
    found, other = ("levels", "numeric") if are_levels else ("numbers", "symbolic")
    notation.say_once(
        f"Column {quote(column.name)} has leading zeros, as in {quote(padded[0])}, and is read as "
        f"{found}. If that is wrong, declare it {other}."
    )
    return are_levels


def _holds_dates(column: pd.Series, notation: Notation) -> bool:
    if types.is_datetime64_any_dtype(column.dtype):
        return True
    if holds_numbers(column) or types.is_timedelta64_dtype(column.dtype):
        return False
    sample = notation.cells(column[column != ""].dropna().head(200))
    texts = [sample.texts[i] for i in sample.codes if not is_blank_word(sample.texts[i])]
    dates = sum(looks_like_date(text) and np.isnan(parse_number(text, ".")) for text in texts)
    return dates > len(texts) / 2 and not are_durations(notation.cells(column).texts)


def _has_mere_strays(column: pd.Series, parsed: Parsed, notation: Notation) -> bool:
    """Whether the words in a column are slips among numbers, not levels such as '5more'."""
    numbers = parsed.values[~np.isnan(parsed.values)]
    words = column[parsed.stray].map(str).value_counts()
    strays = int(words.sum())
    if len(np.unique(numbers)) > _FEW_VALUES and len(words) <= 3:
        return True
    if strays >= len(numbers):
        return False
    is_a_scale = len(np.unique(numbers)) <= _FEW_VALUES and words.min() > max(1, len(column) / 100)
    if not is_a_scale and strays <= max(1, len(numbers) / 5):
        return True
    row = int(np.argmax(parsed.stray))
    log.warning(
        f"{notation.place(column, row)}: {quote(column.iloc[row])} and {strays - 1:,} more cells "
        "are not numbers, so the column is not read as numeric. If they are blanks, name them "
        "in --missing."
    )
    return False


def _is_mostly_unique(name: str, counts: Counter[str]) -> bool:
    if len(counts) == counts.total() and _IDENTIFIER_NAME.fullmatch(name):
        return True
    return len(counts) > _MANY_VALUES and len(counts) > 0.6 * counts.total()


def _numeric_doubt(name: str, values: Floats) -> str | None:
    if len(values) < 5 or not np.isfinite(values).all() or (values[:100] % 1).any():
        return None
    if values[0] in (0, 1) and len(values) > _FEW_VALUES and (np.diff(values) == 1).all():
        return "row numbers"
    if _IDENTIFIER_NAME.fullmatch(name) and len(np.unique(values)) > 0.95 * len(values):
        return "identifiers"
    return None
