"""Rows that total or average the others, at either end of a table."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from typing import Literal, NamedTuple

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
_LEAST_OUTWEIGHED_ROWS = 100
_COMPARED_LINES = 200
# An outlier is this many times the largest value above it. Few rows of data are.
_OUTLIER_RATIO, _OUTLIER_CHANCE = 1.5, 0.01
_TOTAL_TOLERANCE = 0.002
_MOST_DESIGN_LEVELS = 5
_MEANS_PER_MISS = 4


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
        if len(frame) <= _LEAST_OUTWEIGHED_ROWS:
            return False
        columns = [self._numbers(frame, place) for place in self._sums if place < frame.shape[1]]
        outweighed = sum(values[0] >= np.nansum(np.abs(values[1:])) > 0 for values in columns)
        return bool(outweighed > max(len(columns) / 2, 1))

    def count(self, frame: pd.DataFrame, last: Sequence[Line]) -> int:
        """How many rows at the end of the last chunk are summaries. `last` are its last lines."""
        places = [place for place in self._sums if place < frame.shape[1]]
        numbers = {place: self._numbers(frame, place) for place in places}
        for count in range(min(_MOST_SUMMARIES, len(last)), 0, -1):
            above = last[:-count][-_COMPARED_LINES:]
            above = [line for line in above if len(line.cells) == self._profile.width]
            if len(above) < 2:
                continue
            usual = Profile.of(above)
            first, *later = (_look_of(line, above, usual) for line in last[-count:])
            if _Look.USUAL in later:
                continue
            row = len(frame) - count
            matches = [
                _match(values[: row + 1], frame.iloc[row, place], self._sums[place], first)
                for place, values in numbers.items()
            ]
            if _is_summary([match for match in matches if match], first):
                return count
        return 0


class _Look(IntEnum):
    """How a line compares with those above it."""

    USUAL = 0
    NEW_LABEL = 1
    # A word or a new blank among values, or a new label where there are few.
    SET_APART = 2


# The more a row stands apart, the weaker a coincidence it takes to call it a summary.
_SIGNIFICANCE = {_Look.USUAL: 1e-5, _Look.NEW_LABEL: 1e-3, _Look.SET_APART: 2e-2}
# Rows near the mean are common in real data.
_SIGNIFICANCE_OF_USUAL_MEANS = 1e-9


def _look_of(line: Line, above: Sequence[Line], usual: Profile) -> _Look:
    if usual.misfits(line):
        return _Look.SET_APART
    look = _Look.USUAL
    for place, (kind, words) in enumerate(zip(line.kinds, usual.words, strict=False)):
        if kind == BLANK and all(row.kinds[place] != BLANK for row in above):
            return _Look.SET_APART
        # 'run 31' is no odder than 'run 30'.
        if kind == WORD and _shape(line.cells[place].strip()) not in map(_shape, words):
            if len(words) <= len(above) / 2:
                return _Look.SET_APART
            look = _Look.NEW_LABEL
    return look


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


class _Match(NamedTuple):
    """Which statistic of its column a cell equals, and the chance that this is a coincidence."""

    statistic: Literal["total", "mean", "none"]
    chance: float = 1


def _rounding_error(text: str, value: float) -> float:
    # A sheet's three decimals come with a fourth, a zero.
    decimals = re.search(r"[.,](\d{3}(?=0$)|\d+(?=\D*$))", text)
    places = len(decimals[1]) if decimals else 0
    return 0.5 * 10.0**-places + 1e-12 * abs(value)


def _match(values: Floats, text: str, earlier: Floats, look: _Look) -> _Match | None:
    """For the last of `values`, written as `text`. `earlier` is earlier chunks' sum and count."""
    above, value = values[:-1], values[-1]
    above = above[~np.isnan(above)]
    if np.isnan(value) or np.count_nonzero(above) < 2:
        return None
    total = above.sum() + earlier[0]
    mean = total / (len(above) + earlier[1])
    spread = above.std()
    rounding = _rounding_error(text, value)
    is_outlier = abs(value) > _OUTLIER_RATIO * np.abs(above).max()
    # A published total is often of figures that were rounded afterwards.
    slack = min(2 * rounding * np.sqrt(len(above)), _TOTAL_TOLERANCE * abs(value))
    error = max(rounding, abs(value - total))
    if error <= max(rounding, slack if is_outlier else 0):
        scale = max(spread, abs(value - above.mean()), rounding)
        chance = min(1, 2 * error / scale)
        return _Match("total", chance * (_OUTLIER_CHANCE if is_outlier else 1))
    if abs(value - mean) > rounding:
        return _Match("none")
    # The centre of a designed experiment is the mean of its few levels.
    is_designed = len(np.unique(above)) <= _MOST_DESIGN_LEVELS and look != _Look.SET_APART
    return _Match("mean", 1 if is_designed or not spread else min(1, rounding / spread))


def _is_summary(matches: list[_Match], look: _Look) -> bool:
    """Whether enough cells match their columns, by too great a coincidence to be data."""
    counts = Counter(match.statistic for match in matches)
    totals, means, others = counts["total"], counts["mean"], counts["none"]
    is_total = totals > 0 and totals + means >= others
    is_mean = means >= others if look == _Look.SET_APART else means > _MEANS_PER_MISS * others
    is_plain = look == _Look.USUAL and not totals
    significance = _SIGNIFICANCE_OF_USUAL_MEANS if is_plain else _SIGNIFICANCE[look]
    return (is_total or is_mean) and math.prod(match.chance for match in matches) < significance
