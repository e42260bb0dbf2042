"""Reading a column as numbers, dates or text, in the way that its table writes them."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api import types

from kaurysohn.columns import quick
from kaurysohn.columns.date_order import OrderEvidence, order_evidence
from kaurysohn.columns.durations import are_durations, parse_duration
from kaurysohn.columns.levels import DOUBTFUL_BLANKS
from kaurysohn.columns.numbers import decimal_evidence, parse_bound, parse_number
from kaurysohn.columns.schema import Column
from kaurysohn.columns.stamps import are_dotted_times, parse_time, serial_seconds
from kaurysohn.columns.zones import Times, on_training_clock
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

_BLANKS = frozenset(
    {"", "n/a", "#n/a", "#na", "n.a.", "nan", "-nan", "nat", "null", "(null)", "<na>", "\\n"}
    | {"?", ".", "--", "\u2013", "\u2014", "(blank)", "<null>"}
    # Spreadsheets' error values, in English and in some languages that translate them.
    | {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#error!"}
    | {"#nv", "#wert!", "#bezug!", "#zahl!", "#valeur!", "#nom?", "#nombre!", "#n/d", "#valor!"}
    | {"#¡div/0!", "#¡valor!", "#¡ref!", "#valore!", "#дел/0!", "#н/д", "#знач!", "err:502"}
)
_BLANK_NUMBERS = (
    DOUBTFUL_BLANKS | {"missing", "nil", ":", "..", "...", "---"} | {"*" * n for n in range(3, 13)}
)
_FLAGGED = re.compile(r"(:|[-+]?[\d.,]+) +([bcdefnprsuz]{1,3})")
# A stray cell or a ragged row this near the end may be the start of a footer.
_FOOTER_HINT_LINES = 5
# In a table of many files, a row's label is its file's number times this, plus its line.
FILE_SPAN = 2**40
# For a cell such as 1,234, the decimal marks that are proved outside its column.
MarksElsewhere = Callable[[str], set[str]]


class Cells(NamedTuple):
    """A column as its distinct texts, '' for a blank, and each row's index into them."""

    texts: list[str]
    codes: Ints

    def counts(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        rows = np.bincount(self.codes, minlength=len(self.texts)).tolist()
        for text, count in zip(self.texts, rows, strict=True):
            if text and count:
                counts[text] += count
        return counts


class Parsed(NamedTuple):
    """Values, NaN where blank or unreadable; `stray` marks the unreadable ones."""

    values: Floats
    stray: Mask


class Ending(NamedTuple):
    """The line numbers of a table's last row, and of its file's last line."""

    last_row: int
    last_line: int


def as_text(value: Any) -> str:
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 1e16:
        return str(int(value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value).strip()


def holds_numbers(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) and not types.is_bool_dtype(column.dtype)


@dataclass
class Notation:
    """One table's conventions. What is guessed for a column is kept for its later chunks."""

    source: str = ""
    files: tuple[str, ...] = ()
    row_word: str = "row"
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    decimals: dict[str, str] = field(default_factory=dict)
    date_orders: dict[str, str] = field(default_factory=dict)
    zones: dict[str, tuple[str, ...]] = field(default_factory=dict)
    # Columns that the file itself declares to be levels, and its end once that is read.
    symbolic: Collection[str] = ()
    ending: Ending | None = None
    percentages: set[str] = field(default_factory=set)
    elapsed: set[str] = field(default_factory=set)
    _said: set[str] = field(default_factory=set)

    def place(self, column: pd.Series, position: int) -> str:
        source, line = self.file_and_line(column.index[position])
        row = f"{self.row_word} {line}, column {quote(column.name)}"
        return f"{source}, {row}" if source else row

    def file_and_line(self, label: Any) -> tuple[str, Any]:
        if not self.files:
            return self.source, label
        return self.files[label // FILE_SPAN], label % FILE_SPAN

    def names_in(self, frame: pd.DataFrame) -> list[str]:
        """The table's columns, of which a chunk of many files may lack some."""
        return list(frame.columns)

    def copy_for(self, frame: pd.DataFrame) -> Self:
        """For reading these rows on their own, with no effect on how others are read."""
        return deepcopy(self)

    def advice(self, with_flags: str, in_python: str) -> str:
        """Flags help only with a file."""
        return with_flags if self.source else in_python

    def footer_advice(self, number: int) -> str:
        if self.ending is None or self.ending.last_row - number >= _FOOTER_HINT_LINES:
            return ""
        lines = self.ending.last_line - number + 1
        return f" If the table ends above it, give --skip-footer {lines}."

    def cells(self, column: pd.Series, keep: Collection[str] = ()) -> Cells:
        """Texts in `keep` are real values even if they spell a blank."""
        try:
            index, distinct = pd.factorize(column)
        except TypeError:
            index, distinct = pd.factorize(column.map(str))
        texts = [as_text(value) for value in distinct.tolist()]
        texts = ["" if self._is_blank(text) and text not in keep else text for text in texts]
        return Cells([*texts, ""], np.where(index < 0, len(texts), index))

    def numbers(self, frame: pd.DataFrame, name: str, expected: bool = False) -> Parsed:
        """Elapsed times are seconds. Where numbers are `expected`, so is a column of 12:30s."""
        return self.column_numbers(frame[name], expected, lambda _: self.proven_marks(frame))

    def column_numbers(self, column: pd.Series, expected: bool, marks: MarksElsewhere) -> Parsed:
        name = str(column.name)
        if types.is_complex_dtype(column.dtype):
            raise InputError(f"Complex data not supported: split column {quote(name)} in two.")
        if types.is_timedelta64_dtype(column.dtype):
            column = column.dt.total_seconds()
        if types.is_numeric_dtype(column.dtype):
            values = column.to_numpy(dtype=float, na_value=np.nan)
            return Parsed(self._without_codes(values), np.zeros(len(column), dtype=bool))
        if (plain := self._plain_numbers(column, marks)) is not None:
            return Parsed(self._without_codes(plain), np.zeros(len(column), dtype=bool))
        cells = self.cells(column)
        decimal = self._decimal(column, cells.texts, marks)
        self._note_elapsed(name, cells.texts, expected)
        values = np.array([parse_number(text, decimal) for text in cells.texts])
        if name in self.elapsed and (unread := np.flatnonzero(np.isnan(values))).size:
            values[unread] = [parse_duration(cells.texts[place]) for place in unread]
        self._note_percentages(name, cells.texts, values)
        self._read_bounds(name, cells.texts, values, decimal, expected)
        parsed = _by_row(cells, self._flagged_numbers(name, cells.texts, values, decimal))
        return Parsed(self._without_codes(parsed.values), parsed.stray)

    def days(self, column: pd.Series, trained: Column | None = None) -> Parsed:
        """Days since 1970 on the local clock: that of the `trained` column, if there is one."""
        times, stray = self.times(column, trained)
        if trained is None:
            self.zones[str(column.name)] = times.zones
            return Parsed(times.clock / 86400, stray)
        clock, guess = on_training_clock(times, trained.zones)
        if guess:
            self.say_once(f"Column {quote(column.name)} {guess}.")
        return Parsed(clock / 86400, stray)

    def say_once(self, notice: str) -> None:
        """Every chunk of a table may give the same notice."""
        if notice not in self._said:
            self._said.add(notice)
            log.warning(notice)

    def times(self, column: pd.Series, trained: Column | None) -> tuple[Times, Mask]:
        """As they are written, and which cells are no times."""
        none = np.zeros(len(column), dtype=bool)
        if types.is_datetime64_any_dtype(column.dtype):
            return Times.of(column), none
        if (plain := self.iso_seconds(column)) is not None:
            return Times(plain, np.full(len(plain), np.nan)), none
        cells, name = self.cells(column), str(column.name)
        order = self.date_orders.get(name)
        order = order or self._date_order(column, cells, trained.date_order if trained else None)
        if order:
            self.date_orders[name] = order
        clock, offsets = np.array([parse_time(text, order) for text in cells.texts]).T
        serials = clock.copy()
        for place in np.flatnonzero(np.isnan(clock)):
            serials[place] = serial_seconds(cells.texts[place])
        if (np.isnan(clock) & ~np.isnan(serials)).any():
            self.say_once(
                f"Column {quote(name)} has numbers for dates. They are read as Excel's, where "
                "45292 is 2024-01-01."
            )
        parsed = _by_row(cells, serials)
        return Times(parsed.values, offsets[cells.codes]), parsed.stray

    def iso_seconds(self, column: pd.Series) -> Floats | None:
        texts = None if self.missing else quick.text_array(column)
        return None if texts is None else quick.iso_seconds(texts)

    def _date_order(self, column: pd.Series, cells: Cells, usual: str | None) -> str | None:
        """The `usual` one settles dates that read several ways."""
        if usual == "hms" if usual else are_dotted_times(str(column.name), cells.texts):
            return "hms"
        if (found := order_evidence(cells.texts)) is None:
            return self.date_order or usual
        # Only a year of two digits can be taken for another field.
        if self.date_order and (self.date_order != "ymd" or found.has_short_years):
            return self.date_order
        if usual in found.possible:
            is_contradicted = found.runs_evenly and found.likeliest != usual
            found = found._replace(
                likeliest=usual, rival=found.likeliest if is_contradicted else None
            )
        place = self.place(column, int(np.argmax(cells.codes == cells.texts.index(found.example))))
        if found.is_open:
            raise InputError(
                f"{place}: the date {quote(found.example)} may have the day or the month first. "
                + self.advice(
                    f"Say which with {_order_flags(found)}, or write the dates as 2024-01-31.",
                    "Convert the column with pandas.to_datetime and its format.",
                )
            )
        if found.likeliest and found.rival:
            self.say_once(
                f"{place}: {quote(found.example)} is read as {_in_words(found.likeliest)}. If it "
                f"is {_in_words(found.rival)}, "
                + self.advice(
                    f"give --date-order {found.rival}.", "convert it with pandas.to_datetime."
                )
            )
        return found.likeliest

    def _note_elapsed(self, name: str, texts: list[str], expected: bool) -> None:
        if name not in self.elapsed and are_durations(texts, or_clocks=expected):
            self.elapsed.add(name)
            log.info(f"Column {quote(name)} holds elapsed times. They are read as seconds.")

    def _is_blank(self, text: str) -> bool:
        return text in self.missing or (text.casefold() in _BLANKS and text not in self.levels)

    def _note_percentages(self, name: str, texts: list[str], values: Floats) -> None:
        if not any("%" in text for text in compress(texts, ~np.isnan(values))):
            return
        self.percentages.add(name)
        if bare := [text for text in compress(texts, np.abs(values) > 0) if "%" not in text]:
            self.say_once(
                f"Column {quote(name)} has percentages, and numbers with no percent sign. Those "
                f"are read as percentages too, such as {quote(bare[0] + '%')} for {quote(bare[0])}."
            )

    def _plain_numbers(self, column: pd.Series, marks: MarksElsewhere) -> Floats | None:
        if (texts := quick.text_array(column)) is None:
            return None
        blanks = _BLANK_NUMBERS | (_BLANKS - set(map(str.casefold, self.levels)))
        return quick.plain_numbers(
            texts, blanks, lambda: self._decimal(column, quick.telling_cells(texts), marks)
        )

    def _without_codes(self, values: Floats) -> Floats:
        """A number that means a blank does so however it is written: -999 or -999.0."""
        codes = [parse_number(text, ".") for text in self.missing]
        return np.where(np.isin(values, codes), np.nan, values) if codes else values

    def _read_bounds(
        self, name: str, texts: list[str], values: Floats, decimal: str, expected: bool
    ) -> None:
        """Fills in cells such as <0.5 and >20, in a column that has plain numbers too."""
        unread = np.flatnonzero(np.isnan(values))
        if not expected and len(unread) == len(values):
            return
        values[unread] = [parse_bound(texts[place], decimal) for place in unread]
        for place in unread[~np.isnan(values[unread])][:1]:
            self.say_once(
                f"Column {quote(name)} has bounds among its numbers. Each is read as the nearest "
                f"number that it allows, such as {values[place]:.12g} for {quote(texts[place])}."
            )

    def _flagged_numbers(self, name: str, texts: list[str], values: Floats, decimal: str) -> Floats:
        """Statistics offices put letters after a figure, such as 'e' for estimated."""
        unread = [at for at in np.flatnonzero(np.isnan(values)) if not is_blank_word(texts[at])]
        matches = [_FLAGGED.fullmatch(texts[place]) for place in unread[:1]]
        if not all(matches) or not unread:
            return values
        found = {place: match for place in unread if (match := _FLAGGED.fullmatch(texts[place]))}
        letters = {match[2] for match in found.values()}
        # Where every number has the same letter, that is a unit.
        is_a_unit = len(letters) < 2 and np.isnan(values).all() and len(found) > 2
        if len(found) < len(unread) or is_a_unit:
            return values
        for place, match in found.items():
            values[place], texts[place] = parse_number(match[1], decimal), match[1]
        self.say_once(
            f"Column {quote(name)}: letters after numbers, such as {listing(sorted(letters), 5)}, "
            "are taken for flags and dropped."
        )
        return values

    def _decimal(self, column: pd.Series, texts: Any, marks: MarksElsewhere) -> str:
        name = str(column.name)
        if known := self.decimal or self.decimals.get(name):
            return known
        mark, ambiguous = decimal_evidence(texts)
        if mark is None and ambiguous is not None:
            mark = self._settle_decimal(column, ambiguous, marks(ambiguous))
        if mark:
            self.decimals[name] = mark
        return mark or "."

    def _settle_decimal(self, column: pd.Series, cell: str, marks: set[str]) -> str:
        """Decide on a column of cells like 1,234 from the `marks`, else the delimiter."""
        if len(marks) == 1:
            return min(marks)
        if "." in cell and self.delimiter != ";":
            return "."
        if self.delimiter == ",":
            self.say_once(
                f"Column {quote(column.name)}: the comma in {quote(cell)} is read as a thousands "
                'separator. If it is a decimal comma, give --decimal ",".'
            )
            return "."
        row = int(np.argmax(column.map(as_text) == cell))
        raise InputError(
            f"{self.place(column, row)}: the mark in {quote(cell)} may be a decimal mark or "
            "a thousands separator. "
            + self.advice(
                'Say which mark is decimal with --decimal "." or --decimal ",".',
                "Convert the column to numbers.",
            )
        )

    def proven_marks(self, frame: pd.DataFrame) -> set[str]:
        marks = set(self.decimals.values())
        for _, column in frame.head(500).items() if not marks else ():
            mark, _ = decimal_evidence(cell for cell in column if isinstance(cell, str))
            marks |= {mark} if mark else set()
        return marks


def _order_flags(found: OrderEvidence) -> str:
    return " or ".join(f"--date-order {order}" for order in found.possible)


def _in_words(order: str) -> str:
    return ", ".join({"d": "day", "m": "month", "y": "year"}[letter] for letter in order)


def _by_row(cells: Cells, values: Floats) -> Parsed:
    """From the value of each distinct text."""
    filled = np.array([t != "" and t.casefold() not in _BLANK_NUMBERS for t in cells.texts])
    return Parsed(values[cells.codes], (np.isnan(values) & filled)[cells.codes])


def is_blank_word(text: str) -> bool:
    return text.casefold() in _BLANKS or text.casefold() in _BLANK_NUMBERS
