"""Deciding what a column is: a number, a symbol, a date, or nothing that a model can use."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from pandas.api import types

from kaurysohn.columns.dtypes import is_nested
from kaurysohn.columns.durations import are_durations
from kaurysohn.columns.encode import level_numbers, readable_days, refuse_strays
from kaurysohn.columns.levels import DOUBTFUL_BLANKS, are_truth_values, find_levels, look_alikes
from kaurysohn.columns.notation import FILE_SPAN, Notation, Parsed, holds_numbers, is_blank_word
from kaurysohn.columns.numbers import is_open_ended, parse_number
from kaurysohn.columns.schema import ColumnType
from kaurysohn.columns.stamps import LEAST_COMPACT_DATE, are_compact_dates, looks_like_date
from kaurysohn.errors import InputError, listing, quote, shell_word
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|guid)|id[\W_].*|index|idx|row[\W_]?(number|num|no|id)?)"
    r"|(?i:unnamed: 0(\.\d+)*)|.*[a-z](Id|ID)"
)
ROW_NUMBERS = "row numbers"
_FEW_VALUES = 12
_MANY_VALUES = 20
_TARGET_CODES = 10
_COUNTER_NAME = re.compile(
    r"(?i)column_\d+|unnamed: \d+(\.\d+)*|(__index_)?level_\d(__)?|index|idx|id|#"
    r"|n[or]?\.?|n°|num(ber)?|s(l|r|erial)?[\W_]*(no|number)\.?|serial"
    r"|obs(ervation)?|rec(ord)?"
    r"|row[\W_]?(names?|number|num|no|id)?|line|case|\.\.\.\d|x\.1|_c0"
)
_DRESSED_NUMBER = re.compile(r"[<>~≈]? ?[-+]?\d*[.,]?\d+ ?[^\d\s]{1,8}|[<>~≈] ?[\d.,]+")
_CALENDAR_NAME = re.compile(
    r"(?i)y+|year|mm|mo|month|d+|day|doy|h+|hr|hour|mn|min(ute)?|ss|sec(ond)?|week"
)
_RETYPE = " Or declare the column symbolic, or ignore it."


@dataclass(frozen=True)
class TypedColumn:
    """A column once read. `doubt` says why it should be left out unless the user asked for it."""

    type: ColumnType
    values: Floats
    levels: tuple[str, ...] | None = None
    doubt: str | None = None

    @property
    def remedy(self) -> str:
        if self.type == "number":
            return "declare it numeric"
        is_dressed = str(self.doubt).startswith("numbers")
        return "remove that text" if is_dressed else "declare it symbolic"


def read_column(
    frame: pd.DataFrame, name: str, notation: Notation, declared: ColumnType | None = None,
    is_target: bool = False,
) -> TypedColumn:  # fmt: skip
    """In a target, digits are a quantity unless they are plainly a few codes."""
    column = frame[name]
    if declared is None:
        if is_nested(column):
            return TypedColumn("symbol", np.zeros(len(column)), doubt="lists or records")
        declared = _evident_type(column, notation, is_target)
    if declared == "symbol":
        return _symbols(column, notation)
    if declared == "date":
        return TypedColumn("date", readable_days(column, notation, None, _RETYPE))
    parsed = notation.numbers(frame, name, expected=declared == "number")
    if (
        declared is None
        and parsed.stray.any()
        and are_truth_values(notation.cells(column).counts())
    ):
        return _symbols(column, notation)
    if declared is None and parsed.stray.any() and not _has_mere_strays(column, parsed, notation):
        counts = notation.cells(column).counts()
        if _is_mostly_unique(name, counts):
            wordy = sum(" " in text for text in counts) > len(counts) / 2
            doubt = "free text or names" if wordy else "identifiers"
            dressed = [text for text in islice(counts, 200) if _DRESSED_NUMBER.fullmatch(text)]
            if len(dressed) > min(len(counts), 200) / 2:
                doubt = f"numbers with text attached, such as {quote(dressed[0])}"
            return TypedColumn("symbol", np.zeros(len(column)), doubt=doubt)
        return _symbols(column, notation)
    values = refuse_strays(parsed, column, notation, "a number", "" if is_target else _RETYPE)
    if declared:
        return TypedColumn("number", values)
    return TypedColumn("number", values, doubt=_numeric_doubt(column, values, notation))


def _evident_type(column: pd.Series, notation: Notation, is_target: bool) -> ColumnType | None:
    is_stated = column.dtype == "category" or column.name in notation.symbolic
    if is_stated or types.is_bool_dtype(column.dtype):
        return "symbol"
    if _holds_plain_numbers(column, notation):
        return None
    first = _first_texts(column, notation)
    if _holds_codes(column, first, notation, _TARGET_CODES if is_target else limits.LEVELS):
        return "symbol"
    if _holds_a_short_scale(column, first, notation):
        return "symbol"
    return "date" if _holds_dates(column, first, notation, compact=not is_target) else None


def _holds_plain_numbers(column: pd.Series, notation: Notation) -> bool:
    """A quick look, which spares most numeric columns from being read as text."""
    if notation.missing or not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"):
        return False
    return bool((column.to_numpy()[:20].astype(float) < LEAST_COMPACT_DATE).any())


def holds_dates(column: pd.Series, notation: Notation) -> bool:
    if is_nested(column):
        return False
    return _holds_dates(column, _first_texts(column, notation), notation, True)


def refuse_huge(values: Floats, column: pd.Series, notation: Notation) -> None:
    if (huge := np.abs(values) > limits.MAGNITUDE).any():
        row = int(np.argmax(huge))
        raise InputError(
            f"{notation.place(column, row)}: {values[row]:g} is infinite or too large to train on "
            f"(the limit is {limits.MAGNITUDE:g}). Rescale the column, or blank such cells"
            + notation.advice(f", for example with --missing {shell_word(column.iloc[row])}.", ".")
        )


def check_level_count(count: int, name: str) -> None:
    advice = "Group rare levels, or ignore the column."
    limits.check(count, limits.LEVELS, f"Levels of column {quote(name)}", advice)


def _symbols(column: pd.Series, notation: Notation) -> TypedColumn:
    counts = notation.cells(column).counts()
    check_level_count(len(counts), str(column.name))
    levels = find_levels(counts)
    if are_truth_values(counts) and len(spellings := _spellings(counts)) > len(levels):
        notation.say_once(
            f"Column {quote(column.name)} has yes and no in several spellings: "
            f"{listing(spellings, 6)}. They are read as {listing(levels)}."
        )
    if pair := look_alikes(levels):
        notation.say_once(
            f"Column {quote(column.name)} has levels that look alike and are kept apart, such as "
            f"{quote(pair[0])} and {quote(pair[1])}. If they mean the same, spell them one way."
        )
    return TypedColumn("symbol", level_numbers(column, levels, notation).values, levels)


def _spellings(cells: Iterable[str]) -> list[str]:
    return sorted({cell.casefold() for cell in cells} - DOUBTFUL_BLANKS)


def _first_texts(column: pd.Series, notation: Notation) -> list[str]:
    """The first cells that are not blank, however far down they stand."""
    for rows in (200, 20_000, len(column)):
        cells = notation.cells(column.iloc[:rows])
        is_filled = np.array([not is_blank_word(text) for text in cells.texts])
        codes = cells.codes[is_filled[cells.codes]][:200]
        if len(codes) >= 20 or rows >= len(column):
            break
    return [cells.texts[code] for code in codes]


def _holds_codes(column: pd.Series, first: list[str], notation: Notation, most: int) -> bool:
    """No quantity needs a leading zero, so such digits are labels, unless nearly all differ."""
    are_digits = len(set(map(len, first))) == 1 and all(map(str.isdecimal, first))
    if holds_numbers(column) or not are_digits:
        return False
    if _CALENDAR_NAME.fullmatch(str(column.name)):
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


def _holds_a_short_scale(column: pd.Series, first: list[str], notation: Notation) -> bool:
    """Whether a few numbers end in a class, as 0, 1, 2 and 3+ do."""
    if holds_numbers(column) or len(set(first)) > _FEW_VALUES:
        return False
    texts = notation.cells(column).counts()
    return len(texts) <= _FEW_VALUES and any(map(is_open_ended, texts))


def _holds_dates(column: pd.Series, first: list[str], notation: Notation, compact: bool) -> bool:
    if types.is_datetime64_any_dtype(column.dtype):
        return True
    name = str(column.name)
    if compact and are_compact_dates(name, list(dict.fromkeys(first))):
        texts = [text for text in notation.cells(column).counts() if not is_blank_word(text)]
        if are_compact_dates(name, texts):
            notation.say_once(
                f"Column {quote(name)}: {quote(first[0])} is read as a date. If it is none, "
                "declare the column numeric."
            )
            return True
    if holds_numbers(column) or types.is_timedelta64_dtype(column.dtype):
        return False
    dates = sum(math.isnan(parse_number(text, ".")) and looks_like_date(text) for text in first)
    if dates <= len(first) / 2:
        return False
    may_be_elapsed = are_durations(first, or_clocks=True)
    return not (may_be_elapsed and are_durations(notation.cells(column).texts))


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
        "are not numbers, so the column is not read as numeric. If they are blanks, "
        + notation.advice("name them in --missing.", "replace them with NaN.")
    )
    return False


def _is_mostly_unique(name: str, counts: Counter[str]) -> bool:
    if len(counts) == counts.total() and _IDENTIFIER_NAME.fullmatch(name):
        return True
    return len(counts) > _MANY_VALUES and len(counts) > 0.6 * counts.total()


def _numeric_doubt(column: pd.Series, values: Floats, notation: Notation) -> str | None:
    if len(values) < 5 or not np.isfinite(values).all() or (values[:100] % 1).any():
        return None
    name, steps = str(column.name), np.diff(values)
    is_counter, is_identifier = _COUNTER_NAME.fullmatch(name), _IDENTIFIER_NAME.fullmatch(name)
    if is_counter and notation.files:
        # Each file may count its own rows.
        steps = steps[np.diff(column.index // FILE_SPAN) == 0]
    counts_up = values[0] in (0, 1) and len(steps) >= _FEW_VALUES and (steps == 1).all()
    # What counts is written 0, 1, 2. What is written 0.0, 1.0, 2.0 was measured.
    is_measured = isinstance(first := column.iloc[0], str) and not first.strip().isdecimal()
    if counts_up and (is_counter or is_identifier) and not is_measured:
        return ROW_NUMBERS
    if is_identifier and len(np.unique(values)) > 0.95 * len(values):
        return "identifiers"
    return None
