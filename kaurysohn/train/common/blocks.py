"""A long table as a problem: what its trainers know of all rows, and how they read a block.

Only functions that run in the table's pool see rows. What they hand back holds none.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import Loss
from kaurysohn.data.long.records import Layout, Selection
from kaurysohn.data.long.table import LongTable, block_rows, in_order
from kaurysohn.errors import InputError, quote
from kaurysohn.model.layer import Layer
from kaurysohn.model.propagation import propagate
from kaurysohn.model.region import Region
from kaurysohn.support.arrays import Floats, Ints, Mask, Singles
from kaurysohn.support.engines import Engine
from kaurysohn.support.pools.pool import Kept, Pool, Records, call
from kaurysohn.support.seeds import salt_of
from kaurysohn.train.common import constants
from kaurysohn.train.common.block_holdout import BlockHoldOut
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.loss_checks import check_targets
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem, goals_of

# Rows are decoded so many cells at a time, which stay in the processor's cache.
_BATCH_CELLS = 2**18


class Extent(NamedTuple):
    """Of some rows. `ends` are the least and the greatest finite value of each input and target.

    `marks` tell whether each has minus infinity, infinity and a blank. `level_rows` counts the rows
    of each symbolic input's levels, and then its blanks.
    """

    rows: int
    ends: Floats
    marks: Mask
    level_rows: dict[int, Ints]

    @classmethod
    def of(cls, data: Dataset) -> "Extent":
        values = np.hstack([data.x, data.y])
        marks = np.zeros((3, values.shape[1]), dtype=bool)
        if not (is_finite := np.isfinite(values)).all():
            marks[:] = [test(values).any(axis=0) for test in (np.isneginf, np.isposinf, np.isnan)]
            values[~is_finite] = np.nan
        ends = [pick.reduce(values, initial=np.nan) for pick in (np.fmin, np.fmax)]
        level_rows = {
            index: np.bincount(np.fmin(data.x[:, index], levels).astype(np.int64), None, levels + 1)
            for index, levels in enumerate(data.schema.level_counts)
            if levels
        }
        return cls(len(data), np.array(ends), marks, level_rows)

    def joined(self, other: "Extent") -> "Extent":
        ends = [np.fmin(self.ends[0], other.ends[0]), np.fmax(self.ends[1], other.ends[1])]
        level_rows = {j: rows + other.level_rows[j] for j, rows in self.level_rows.items()}
        return Extent(self.rows + other.rows, np.array(ends), self.marks | other.marks, level_rows)

    def extremes(self, sample: Floats) -> Floats:
        """Three made-up rows with each input's least value, its greatest, and any blank.

        An infinite input lies one usual step beyond the others, as it does in memory.
        """
        ends, marks = self.ends[:, : sample.shape[1]].copy(), self.marks[:, : sample.shape[1]]
        for index in np.flatnonzero(marks[:2].any(axis=0)):
            low, high = np.nan_to_num(ends[:, index])
            step = (high - low) / max(len(np.unique(sample[:, index])) - 1, 1) or 1 + abs(low)
            ends[:, index] = low - step * marks[0, index], high + step * marks[1, index]
        return np.vstack([ends, np.where(marks[2], np.nan, ends[0])])


class Batch(NamedTuple):
    """Some rows' inputs and weights, and an objective that has their goals."""

    x: Floats
    weights: Floats
    objective: Objective


@dataclass(frozen=True)
class Reader:
    """Turns records into batches. `objective` has no rows, and `offset` is fitted already.

    `idle` are the inputs that are set to zero, and `extremes` those of `Extent`.
    """

    layout: Layout
    selection: Selection
    hold_out: BlockHoldOut
    objective: Objective
    offset: Layer | None
    idle: list[int]
    extremes: Floats
    engine: Engine

    def training(self, records: Records) -> Records:
        return (records := self.selection.of(records)).compress(~self.hold_out.mask(records))

    def held(self, records: Records) -> Records:
        return (records := self.selection.of(records)).compress(self.hold_out.mask(records))

    def dataset(self, records: Records) -> Dataset:
        data = self.layout.dataset(records).as_rates()
        data.x[:, self.idle] = 0
        return data

    def batch(self, records: Records) -> Batch:
        data = self.dataset(records)
        known = propagate([self.offset], data.x, self.engine) if self.offset else None
        weights = np.ones(len(data)) if data.weights is None else data.weights
        return Batch(data.x, weights, self.objective.on(goals_of(data.schema, data.y), known))

    def batches(self, records: Records) -> Iterator[Batch]:
        return map(self.batch, _in_batches(records, self.layout))


def _in_batches(records: Records, layout: Layout) -> Iterator[Records]:
    """There is always one, perhaps empty."""
    step = max(256, _BATCH_CELLS // len(layout.widths))
    return (records[start : start + step] for start in range(0, len(records) or 1, step))


class Labels(NamedTuple):
    """A block's `goals` [scores, rows], its weights, and which of its rows are held out."""

    goals: Singles
    weights: Singles
    is_held: Mask


# From the problem of a sample, a layer and its scores for that problem's rows, or None.
FitOffset = Callable[[Problem, Engine], tuple[Layer, Floats] | None]


@dataclass(frozen=True)
class BlockProblem:
    """`sample` is the problem of some training rows, and `held` two halves of the held-out ones.

    `extent` is that of all selected rows, held out or not. `mean_weight` is the sample's.
    """

    table: LongTable
    reader: Reader
    extent: Extent
    sample: Kept[Problem]
    held: list[Kept[Records]]
    mean_weight: float
    salt: int

    @property
    def pool(self) -> Pool:
        return self.table.pool

    @cached_property
    def shared_reader(self) -> Reader | Kept[Reader]:
        return self.pool.share(self.reader)

    @classmethod
    def of(
        cls, table: LongTable, selection: Selection, seed: np.random.SeedSequence, loss: Loss,
        directions: tuple[int, ...], fit_offset: FitOffset, control: Control,
    ) -> Self:  # fmt: skip
        pool, layout, salt = table.pool, table.layout, salt_of(seed)
        calls = [call(_extent, block, layout, selection, loss) for block in table.blocks]
        extent = reduce(Extent.joined, pool.run(calls, lambda _: control.tick(0)))
        if not extent.rows:
            raise InputError("No row is left to train on. Use fewer folds, or another protocol.")
        share, most = extent.rows / table.rows, block_rows(table.schema)
        records = table.sample(min(constants.LONG_SAMPLE_ROWS, most), selection.of, share)
        setting = layout, selection, extent, seed, loss, directions, fit_offset, control.engine
        [(sample, (reader, mean_weight))] = pool.keep_and_run([call(_set_up, records, *setting)])
        half, share = min(constants.LONG_SAMPLE_ROWS // 2, most), share * reader.hold_out.share
        held = [table.sample(half, reader.held, share, first, 2) for first in range(2)]
        return cls(table, reader, extent, sample, held, mean_weight, salt)

    def labels(self) -> list[Kept[Labels]]:
        blocks = self.table.blocks
        return self.pool.keep(
            [call(_labels, b, self.shared_reader, self.mean_weight) for b in blocks]
        )


def _extent(block: Records, layout: Layout, selection: Selection, loss: Loss) -> Extent:
    parts = []
    for records in _in_batches(selection.of(block), layout):
        data = layout.dataset(records).as_rates()
        check_targets(loss, data, is_first=False, is_whole=False)
        parts.append(Extent.of(data))
    return reduce(Extent.joined, parts)


def _set_up(
    records: Records, layout: Layout, selection: Selection, extent: Extent,
    seed: np.random.SeedSequence, loss: Loss, directions: tuple[int, ...], fit_offset: FitOffset,
    engine: Engine,
) -> tuple[Problem, tuple[Reader, float]]:  # fmt: skip
    hold_out = BlockHoldOut.of(records, layout, extent.rows, salt_of(seed))
    data = in_order(layout, records.compress(~hold_out.mask(records)))[1].as_rates()
    _check_variety(data, extent)
    extremes = extent.extremes(data.x)
    np.clip(data.x, *np.nan_to_num(extremes[:2]), out=data.x)
    problem = Problem(data, seed, directions=directions, loss=loss)
    extremes[:, problem.calendar.idle] = 0
    problem.region = Region.of(layout.schema, extremes[:2], problem.sample_x)
    offset, known = fit_offset(problem, engine) or (None, None)
    objective = problem.objective(problem.rows, known)
    objective = objective.on(problem.goals(problem.rows)[:0])
    idle, mean_weight = problem.calendar.idle, 1.0 if data.weights is None else data.weights.mean()
    reader = Reader(layout, selection, hold_out, objective, offset, idle, extremes, engine)
    return problem, (reader, float(mean_weight))


def _check_variety(sample: Dataset, extent: Extent) -> None:
    """The sample sets a quantity's scale, and a scale of zero would give a constant model."""
    ends = extent.ends[:, sample.x.shape[1] :].T
    for target, y, (low, high) in zip(sample.schema.targets, sample.y.T, ends, strict=True):
        if target.classes is None and low < high and not np.ptp(y):
            raise InputError(
                f"The target {quote(target.name)} is {y[0]:g} in all of {len(y):,} random rows, "
                "though not in the whole table. Keep only some of the rows that have this value, "
                "and give those a larger weight."
            )


def _labels(block: Records, reader: Reader, mean_weight: float) -> Labels:
    records = reader.selection.of(block)
    pairs = [(batch.objective.goals, batch.weights) for batch in reader.batches(records)]
    goals, weights = map(np.concatenate, zip(*pairs, strict=True))
    weights = (weights / mean_weight).astype(np.float32)
    return Labels(goals.T.astype(np.float32, order="C"), weights, reader.hold_out.mask(records))
