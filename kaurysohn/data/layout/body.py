"""A table's rows as chunks of text columns, with every other line skipped aloud or refused."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kaurysohn.columns.notation import Ending, Notation
from kaurysohn.data.config import WHITESPACE, ReadOptions
from kaurysohn.data.frames import frame_of, text_frame
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.head import announce_head, column_names
from kaurysohn.data.layout.left_out import LeftOut, leave_out
from kaurysohn.data.layout.notes import first_note, is_cut, is_message
from kaurysohn.data.layout.rows import Line, Row, has_comment_mark, lines_of
from kaurysohn.data.layout.totals import Totals
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log

# Notes and totals are looked for among this many last lines.
TAIL_LINES = 1000
# Rows omit their blank last cells if this many do so. Fewer are damaged.
_HABIT_ROWS, _HABIT_SHARE = 3, 0.01


class Piece(NamedTuple):
    """A stretch of a file: its `rows`, or the `columns` of lines that are all clean rows."""

    rows: Sequence[Row] = ()
    columns: Sequence[pa.Array] = ()
    first_number: int = 0
    is_last: bool = False
    # The file's last line has no line end.
    may_be_cut: bool = False


def _sparse_rows(columns: Sequence[pa.Array]) -> set[tuple[str, ...]]:
    """The distinct rows whose later half is blank. Most blocks have none."""
    places = pc.indices_nonzero(pc.equal(columns[-1], ""))
    for column in columns[max(len(columns) // 2, 1) : -1]:
        places = places.filter(pc.equal(column.take(places), "")) if len(places) else places
    return set(zip(*(column.take(places).to_pylist() for column in columns), strict=True))


class Body:
    def __init__(self, layout: Layout, options: ReadOptions, notation: Notation) -> None:
        self.names = column_names(layout, notation.source, notation.delimiter == ",")
        announce_head(layout, options, notation, len(self.names))
        self._layout, self._options, self._notation = layout, options, notation
        self._profile, self._width = layout.profile, len(self.names)
        head = layout.lines[: layout.start]
        self._head = {tuple(line.cells) for line in head if not self._profile.matches(line)}
        if layout.header is not None:
            self._head.add(tuple(layout.lines[layout.header].cells))
        self._head_starts = {cells[0].strip() for cells in self._head}
        self._repeats = LeftOut(notation, "repeating the header.")
        self._comments = LeftOut(notation, "comments.")
        self._messages = LeftOut(notation, "notes, which do not have the shape of a row.")
        self._head_shapes = {(cells[0].strip(), len(cells)) for cells in self._head}
        self._header = () if layout.header is None else layout.lines[layout.header].cells
        self._totals = Totals(layout, notation)
        self._rows = self._empty = self._short = 0
        self._first_short: Row | None = None

    def is_clean(self, columns: Sequence[pa.Array]) -> bool:
        """Whether none of these lines needs a look of its own. They are of the table's width."""
        first = pc.utf8_trim_whitespace(columns[0])
        suspect = pc.or_(
            pc.match_substring_regex(first, "^([#%!]|//)"),
            pc.is_in(first, pa.array(sorted(self._head_starts - {""}), pa.string())),
        )
        if pc.any(suspect).as_py():
            return False
        sparse = (Row(0, list(cells)) for cells in _sparse_rows(columns))
        if any(not row.is_empty and self._is_note(row) for row in sparse):
            return False
        blank = pc.indices_nonzero(pc.equal(first, ""))
        if len(blank):
            rows = zip(*(column.take(blank).to_pylist() for column in columns), strict=True)
            if any(cells in self._head or not "".join(cells).strip() for cells in rows):
                return False
        return all(
            not pc.max(pc.binary_length(column)).as_py() for column in columns[self._width :]
        )

    def frames(self, pieces: Iterable[Piece]) -> Iterator[pd.DataFrame]:
        """There is always one, perhaps empty."""
        for piece in pieces:
            if piece.is_last:
                yield self._last_frame(piece.rows, piece.may_be_cut)
                break
            is_first = not self._rows
            frame = self._quick_frame(piece) if piece.columns else self._frame(piece.rows)
            if self._options.skip_footer is None:
                if is_first and len(frame) and self._totals.leads(frame):
                    frame = self._without_leading_total(frame, 1, 0)
                self._totals.add(frame)
            if len(frame):
                yield frame
        self._repeats.report()
        self._comments.report()
        self._messages.report()
        if self._empty:
            log.info(f"{self._notation.source}: {self._empty:,} empty row(s) skipped.")

    def _quick_frame(self, piece: Piece) -> pd.DataFrame:
        columns, count = list(piece.columns[: self._width]), len(piece.columns[0])
        self._rows += count
        if len(columns) < self._width:
            self._short += count
            cells = [column[0].as_py() for column in columns]
            self._first_short = self._first_short or Row(piece.first_number, cells)
            columns += [pa.repeat("", count)] * (self._width - len(columns))
        return text_frame(columns, self.names, piece.first_number + np.arange(count))

    def _frame(self, rows: Iterable[Row]) -> pd.DataFrame:
        return frame_of([self._fitted(row) for row in rows if self._is_row(row)], self.names)

    def _is_row(self, row: Row) -> bool:
        if row.is_empty:
            # A lone quoted blank is how a table of one column writes a missing value.
            is_blank_cell = self._width == 1 and row.cells == [""]
            self._empty += bool(row.cells) and not is_blank_cell
            return is_blank_cell
        if row.cells[0].strip() in self._head_starts and tuple(row.cells) in self._head:
            self._repeats.add(row)
            return False
        if has_comment_mark(row.cells[0]) and not self._profile.matches(self._line(row)):
            self._comments.add(row)
            return False
        if self._is_note(row):
            self._messages.add(row)
            return False
        return True

    def _is_note(self, row: Row) -> bool:
        width = self._profile.width
        is_full = (
            len(row.cells) in (width, self._width) and "".join(row.cells[width // 2 :]).strip()
        )
        # Only spaces part a message into as many cells as a row has.
        if (is_full and self._notation.delimiter != WHITESPACE) or width == 1:
            return False
        # The keys of the preamble come again where another run of the same table begins.
        key, line = row.cells[0].strip(), self._line(row)
        is_key = key and not is_full and (key, len(row.cells)) in self._head_shapes
        return is_message(line, self._profile) or bool(is_key and not self._profile.recurring(line))

    def _without_leading_total(self, frame: pd.DataFrame, count: int, footer: int) -> pd.DataFrame:
        rows = [Row(number, list(cells)) for number, *cells in frame[:count].itertuples()]
        reason = f"the sum or mean of the rows below. To keep it, give --skip-footer {footer}."
        leave_out(rows, self._notation, reason)
        return frame[count:]

    def _line(self, row: Row) -> Line:
        return lines_of([row], self._options.missing)[0]

    def _fitted(self, row: Row) -> Row:
        self._rows += 1
        lacking = self._width - len(row.cells)
        if lacking > 0:
            if len(row.cells) != self._profile.width and not self._profile.resembles(
                self._line(row)
            ):
                raise self._ragged(row)
            self._short += 1
            self._first_short = self._first_short or row
            return Row(row.number, row.cells + [""] * lacking)
        if lacking and "".join(row.cells[self._width :]).strip():
            raise self._ragged(row)
        return Row(row.number, row.cells[: self._width]) if lacking else row

    def _last_frame(self, rows: Sequence[Row], may_be_cut: bool) -> pd.DataFrame:
        lines, notation = lines_of(rows, self._options.missing), self._notation
        is_guessed, is_whole_table = self._options.skip_footer is None, not self._rows
        may_be_cut = (
            may_be_cut and is_guessed and bool(lines) and lines[-1].number == rows[-1].number
        )
        if may_be_cut and is_cut(lines[-1], lines[:-1][-200:], self._width):
            reason = "cut off, since it is short and has no line end. To keep it, end the line."
            leave_out([lines.pop()], notation, reason)
            rows = rows[:-1]
        notes = len(lines)
        if is_guessed:
            rows_seen = filter(self._profile.resembles, self._layout.rows)
            counts = Counter(len(line.cells) for line in rows_seen)
            widths = {self._width, self._profile.width, *(w for w, n in counts.items() if n > 2)}
            notes = first_note(lines, self._profile, widths, self._header)
        end = lines[notes].number if notes < len(lines) else math.inf
        if notes:
            last_line = lines[-1].number + (self._options.skip_footer or 0)
            notation.ending = Ending(lines[notes - 1].number, last_line)
        frame = self._frame(row for row in rows if row.number < end)
        # A file that goes on after a short last row was not cut off there.
        self._settle_short_rows(lines[notes - 1].number if 0 < notes < len(lines) else None)
        kept = set(frame.index)
        last = [line for line in lines if line.number in kept]
        if is_guessed and len(last) == len(frame) and (count := self._totals.count(frame, last)):
            reason = "the sum or mean of the rows above. To keep it, give --skip-footer"
            leave_out(last[-count:], notation, f"{reason} {lines[-1].number - last[-1].number}.")
            frame = frame.iloc[:-count]
        elif (
            is_guessed
            and is_whole_table
            and len(last) == len(frame)
            and (count := self._totals.count(frame[::-1], last[::-1]))
        ):
            frame = self._without_leading_total(frame, count, lines[-1].number - last[-1].number)
        reason = "notes under the table. If that is wrong, give --skip-footer with their number."
        leave_out(lines[notes:], notation, reason)
        return frame

    def _settle_short_rows(self, excused: int | None) -> None:
        if (row := self._first_short) is None:
            return
        is_habit = (
            self._short >= max(_HABIT_ROWS, _HABIT_SHARE * self._rows) or row.number == excused
        )
        seen = [line for line in self._layout.rows if self._profile.resembles(line)]
        filled = sum(bool("".join(line.cells[len(row.cells) :]).strip()) for line in seen)
        # With a few rows, the columns that they lack must be blank in most rows that have them.
        if not is_habit and (filled > len(seen) / 2 or len(row.cells) < self._width / 2):
            raise self._ragged(row)
        log.warning(
            f"{self._notation.source}: {self._short:,} row(s), from {self._notation.row_word} "
            f"{row.number} on, have fewer than {self._width} cells. Their last cells are read as "
            "blanks."
        )

    def _ragged(self, row: Row) -> InputError:
        notation = self._notation
        advice = "Mend or remove the row, and quote cells that hold the delimiter."
        advice += notation.footer_advice(row.number)
        if self._rows <= 2:
            advice += " If the table starts elsewhere, give --skip-rows, or name the --delimiter."
        return InputError(
            f"{notation.source}, {notation.row_word} {row.number}: the row has {len(row.cells)} "
            f"cell(s), but the table has {self._width} column(s). {advice}"
        )
