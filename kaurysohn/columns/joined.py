"""A column of many files: each file's cells are read in its own notation, and the values joined.

Only where a file leaves its notation open do the files that are written like it have a say.
"""

import re
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Self

import numpy as np
import pandas as pd
from pandas.api import types

from kaurysohn.columns.date_order import order_evidence
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.notation import FILE_SPAN, Notation, Parsed
from kaurysohn.columns.numbers import decimal_evidence
from kaurysohn.columns.schema import Column
from kaurysohn.columns.zones import Times, on_one_clock
from kaurysohn.errors import InputError, quote
from kaurysohn.support.arrays import Ints, Mask

# A file's delimiter, and the mark between the fields of its dates.
_Style = tuple[str | None, str]


@dataclass(frozen=True)
class _Share:
    """The `rows` of a column that one file gave, their `cells`, and the file's notation."""

    rows: Ints
    cells: pd.Series
    notation: Notation


@dataclass
class JoinedNotation(Notation):
    """`by_file` has the notation of each file that has been opened, and `columns` all their names.

    The `partitions` are stated by folders, and so are written in no file's notation.
    """

    by_file: dict[int, Notation] = field(default_factory=dict)
    columns: dict[str, None] = field(default_factory=dict)
    partitions: frozenset[str] = frozenset()

    def add_file(self, number: int, notation: Notation, columns: list[str]) -> None:
        self.by_file[number], self.row_word = notation, notation.row_word
        self.columns |= dict.fromkeys(columns)
        self.symbolic = {*self.symbolic, *notation.symbolic}

    def names_in(self, frame: pd.DataFrame) -> list[str]:
        return list(dict.fromkeys([*frame.columns, *self.columns]))

    def copy_for(self, frame: pd.DataFrame) -> Self:
        numbers = np.unique(frame.index // FILE_SPAN).tolist()
        return deepcopy(replace(self, by_file={number: self.by_file[number] for number in numbers}))

    def place(self, column: pd.Series, position: int) -> str:
        return self._of_file(column.index[position] // FILE_SPAN).place(column, position)

    def numbers(self, frame: pd.DataFrame, name: str, expected: bool = False) -> Parsed:
        column, was_elapsed = frame[name], name in self.elapsed
        if types.is_numeric_dtype(column.dtype) or name in self.partitions or frame.empty:
            return self.column_numbers(column, expected, lambda _: {"."})
        marks_of_like_files = cache(partial(self._marks_of_files, column))

        def marks(share: _Share, cell: str) -> set[str]:
            rows = frame.iloc[share.rows].drop(columns=list(self.partitions), errors="ignore")
            if of_the_file := share.notation.proven_marks(rows):
                return of_the_file
            # Other files can show that a mark is decimal, but never that it is not.
            borrowed = marks_of_like_files(share.notation.delimiter)
            return borrowed if all(mark in cell for mark in borrowed) else set()

        values, stray = np.empty(len(column)), np.empty(len(column), dtype=bool)
        for share in self._shares(column):
            parsed = share.notation.column_numbers(share.cells, expected, partial(marks, share))
            values[share.rows], stray[share.rows] = parsed
        if name in self.elapsed and not was_elapsed and stray.any():
            # The first files' elapsed times were all short enough to be times of day.
            return self.numbers(frame, name, expected)
        return Parsed(values, stray)

    def _marks_of_files(self, column: pd.Series, delimiter: str | None) -> set[str]:
        """The decimal marks of this column in the files that have this delimiter."""
        alike = (each for each in self.by_file.values() if each.delimiter == delimiter)
        marks = {each.decimals.get(str(column.name)) for each in alike}
        for share in self._shares(column):
            if share.notation.delimiter == delimiter:
                marks.add(decimal_evidence(self.cells(share.cells).texts)[0])
        return {mark for mark in marks if mark}

    def times(self, column: pd.Series, trained: Column | None) -> tuple[Times, Mask]:
        is_typed = types.is_datetime64_any_dtype(column.dtype)
        is_iso = not is_typed and self.iso_seconds(column) is not None
        if is_typed or is_iso or column.name in self.partitions or column.empty:
            return super().times(column, trained)
        name, shares = str(column.name), list(self._shares(column))
        if not self.date_order:
            self._borrow_orders(column, shares, trained)
        clock, offsets = np.empty((2, len(column)))
        stray, by_source = np.empty(len(column), dtype=bool), {}
        for share in shares:
            times, stray[share.rows] = share.notation.times(share.cells, trained)
            clock[share.rows], offsets[share.rows] = times.clock, times.offsets
            by_source[share.notation.source] = times
            if order := share.notation.date_orders.get(name):
                self.date_orders.setdefault(name, order)
        if trained is not None:
            return Times(clock, offsets), stray
        joined, notice = on_one_clock(Times(clock, offsets), by_source)
        if notice:
            self.say_once(f"Column {quote(name)} {notice}.")
        return joined, stray

    def _borrow_orders(
        self, column: pd.Series, shares: list[_Share], trained: Column | None
    ) -> None:
        """A file of a few days may not show the order of its dates, while all such files do."""
        name = str(column.name)
        proved: dict[_Style, dict[str, str]] = {}
        unproved: dict[_Style, list[_Share]] = {}
        for share in shares:
            if not (found := order_evidence(self.cells(share.cells).texts)):
                continue
            style = share.notation.delimiter, re.sub(r"\d", "", found.example)[0]
            order = share.notation.date_orders.get(name)
            order = order or (None if found.rival else found.likeliest)
            if order:
                proved.setdefault(style, {}).setdefault(order, share.notation.source)
            elif not (trained and trained.date_order in found.possible):
                unproved.setdefault(style, []).append(share)
        for style, open_shares in unproved.items():
            orders = proved.get(style, {})
            if len(orders) > 1:
                first, second, *_ = orders.values()
                raise InputError(
                    f"Column {quote(name)} has the day and the month in one order in {first}, and "
                    f"in another in {second}. The dates of {open_shares[0].notation.source} fit "
                    "both. Write those as 2024-01-31."
                )
            if not orders:
                together = replace(open_shares[0].notation, date_orders={})
                together.times(pd.concat([share.cells for share in open_shares]), trained)
                orders = dict.fromkeys(together.date_orders.values(), "")
            for order in orders:
                for share in open_shares:
                    share.notation.date_orders[name] = order

    def _of_file(self, number: int) -> Notation:
        """It keeps its guesses in the file's notation, and shares the rest with the table's."""
        return replace(
            self.by_file[number], files=self.files, missing=self.missing, ending=None,
            percentages=self.percentages, elapsed=self.elapsed, _said=self._said,
        )  # fmt: skip

    def _shares(self, column: pd.Series) -> Iterator[_Share]:
        numbers = column.index.to_numpy() // FILE_SPAN
        order = np.argsort(numbers, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            is_unbroken = rows[-1] - rows[0] == len(rows) - 1
            cells = column.iloc[rows[0] : rows[-1] + 1] if is_unbroken else column.iloc[rows]
            if cells.dtype == object:
                # Joining files of different types made objects of their cells.
                cells = plain_frame(cells.to_frame())[column.name]
            yield _Share(rows, cells, self._of_file(int(numbers[rows[0]])))
