"""What is to be identified: a standardised record, and what the user has fixed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaurysohn.model.dynamic.signals import delayed
from kaurysohn.model.dynamic.system import linear_size
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Record, rows_of
from kaurysohn.train.dynamic.reshape import end_to_end
from kaurysohn.train.dynamic.validation import Validation


class FixedSize(NamedTuple):
    """The search chooses whatever is None."""

    states: int | None = None
    addends: int | None = None
    nodes: int | None = None


@dataclass(frozen=True)
class Task:
    """`zeros` are the standardised signals where the measured ones are 0.

    `sources` numbers each signal's input, and `delays` are the dead times that the user gave. The
    `budget` is the most parameters of the whole model.
    """

    record: Record
    series: Ints
    zeros: Floats
    sources: Ints
    delays: Mapping[int, int]
    size: FixedSize
    effort: float
    budget: float = np.inf
    tick: Callable[[], None] = lambda: None

    @property
    def most_states(self) -> int:
        """Of a linear system within the budget."""
        inputs, outputs = self.record.inputs.shape[1], self.record.goals.shape[1]
        orders = range(1, limits.STATES + 1)
        return sum(linear_size(order, inputs, outputs) <= self.budget for order in orders)

    @property
    def least_delays(self) -> Ints:
        return np.array([self.delays.get(index, 0) for index in range(self.sources.max() + 1)])

    @property
    def open_inputs(self) -> list[int]:
        """Those whose dead time is to be found."""
        return [index for index in range(self.sources.max() + 1) if index not in self.delays]

    def kept(self, skipped: int) -> Ints:
        """Each series without up to so many first rows, whose delayed inputs are not known."""
        lengths = np.diff(self.series)
        most = np.minimum(lengths // 2, (lengths - constants.LEAST_RUN).clip(0))
        return np.asarray(self.series + most.clip(max=skipped) * [1, 0])

    def late(self, delays: Ints, skipped: int = 0) -> tuple[Record, Ints]:
        """The record as a system with these dead times sees it, and its series."""
        inputs = [delayed(self.record.inputs[a:b], delays[self.sources]) for a, b in self.series]
        rows = rows_of(kept := self.kept(skipped))
        record = Record(np.vstack(inputs)[rows], self.record.goals[rows])
        return record, end_to_end(np.diff(kept)[:, 0].tolist())

    def validation(self, delays: Ints, skipped: int) -> Validation:
        return Validation(*self.late(delays, skipped), self.tick)
