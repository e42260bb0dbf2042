"""Rows of cells, and what their cells look like: values, words or blanks."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from kaurysohn.columns.durations import is_duration
from kaurysohn.columns.notation import is_blank_word
from kaurysohn.columns.numbers import parse_bound, parse_number
from kaurysohn.columns.stamps import looks_like_date

VALUE, WORD, BLANK = "v", "w", " "
# Enough columns to tell what a row is.
JUDGED_COLUMNS = 100
_COMMENT = re.compile(r"\s*(?:[#%!]|//)")
_RULE = re.compile(r"[-=_+*|~:\s]*[-=_*~][-=_+*|~:\s]*")
_PROSE = re.compile(r"[^\W\d] ?:|^\W?[*©†]|(?:\S+\s+){3}\S")


class Row(NamedTuple):
    """`number` is that of the line or the sheet's row on which it starts."""

    number: int
    cells: list[str]

    @property
    def is_empty(self) -> bool:
        return not any(map(str.strip, self.cells))


def value_of(cell: str) -> float:
    """The number in a cell, with whichever decimal mark it can have."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if math.isnan(value) else value


def kind_of(cell: str) -> str:
    try:
        return BLANK if math.isnan(float(cell)) else WORD if "_" in cell else VALUE
    except ValueError:
        return _kind_of_text(cell.strip()) if len(cell) < 100 or cell.isspace() else WORD


@lru_cache(maxsize=2**14)
def _kind_of_text(cell: str) -> str:
    # A bound such as <5 may be a value or a name, and so tells as little as a blank.
    if is_blank_word(cell) or not math.isnan(parse_bound(cell.replace(",", ""), ".")):
        return BLANK
    is_number = not math.isnan(value_of(cell))
    return VALUE if is_number or is_duration(cell) or looks_like_date(cell) else WORD


def has_comment_mark(cell: str) -> bool:
    return bool(_COMMENT.match(cell)) and not is_blank_word(cell.strip())


def is_prose(cell: str) -> bool:
    return bool(_PROSE.search(cell[:200]))


@dataclass(frozen=True)
class Line:
    """A row that is not empty, with the kind of each cell. `after_gap`: of empty ones."""

    number: int
    cells: list[str]
    kinds: str
    after_gap: bool

    @property
    def is_comment(self) -> bool:
        return has_comment_mark(self.cells[0])

    @property
    def is_rule(self) -> bool:
        return all(_RULE.fullmatch(cell[:500]) for cell in self.cells if cell.strip())

    @property
    def filled(self) -> int:
        return sum(bool(cell.strip()) for cell in self.cells)


def lines_of(rows: Iterable[Row], missing: Collection[str] = ()) -> list[Line]:
    lines, after_gap = [], False
    for row in rows:
        if not row.is_empty:
            judged = row.cells[:JUDGED_COLUMNS]
            kinds = "".join(BLANK if cell.strip() in missing else kind_of(cell) for cell in judged)
            lines.append(Line(row.number, row.cells, kinds, after_gap))
        after_gap = row.is_empty
    return lines


@dataclass(frozen=True)
class Profile:
    """What a table's rows look like: their width, each column's kind, and the words seen in it."""

    width: int
    kinds: str
    words: tuple[frozenset[str], ...]

    @classmethod
    def of(cls, lines: Sequence[Line]) -> "Profile":
        """From lines of one width."""
        kinds, words = "", []
        for place, column in enumerate(zip(*(line.kinds for line in lines), strict=True)):
            values, worded = column.count(VALUE), column.count(WORD)
            kinds += VALUE if values > worded else WORD if worded else BLANK
            cells = (line.cells[place].strip() for line in lines if line.kinds[place] == WORD)
            words.append(frozenset(cells))
        return cls(len(lines[0].cells), kinds, tuple(words))

    def values(self, line: Line) -> int:
        """How many of the line's cells are values where the table has values."""
        return sum(
            kind == usual == VALUE for kind, usual in zip(line.kinds, self.kinds, strict=False)
        )

    def misfits(self, line: Line) -> list[str]:
        """The line's words that stand where the table has values, and are not seen there again."""
        cells = zip(line.cells, line.kinds, self.kinds, self.words, strict=False)
        return [
            cell.strip()
            for cell, kind, usual, words in cells
            if kind == WORD and usual == VALUE and cell.strip() not in words
        ]

    def recurring(self, line: Line) -> int:
        return sum(
            cell.strip() in words for cell, words in zip(line.cells, self.words, strict=False)
        )

    def resembles(self, line: Line) -> bool:
        """Whether the line looks like a row of the table, though perhaps a damaged one."""
        values, misfits = self.values(line), self.misfits(line)
        if misfits and (line.is_comment or len(line.cells) != self.width or is_prose(misfits[0])):
            return line.cells[0].strip() not in misfits and values >= len(misfits)
        if values:
            return values >= len(misfits)
        if len(line.cells) != self.width:
            return self.recurring(line) > max(1, len(line.cells) / 2)
        if VALUE not in self.kinds:
            return line.filled > 1 or self.width == 1 or bool(self.recurring(line))
        return not misfits and bool(self.recurring(line))

    def is_like(self, line: Line) -> bool:
        """Whether the line resembles a row, and has few values where the table has words."""
        pairs = list(zip(line.kinds, self.kinds, strict=False))
        return pairs.count((VALUE, WORD)) < len(pairs) / 3 and self.resembles(line)

    def matches(self, line: Line) -> bool:
        """Whether the line is a row of the table beyond doubt."""
        return len(line.cells) == self.width and not self.misfits(line) and self.resembles(line)
