"""Rows that total or average the others, at either end of a table."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.rows import BLANK, VALUE, WORD, Line, Profile, value_of
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

_MOST_SUMMARIES = 6
# Adding up more columns of a long table would cost time, and tell no more.
_LONG_TABLE_COLUMNS = 4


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
        return np.where(np.abs(values) <= limits.MAGNITUDE, values, np.nan)

    def leads(self, frame: pd.DataFrame) -> bool:
        """Whether the first row of a long table outweighs the rest of its chunk, as totals do."""
        columns = [self._numbers(frame, place) for place in self._sums if place < frame.shape[1]]
        verdicts = [values[0] >= np.nansum(np.abs(values[1:])) > 0 for values in columns]
        return len(frame) > 100 and sum(verdicts) > max(len(verdicts) / 2, 1)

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
