"""Finding the table among rows of cells: titles, the header, empty and ragged rows."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from kaurysohn.columns.dates import looks_like_date
from kaurysohn.columns.notation import is_blank_word
from kaurysohn.columns.numbers import parse_number
from kaurysohn.columns.schema import fold_name
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.delimited import Row
from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.notices import log

CHUNK_CELLS = 400_000
_SAMPLE_ROWS = 200
_TITLE_ROWS = 20


def positional_name(position: int) -> str:
    return f"column_{position + 1}"


def check_names(names: list[str], place: str) -> None:
    limits.check(len(names), limits.COLUMNS, f"Columns in {place}", "Is the table on its side?")
    name, count = Counter(names).most_common(1)[0] if names else ("", 0)
    if count > 1:
        columns = " and ".join(str(i + 1) for i, other in enumerate(names) if other == name)
        raise InputError(
            f"{place}: the name {quote(name)} is duplicated, in columns {columns}. Rename all but "
            "one. If this row is not the header, give --no-header or --skip-rows."
        )


class Layout:
    """`expected` names help to tell a header from a row of words."""

    def __init__(
        self, rows: Iterator[Row], source: str, word: str, options: ReadOptions,
        expected: Collection[str] = (),
    ) -> None:  # fmt: skip
        self._source, self._word = source, word
        self._empty_rows = 0
        rows = self._without_empty(rows)
        sample = list(islice(rows, _SAMPLE_ROWS))
        if not sample:
            raise InputError(f"{source} is empty. It needs a header and rows.")
        widest = max(len(cells) for _, cells in sample)
        limits.check(widest - 1, limits.COLUMNS, f"Columns in {source}", "Is it on its side?")
        if options.skip_rows is None:
            sample = self._without_titles(sample, expected)
        number, first = sample[0]
        self.has_header = options.header
        if self.has_header is None:
            self.has_header = _is_header(first, [cells for _, cells in sample[1:]], expected)
            if not self.has_header:
                log.warning(
                    f"{source} seems to have no header, so columns are named by position: "
                    f"column_1 to column_{len(first)}. If {word} {number} is one, give --header."
                )
        given = [" ".join(cell.split()) if self.has_header else "" for cell in first]
        self._header = first if self.has_header else None
        while self.has_header and not given[-1] and _is_unused(len(given) - 1, sample):
            given.pop()
        self.names = [name or positional_name(i) for i, name in enumerate(given)]
        check_names(self.names, f"{source}, {word} {number}")
        self._rows = chain(sample[int(self.has_header) :], rows)

    def frames(self) -> Iterator[pd.DataFrame]:
        """Chunks of texts, indexed by line number. There is always one, perhaps empty."""
        rows, size = self._body(), max(100, CHUNK_CELLS // len(self.names))
        chunk = list(islice(rows, size))
        while True:
            cells = np.array([cells for _, cells in chunk], dtype=object)
            cells = cells.reshape(len(chunk), len(self.names))
            yield pd.DataFrame(cells, [number for number, _ in chunk], self.names, dtype=object)
            if not (chunk := list(islice(rows, size))):
                break
        if self._empty_rows:
            log.info(f"{self._source}: {self._empty_rows:,} empty row(s) skipped.")

    def _without_empty(self, rows: Iterator[Row]) -> Iterator[Row]:
        widest = 0
        for number, cells in rows:
            # A lone quoted blank is how a table of one column writes a missing value.
            if any(map(str.strip, cells)) or (widest == 1 and cells == [""]):
                widest = max(widest, len(cells))
                yield number, cells
            else:
                self._empty_rows += bool(cells)

    def _body(self) -> Iterator[Row]:
        width = len(self.names)
        for number, cells in self._rows:
            if cells == self._header:
                log.warning(f"{self._place(number)} repeats the header and is skipped.")
            elif len(cells) == width:
                yield number, cells
            elif len(cells) > width and not any(map(str.strip, cells[width:])):
                yield number, cells[:width]
            elif not cells[0].startswith("#"):
                raise self._ragged(number, len(cells), width)

    def _without_titles(self, sample: list[Row], expected: Collection[str]) -> list[Row]:
        body = [cells for _, cells in sample if not cells[0].startswith("#")] or [sample[-1][1]]
        # On a tie the later rows decide, since titles come first.
        width = Counter(len(cells) for cells in reversed(body)).most_common(1)[0][0]
        filled = sorted(_filled(cells) for cells in body if len(cells) == width)
        usual = filled[len(filled) // 2]
        named = _row_of_names(sample, width, expected)
        for position, (number, cells) in enumerate(sample):
            below = [row for _, row in sample[position + 1 :]]
            if position < named:
                continue
            if cells[0].startswith("#") and below:
                uncommented = (
                    cells[1:] if len(cells) > width else [cells[0].lstrip("# "), *cells[1:]]
                )
                is_last = not below[0][0].startswith("#") and len(uncommented) == width
                if not (is_last and not _is_header(below[0], below[1:], ()) and _filled(cells) > 1):
                    continue
                keep_mark = len(cells) == width and not cells[0].startswith("# ")
                cells = cells if keep_mark else uncommented
            elif below and _is_title(cells, below, usual):
                continue
            if position:
                log.warning(
                    f"{self._source}: the table starts at {self._word} {number}, and what is above "
                    "is skipped as a title. If that is wrong, give --skip-rows."
                )
            return [(number, cells), *sample[position + 1 :]]
        return sample

    def _place(self, number: int) -> str:
        return f"{self._source}, {self._word} {number}"

    def _ragged(self, number: int, cells: int, width: int) -> InputError:
        return InputError(
            f"{self._place(number)}: the row has {cells} cell(s), but the table has {width} "
            "column(s). Mend or remove the row, and quote cells that hold the delimiter. If the "
            "table's start or delimiter was guessed wrong, give --skip-rows or --delimiter."
        )


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _row_of_names(sample: list[Row], width: int, expected: Collection[str]) -> int:
    """The first full row near the top that holds the most expected names, or else 0."""
    folded = {fold_name(name) for name in expected if not _is_value(name)}
    counts = [
        len(folded & {fold_name(cell.strip("# ")) for cell in cells}) * (len(cells) >= width)
        for _, cells in sample[:_TITLE_ROWS]
    ]
    best = counts.index(max(counts))
    # A name that recurs below is a level, and rows of numbers above it are data.
    is_sure = max(counts) not in counts[best + 1 :] or max(counts) > 1
    above = (cells for _, cells in sample[:best] if len(cells) == width)
    return best if is_sure and all(sum(map(_is_value, own)) <= width / 2 for own in above) else 0


def _is_unused(position: int, sample: list[Row]) -> bool:
    """Whether a trailing delimiter on the header alone made this column."""
    return len(sample) > 1 and len(sample[1][1]) <= position


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    numeric = not (math.isnan(parse_number(cell, ".")) and math.isnan(parse_number(cell, ",")))
    return numeric or looks_like_date(cell)


def _is_title(cells: list[str], below: list[list[str]], usual: int) -> bool:
    """Whether a row is too short to start the table, and is no row of data with blanks."""
    filled = _filled(cells)
    if sum(map(_is_value, cells)) > filled / 2 and len(cells) > 1:
        return False
    if len(cells) < usual and filled > usual / 2 and filled > 1:
        # Nearly as wide as the table: a faulty header, unless a true one follows.
        return any(
            _is_header(row, below[i + 1 :], (), sure=True) for i, row in enumerate(below[:5])
        )
    if len(cells) > len(below[-1]) and filled > usual:
        return _is_header(below[0], below[1:], (), sure=True)
    return filled <= usual / 2 and (usual > 2 or bool(cells[0].strip()))


def _is_header(
    first: list[str], body: list[list[str]], expected: Collection[str], sure: bool = False
) -> bool:
    """With `sure`, only words over numbers count as a header."""
    first = [cell.strip() for cell in first]
    folded = {fold_name(name) for name in expected}
    if any(fold_name(cell) in folded and not _is_value(cell) for cell in first):
        return True
    body = [row for row in body[:50] if len(row) >= len(first)]
    values_over_values = recurring = worded = 0
    for position, cell in enumerate(first[:1000]):
        column = [row[position].strip() for row in body]
        column = [other for other in column if not is_blank_word(other)]
        if is_blank_word(cell) or not column:
            continue
        if sum(map(_is_value, column)) <= len(column) / 2:
            worded += 1
            recurring += cell in column
        elif _is_value(cell):
            values_over_values += 1
        elif cell not in column:
            return True
    if sure:
        return False
    if values_over_values or (not body and any(map(_is_value, first))):
        counts_up = len(first) > 2 and first == [str(i) for i in range(len(first))]
        return counts_up or set(first) <= set(expected)
    return recurring <= worded / 3
