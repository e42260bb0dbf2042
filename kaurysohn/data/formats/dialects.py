"""The ways in which text is split into cells, and which of them a file uses."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kaurysohn.data.config import WHITESPACE, ReadOptions
from kaurysohn.data.formats.fixed_width import column_edges, cut_at
from kaurysohn.data.layout.block import Layout, find_layouts
from kaurysohn.data.layout.rows import VALUE, WORD, Row, has_comment_mark, kind_of

# Fed in after the last line. If it ends up inside a cell, a quote was left open.
END = "\uffff"
# On a tie the earlier one wins: in '1,5;2,5' the comma is not the delimiter.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")


@dataclass(frozen=True)
class Dialect:
    """Two fields refine splitting at whitespace.

    With `edges`, a word's place in the line gives its column. With `touching`, a minus sign starts
    a new number, as where Fortran fills a field to its edge.
    """

    delimiter: str
    quote: str = '"'
    edges: tuple[float, ...] = ()
    touching: bool = False
    # A backslash makes the quote or the delimiter after it a part of the cell.
    escapes: bool = False

    def split(self, lines: Iterable[str], number: int = 1) -> Iterator[Row]:
        """Rows, numbered from `number`. Raises `csv.Error(number)` if one cannot be split."""
        if self.delimiter == WHITESPACE:
            yield from (
                Row(line_number, self._words(line))
                for line_number, line in enumerate(lines, number)
            )
            return
        spaces = self.delimiter != " "
        if self.escapes:
            # Any other backslash is itself, as in a path or in \N.
            pattern = re.compile(rf"(\\[\\{self.quote}{re.escape(self.delimiter)}])|\\")
            lines = (pattern.sub(lambda match: match[1] or "\\\\", line) for line in lines)
        reader = csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            skipinitialspace=spaces,
            escapechar="\\" if self.escapes else None,
        )
        first = number
        try:
            for cells in reader:
                if cells and cells[-1].endswith(END) and cells != [END]:
                    raise csv.Error
                yield Row(number, cells)
                number = first + reader.line_num
        except csv.Error:
            raise csv.Error(number) from None

    def _words(self, line: str) -> list[str]:
        if self.edges and not has_comment_mark(line):
            return cut_at(self.edges, line)
        line = _TOUCHING.sub(" ", line) if self.touching else line
        if (mark := self.quote) not in line:
            return line.split()
        words = re.findall(rf"{mark}((?:[^{mark}]|{mark}{mark})*){mark}(?!\S)|(\S+)", line)
        return [bare or quoted.replace(mark * 2, mark) for quoted, bare in words]


class Reading(NamedTuple):
    """One way to find a table in a text, and how likely it is the one that was meant."""

    merit: float
    dialect: Dialect
    layout: Layout


def readings_of(
    lines: Sequence[str], number: int, options: ReadOptions, expected: Collection[str]
) -> list[Reading]:
    """Of lines that are numbered from `number`, the likeliest first."""
    text, texts = "".join(lines), dict(enumerate(lines, number))
    found: list[Reading] = []

    def attempt(dialect: Dialect) -> list[Layout]:
        spaced = texts if dialect.delimiter == WHITESPACE and not dialect.edges else None
        layouts = find_layouts(_sample(dialect, lines, number), options, expected, spaced)
        for layout in layouts:
            found.append(Reading(layout.merit * _plausibility(dialect, layout), dialect, layout))
        return layouts

    def occurs(delimiter: str) -> bool:
        marks = " \t" if delimiter == WHITESPACE else delimiter
        return delimiter == "," or any(mark in text for mark in marks)

    for delimiter in [options.delimiter] if options.delimiter else filter(occurs, _DELIMITERS):
        layouts = attempt(Dialect(delimiter, mark := _quote_mark(text, delimiter)))
        if delimiter != WHITESPACE and (f"\\{mark}" in text or f"\\{delimiter}" in text):
            attempt(Dialect(delimiter, mark, escapes=True))
        if delimiter == WHITESPACE and layouts and (edges := column_edges(layouts[0], texts)):
            attempt(Dialect(WHITESPACE, edges=edges))
        if delimiter == WHITESPACE and _TOUCHING.search(text):
            attempt(Dialect(WHITESPACE, touching=True))
    return sorted(found, key=lambda reading: -reading.merit)


def _sample(dialect: Dialect, lines: Sequence[str], number: int) -> Iterator[Row]:
    """A quote in prose above the table must not swallow it, so an open one is taken as text."""
    start = 0
    while start < len(lines):
        row = Row(number + start, [])
        try:
            for row in dialect.split([*lines[start:], END], number + start):
                if row.cells == [END]:
                    return
                if any(cell.count("\n") > 2 and _holds_rows(cell, dialect) for cell in row.cells):
                    raise csv.Error(row.number)
                yield row
            return
        except csv.Error as error:
            start = min(error.args[0] - number, len(lines) - 1) + 1
            yield Row(number + start - 1, lines[start - 1].rstrip("\n").split(dialect.delimiter))


def _holds_rows(cell: str, dialect: Dialect) -> bool:
    return (
        cell.count(dialect.delimiter) > cell.count("\n")
        and sum(map(str.isdigit, cell)) > len(cell) / 3
    )


def _quote_mark(text: str, delimiter: str) -> str:
    """Single quotes count only if every cell that opens with one closes with one."""
    if "'" not in text:
        return '"'
    edge = r"\s" if delimiter == WHITESPACE else re.escape(delimiter) + r"\n"
    opened, closed, double = (
        len(re.findall(rf"(?<![^{edge}]) *{inside}", text))
        for inside in ("'", rf"'(?:[^'\n]|'')*' *(?![^{edge}])", '"')
    )
    return "'" if closed > max(double, 1, 0.9 * opened) else '"'


def _plausibility(dialect: Dialect, layout: Layout) -> float:
    """Any text holds spaces, and any is one column. Neither counts for much."""
    factor = 0.6 if dialect.delimiter == WHITESPACE else 1.0
    if layout.profile.width == 1:
        factor = 0.5 if dialect.delimiter == "," else 0.1
    rows = [line for line in layout.rows[:20] if layout.profile.resembles(line)]
    unsplit = sum(any(map(_holds_values, line.cells[:50])) for line in rows)
    return factor * (0.3 if unsplit > len(rows) / 2 else 1)


def _holds_values(cell: str) -> bool:
    """Whether a cell is several values that another delimiter would part."""
    parts = [part for part in re.split(r"[\s,;|]+", cell[:200]) if part]
    return (
        len(parts) > 1
        and kind_of(cell) == WORD
        and sum(kind_of(part) == VALUE for part in parts) > max(1, 0.6 * len(parts))
    )
