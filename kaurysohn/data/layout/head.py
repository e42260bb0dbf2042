"""A table's column names, and what is said of the lines above its rows."""

import re
from collections import Counter
from collections.abc import Sequence

from kaurysohn.columns.notation import Notation
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.frames import unique_names
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.left_out import leave_out
from kaurysohn.data.layout.rows import WORD, Line
from kaurysohn.errors import InputError, listing
from kaurysohn.support.notices import log

_SHORT_TABLE = 300


def column_names(layout: Layout, source: str, is_comma_separated: bool) -> list[str]:
    """One for each column. Separators at the end of every line make no column."""
    names, rows = list(layout.names), [row for row in layout.rows if layout.profile.resembles(row)]
    width = layout.profile.width
    if layout.header is None:
        # Rows may omit their blank last cells, so the widest that recur give the width.
        counts = Counter(len(line.cells) for line in rows)
        names = [""] * max([width, *(cells for cells, count in counts.items() if count > 2)])
    elif len(names) < width and is_comma_separated and _may_be_split(rows, len(names)):
        raise InputError(
            f"{source} has {len(names)} names over {width} cells. Its numbers seem to have decimal "
            "commas, which the delimiter has split. Save it with semicolons between the cells, or "
            "with decimal points. If the first cells label the rows, give that column a name."
        )
    elif len(names) == width - 1 and _has_row_names(rows):
        log.warning(
            f"{source}: the header has no name for the first column, which labels the rows."
        )
        names.insert(0, "")
    # With no header to go by, columns that are blank in the first rows may yet be filled.
    least = 1 if layout.header is not None or len(rows) < _SHORT_TABLE else max(len(names) - 1, 1)
    while len(names) > least and not names[-1]:
        if any("".join(line.cells[len(names) - 1 :]).strip() for line in rows):
            break
        names.pop()
    return unique_names(names, source)


def _may_be_split(rows: Sequence[Line], names: int) -> bool:
    """Whether the cells that have no name may be the decimals of the cells before them."""
    if not rows or any(
        re.fullmatch(r"\s*-?\d*\.\d+\s*", cell) for row in rows for cell in row.cells
    ):
        return False
    columns = [
        [cell.strip() for cell in column]
        for column in zip(*(row.cells for row in rows), strict=False)
    ]
    are_whole = [all(re.fullmatch(r"-?\d+", cell) for cell in column) for column in columns]
    decimals = [
        column
        for column, follows_whole in zip(columns[1:], are_whole, strict=False)
        if follows_whole and all(map(str.isdecimal, column))
    ]
    if len(decimals) < len(columns) - names or len(columns) <= names:
        return False
    if any(re.match(r"0\d", cell) for column in decimals for cell in column):
        return True
    # R labels its rows with words, or by counting them.
    is_count = columns[0] in ([str(first + n) for n in range(len(rows))] for first in (0, 1))
    return not (
        _has_row_names(rows) and len(columns) == names + 1 and (is_count or not are_whole[0])
    )


def _has_row_names(rows: Sequence[Line]) -> bool:
    labels = [line.cells[0].strip() for line in rows]
    are_words = all(line.kinds[0] == WORD for line in rows)
    are_counts = all(map(str.isdecimal, labels)) and sorted(labels, key=int) == labels
    is_filled = any(line.cells[-1].strip() for line in rows)
    return (are_words or are_counts) and is_filled and len(set(labels)) == len(labels) > 2


def announce_head(layout: Layout, options: ReadOptions, notation: Notation, width: int) -> None:
    lines, header, word = layout.lines, layout.header, notation.row_word
    reason = "a preamble. If the table starts there, give --skip-rows with the lines above it."
    leave_out(lines[: layout.start if header is None else header], notation, reason)
    if header is not None:
        if lines[header].is_comment and layout.names[0] != lines[header].cells[0].strip():
            log.warning(
                f"{notation.source}, {word} {lines[header].number}: the names are taken from this "
                f"comment, as {listing(layout.names, 6)}. If they are none, give --no-header."
            )
        leave_out(
            lines[header + 1 : layout.start], notation, "units or other notes on the columns."
        )
    elif options.header is None and not options.names:
        unfit = " The line above the rows does not fit the columns." if layout.start else ""
        advice = "" if layout.start else f" If {word} {lines[0].number} is a header, give --header."
        log.warning(
            f"{notation.source} seems to have no header, so columns are named by position: "
            f"column_1 to column_{width}.{unfit}{advice}"
        )
