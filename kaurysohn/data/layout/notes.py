"""The lines under a table: notes, and rows that total or average those above."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.rows import BLANK, VALUE, WORD, Line, Profile, is_prose, value_of
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

_MOST_SUMMARIES = 6
# Adding up more columns of a long table would cost time, and tell no more.
_LONG_TABLE_COLUMNS = 4


def first_note(lines: Sequence[Line], profile: Profile, widths: Collection[int]) -> int:
    """The place of the first note among a file's last lines. `widths` are those that rows have.

    What follows the last sound row directly, and could be a damaged row, is not a note.
    """
    start = len(lines)
    while start and not _is_sound(lines[start - 1], profile, widths):
        start -= 1
    while start < len(lines) and not _is_note(lines[start], profile):
        start += 1
    # A stub just above the notes, such as the code for a blank, is one of them.
    is_stub = 0 < start < len(lines) and len(lines[start - 1].cells) < min(widths) / 2
    return start - is_stub


def _is_sound(line: Line, profile: Profile, widths: Collection[int]) -> bool:
    is_labelled = line.cells[0].strip() in profile.misfits(line)
    is_apart = line.after_gap and len(line.cells) != profile.width
    return len(line.cells) in widths and profile.resembles(line) and not (is_labelled or is_apart)


def _is_note(line: Line, profile: Profile) -> bool:
    if line.is_rule and len("".join(line.cells)) > 2 * len(line.cells):
        return True
    if len(line.cells) != profile.width:
        return line.after_gap or not profile.resembles(line)
    if profile.recurring(line) or WORD not in line.kinds:
        return False
    return line.after_gap or line.is_comment or is_prose(next(filter(str.strip, line.cells)))


class Totals:
    """Adds up a table's columns as its chunks go by."""

    def __init__(self, layout: Layout, notation: Notation) -> None:
        self._profile = layout.profile
        # Its guesses and notices must not reach those who read the cells in earnest.
        self._notation = Notation(delimiter=",", decimal=notation.decimal, missing=notation.missing)
        self._sums: dict[int, Floats] = {}
        for place, kind in enumerate(layout.profile.kinds):
            rows = (line for line in layout.rows if line.kinds[place : place + 1] == VALUE)
            first = next(rows, None)
            if kind == VALUE and first and not math.isnan(value_of(first.cells[place])):
                self._sums[place] = np.zeros(2)

    def add(self, frame: pd.DataFrame) -> None:
        """A chunk that is not the last."""
        places = list(self._sums)
        for place in places[1 : len(places) + 1 - _LONG_TABLE_COLUMNS]:
            del self._sums[place]
        for place, sums in self._sums.items():
            values = self._numbers(frame, place)
            sums += np.nansum(values), np.count_nonzero(~np.isnan(values))

    def _numbers(self, frame: pd.DataFrame, place: int) -> Floats:
        # If 1,234 is misread, so is its total, and the two still agree.
        with silenced():
            values = self._notation.numbers(frame, frame.columns[place]).values
        return np.where(np.isfinite(values), values, np.nan)

    def count(self, frame: pd.DataFrame, last: Sequence[Line]) -> int:
        """How many rows at the end of the last chunk are summaries. `last` are its last lines."""
        places = [place for place in self._sums if place < frame.shape[1]]
        numbers = {place: self._numbers(frame, place) for place in places}
        for count in range(min(_MOST_SUMMARIES, len(last)), 0, -1):
            row, above = len(frame) - count, last[:-count][-200:]
            above = [line for line in above if len(line.cells) == self._profile.width]
            if len(above) < 2:
                continue
            usual = Profile.of(above)
            if not all(_oddness(line, above, usual) for line in last[-count:][1:]):
                continue
            columns = [
                (values[:row], values[row], frame.iloc[row, place], self._sums[place])
                for place, values in numbers.items()
                if not np.isnan(values[row])
            ]
            if _is_summary(columns, _oddness(last[-count], above, usual)):
                return count
        return 0


def _oddness(line: Line, above: Sequence[Line], usual: Profile) -> int:
    """2 for a word or a new blank among values or a new label among few, 1 for any new label."""
    oddness = 2 * bool(usual.misfits(line))
    for place, (kind, words) in enumerate(zip(line.kinds, usual.words, strict=False)):
        if kind == BLANK and all(row.kinds[place] != BLANK for row in above):
            oddness = 2
        elif kind == WORD and (cell := line.cells[place].strip()) not in words:
            # 'run 31' is no odder than 'run 30'.
            is_alike = _shape(cell) in map(_shape, words)
            oddness = max(oddness, 0 if is_alike else 2 if len(words) <= len(above) / 2 else 1)
    return oddness


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _is_summary(columns: list[tuple[Floats, float, str, Floats]], oddness: int) -> bool:
    """From each column's values above, the row's own, its text, and earlier chunks' sum and count.

    The row is a summary if its agreeing with them would be too great a coincidence.
    """
    chance, totals, means, others = 1.0, 0, 0, 0
    for above, value, text, (earlier, earlier_count) in columns:
        above = above[~np.isnan(above)]
        if np.count_nonzero(above) < 2:
            continue
        total, spread = float(above.sum() + earlier), float(np.std(above))
        # A sheet's three decimals come with a fourth, a zero.
        decimals = re.search(r"[.,](\d{3}(?=0$)|\d+(?=\D*$))", text)
        rounding = 0.5 * 10.0 ** -len(decimals[1] if decimals else "") + 1e-12 * abs(value)
        stands_out = abs(value) > 1.5 * np.abs(above).max()
        # A published total is often of figures that were rounded afterwards.
        slack = min(rounding * 2 * np.sqrt(len(above)), 0.002 * abs(value)) * stands_out
        if abs(value - total) <= max(rounding, slack):
            totals += 1
            room = max(spread, abs(value - float(above.mean())), rounding)
            chance *= min(1, 2 * max(rounding, abs(value - total)) / room) * (
                0.01 if stands_out else 1
            )
        elif abs(value - total / (len(above) + earlier_count)) <= rounding:
            means += 1
            # The centre of a designed experiment is the mean of its few levels.
            is_designed = len(np.unique(above)) <= 5 and oddness < 2
            chance *= 1 if is_designed or not spread else min(1, rounding / spread)
        else:
            others += 1
    agrees = (
        (totals and totals + means >= others)
        or means > 4 * others
        or (oddness == 2 and means >= others)
    )
    return bool(agrees) and chance < (1e-5 if totals else 1e-9, 1e-3, 2e-2)[oddness]
