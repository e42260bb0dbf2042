"""Rows as a kernel sees them: each input has a number from 0 to 1, and a slot.

A numeric input's slot is 1 for a blank and else 0. A symbolic input's slot is its level, with one
more for a blank or an unknown level. So a blank is a level of its own, and one that training never
saw is equally far from every row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats, Ints

# What two different slots add to a squared distance, where an input's whole range adds 1.
SLOT_DISTANCE = 0.5
# An input is held within so many training ranges of its own, so that every answer is finite.
REACH = 10.0


class Points(NamedTuple):
    """`unit` is [rows, inputs]. `marks` is [rows, marks], and spells the slots out as vectors."""

    unit: Floats
    marks: Floats


@dataclass(frozen=True, eq=False)
class Scaling:
    """A blank, a level and the value of a constant input all stand at the number `fills`."""

    level_counts: tuple[int, ...]
    lows: Floats
    spans: Floats
    fills: Floats

    @classmethod
    def of(cls, x: Floats, level_counts: tuple[int, ...]) -> "Scaling":
        lows = np.nan_to_num(np.fmin.reduce(x))
        spans = np.nan_to_num(np.fmax.reduce(x)) - lows
        spans[np.array(level_counts) > 0] = 0
        unit = (x - lows) / np.where(spans > 0, spans, 1)
        means = np.nansum(unit, axis=0) / np.isfinite(unit).sum(axis=0).clip(1)
        return cls(level_counts, lows, spans, np.where(spans > 0, means, 0.5))

    @cached_property
    def slot_marks(self) -> list[Floats]:
        """For each input [slots, its marks]. Any two lines lie `SLOT_DISTANCE` apart."""
        of_a_number = np.array([[0], [SLOT_DISTANCE**0.5]])
        return [
            np.eye(levels + 1) * (SLOT_DISTANCE / 2) ** 0.5 if levels else of_a_number
            for levels in self.level_counts
        ]

    @cached_property
    def mark_inputs(self) -> Ints:
        """The input that each mark belongs to."""
        counts = [marks.shape[1] for marks in self.slot_marks]
        return np.repeat(np.arange(len(counts)), counts)

    def slots(self, x: Floats) -> Ints:
        levels = np.array(self.level_counts)
        return np.where(levels > 0, np.fmin(x, levels), np.isnan(x)).astype(np.int64)

    def points(self, x: Floats) -> Points:
        with np.errstate(over="ignore"):
            unit = (x - self.lows) / np.where(self.spans > 0, self.spans, np.nan)
        unit = np.where(np.isnan(unit), self.fills, unit.clip(-REACH, 1 + REACH))
        pairs = zip(self.slot_marks, self.slots(x).T, strict=True)
        return Points(unit, np.hstack([marks[slots] for marks, slots in pairs]))

    def slopes(self, x: Floats) -> Floats:
        """Those of the numbers from 0 to 1, by the inputs."""
        low, high = self.lows - REACH * self.spans, self.lows + (1 + REACH) * self.spans
        return ((x > low) & (x < high)) / np.where(self.spans > 0, self.spans, np.inf)
