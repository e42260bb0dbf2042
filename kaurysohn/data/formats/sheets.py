"""One sheet of a workbook as rows of text, which are then read as a text file's are."""

import datetime
from collections import deque
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from kaurysohn.columns.notation import as_text
from kaurysohn.columns.schema import fold_name, match_name
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.formats.binary import chunk_rows
from kaurysohn.data.formats.dialects import Dialect, Reading
from kaurysohn.data.formats.doubts import announce_rival
from kaurysohn.data.formats.workbooks import Percentage, Sheet
from kaurysohn.data.layout.block import find_layouts
from kaurysohn.data.layout.body import TAIL_LINES, Piece
from kaurysohn.data.layout.rows import VALUE, Row
from kaurysohn.errors import InputError, listing, quote, suggest
from kaurysohn.support.notices import log

_WINDOW_ROWS = 3000
_TOP_ROWS = 100


class SheetFile:
    def __init__(
        self,
        sheets: Mapping[str, Sheet],
        name: str,
        options: ReadOptions,
        expected: Collection[str],
    ) -> None:
        values = sheets[_choose(sheets, name, options.sheet, expected)].rows()
        rows = (
            Row(number, [_text(value, options.decimal) for value in row])
            for number, row in islice(enumerate(values, 1), options.skip_rows, None)
        )
        self._rows = _without_footer(rows, options.skip_footer or 0)
        self._window: list[Row] = []
        while True:
            size = max(_WINDOW_ROWS, 4 * len(self._window))
            self._window += islice(self._rows, size - len(self._window))
            layouts = find_layouts(self._window, options, expected)
            layout = layouts[0] if layouts else None
            # Two columns of keys and values may be a preamble that goes on.
            if (
                len(self._window) < size
                or (layout and layout.rows and layout.rows[-1].filled > 2)
                or size > 10**5
            ):
                break
        if layout is None:
            raise InputError(f"{name} is empty. It needs a header and rows.")
        self.layout = layout
        is_whole = len(self._window) < size
        last_row = self._window[-1].number + (options.skip_footer or 0) if is_whole else None
        readings = [Reading(each.merit, Dialect(""), each) for each in layouts]
        announce_rival(readings, name, options, last_row, "row")

    def pieces(self, is_clean: object) -> Generator[Piece, None, None]:
        first, step = self.layout.first_number, chunk_rows(self.layout.profile.width)
        waiting: list[Row] = []
        for row in chain((row for row in self._window if row.number >= first), self._rows):
            waiting.append(row)
            if len(waiting) == step + TAIL_LINES:
                yield Piece(waiting[:step])
                del waiting[:step]
        yield Piece(waiting, is_last=True)


def _without_footer(rows: Iterable[Row], count: int) -> Iterator[Row]:
    """Empty rows at the very end are dropped, and not counted."""
    held: deque[Row] = deque()
    last = 0
    for row in (row for row in rows if not row.is_empty):
        held.extend(Row(number, []) for number in range(last + 1, row.number) if last)
        held.append(row)
        last = row.number
        while len(held) > count:
            yield held.popleft()


def _choose(
    sheets: Mapping[str, Sheet], name: str, wanted: str | None, expected: Collection[str]
) -> str:
    """Unless one is named, the first sheet with the most `expected` names near its top."""
    if not sheets:
        raise InputError(f"{name} has no sheet of cells. Give a workbook that holds the table.")
    if wanted is not None:
        numbered = {str(number): title for number, title in enumerate(sheets, 1)}
        if title := match_name(wanted, list(sheets)) or numbered.get(wanted):
            return title
        raise InputError(f"{name} has no sheet {quote(wanted)}. {suggest(wanted, sheets)}")
    tops = {}
    for title, sheet in sheets.items():
        filled = (row for row in sheet.top() if any(cell not in (None, "") for cell in row))
        if sheet.is_visible and (rows := list(islice(filled, _TOP_ROWS))):
            tops[title] = _merit(rows, expected)
    chosen = max(tops or sheets, key=lambda title: tops.get(title, ()))
    if len(tops) > 1:
        log.warning(
            f"{name} has the sheets {listing(tops)}. {quote(chosen)} is read; choose with --sheet."
        )
    return chosen


def _merit(top: list[Sequence[Any]], expected: Collection[str]) -> tuple[int, ...]:
    """Names count most in a header over values. A sheet of contents lists them too."""
    rows = [Row(n, [_text(value, None) for value in row]) for n, row in enumerate(top, 1)]
    width, wanted = max(len(row.cells) for row in rows), set(map(fold_name, expected))
    rows = [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in rows]
    anywhere = len(wanted & {fold_name(cell) for row in rows for cell in row.cells})
    layout = next(iter(find_layouts(rows, ReadOptions(), expected)), None)
    if not (layout and layout.rows and (named := len(wanted & set(map(fold_name, layout.names))))):
        return 0, False, anywhere
    return named, VALUE in layout.profile.kinds, anywhere


def _text(value: Any, decimal: str | None) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = as_text(value)
        # 1.234 would be open to the question of what its mark means; 1.2340 is not.
        text += "0" * (text[-4:-3] == "." and "e" not in text)
        return text.replace(".", decimal or ".") + "%" * isinstance(value, Percentage)
    return "" if value is None else str(value)
