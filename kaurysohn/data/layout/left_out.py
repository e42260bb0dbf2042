"""Notices that name the lines which are not read as rows."""

from collections.abc import Iterable

from kaurysohn.columns.notation import Notation
from kaurysohn.data.layout.rows import Line, Row
from kaurysohn.errors import quote
from kaurysohn.support.notices import log

_SHOWN_STRETCHES = 12


class LeftOut:
    """Lines that are left out for one reason. Its memory does not grow with their number."""

    def __init__(self, notation: Notation, reason: str) -> None:
        self._notation, self._reason = notation, reason
        self._stretches: list[list[int]] = []
        self._more, self._first = 0, ""

    def add(self, line: Row | Line, joins: bool = False) -> None:
        """`joins` tells that only empty lines stand between this one and the last."""
        self._first = self._first or " ".join(" ".join(line.cells[:20]).split())
        if self._stretches and (joins or line.number == self._stretches[-1][1] + 1):
            self._stretches[-1][1] = line.number
        elif len(self._stretches) < _SHOWN_STRETCHES:
            self._stretches.append([line.number, line.number])
        else:
            self._more += 1

    def report(self) -> None:
        if not self._stretches:
            return
        spans = [str(a) if a == b else f"{a} to {b}" for a, b in self._stretches]
        is_one = self._stretches[0][0] == self._stretches[-1][1]
        where = f"{self._notation.row_word}{'' if is_one else 's'} {', '.join(spans)}"
        where += f" and {self._more:,} more" if self._more else ""
        start = f"{'' if is_one else 'from '}{quote(self._first, 40)}"
        log.warning(f"{self._notation.source}, {where} ({start}): left out as {self._reason}")


def leave_out(lines: Iterable[Row | Line], notation: Notation, reason: str) -> None:
    """Announce lines that follow each other."""
    left_out = LeftOut(notation, reason)
    for line in lines:
        left_out.add(line, joins=True)
    left_out.report()
