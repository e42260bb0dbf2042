"""A long table, as blocks of records. Each block is a random sample of all the rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Schema
from kaurysohn.data.footprint import working_bytes
from kaurysohn.data.long.records import Layout, Selection, Units
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.pools.pool import Dealt, Kept, Pool, Records, call
from kaurysohn.support.seeds import scrambled

# Each thread works on one block at a time. Larger ones take more memory, and make fewer tasks.
BLOCK_ROWS, _BLOCK_CELLS = 2**17, 2**22
# What learns from a sample gains little from more rows than this, and takes long over them.
_MOST_SAMPLE_ROWS = 1_000_000
_EVERY_ROW = Selection()


@dataclass(frozen=True)
class LongTable:
    """`rows` counts those in the blocks, and `dropped` those that had no target or exposure.

    `room` is the bytes that whatever learns from a sample may take.
    """

    layout: Layout
    blocks: list[Kept[Records]]
    rows: int
    pool: Pool
    dropped: int = 0
    room: int = 0

    @classmethod
    def of(cls, data: Dataset, rows: Ints, weights: Floats | None, pool: Pool, salt: int) -> Self:
        """Some rows of a dataset that is in memory, with other weights."""
        units: Units = "rows" if data.groups is None else "groups"
        is_in_time = data.schema.longest_lag or data.schema.time
        times = data.origin.astype(float) if is_in_time else None
        data = replace(data, times=times, sigma=None)

        def part(places: Ints) -> Dataset:
            given = None if weights is None else weights[places]
            return replace(data.take(rows[places]), places=places, weights=given)

        step = block_rows(data.schema) // 4
        layout = Layout.for_sample(part(np.arange(0, len(rows), 1 + len(rows) // step)), units)
        count, starts = block_count(len(rows), data.schema), range(0, len(rows), step)

        def deal(start: int) -> tuple[Dealt, None]:
            places = np.arange(start, min(start + step, len(rows)))
            return dealt(layout.records(part(places)), count, salt), None

        blocks, _ = pool.deal([call(deal, start) for start in starts], count)
        return cls(layout, blocks, len(rows), pool)

    @property
    def schema(self) -> Schema:
        return self.layout.schema

    def affordable(self, extra_columns: int = 0) -> int:
        """The rows of a sample. It is copied, and a compact fit makes up rows of its own."""
        inputs, scores = len(self.schema.inputs), len(self.schema.score_names)
        each = working_bytes(3, inputs) + working_bytes(1, inputs + extra_columns, scores)
        return min(_MOST_SAMPLE_ROWS, self.room // each)

    def sample(
        self, rows: int, choose: Callable[[Records], Records] = _EVERY_ROW.of, share: float = 1.0,
        first_block: int = 0, step: int = 1,
    ) -> Kept[Records]:  # fmt: skip
        """About so many random rows, out of the `share` of each block that `choose` gives.

        They come from every `step`-th block, from the `first_block` on.
        """
        blocks = self.blocks[first_block::step]
        each = share * self.rows / len(self.blocks)
        blocks = blocks[: math.ceil(rows / each)]
        kept = min(1.0, rows / (each * len(blocks)))
        parts = self.pool.keep([call(_some_of, block, choose, kept) for block in blocks])
        return self.pool.keep_one(np.concatenate, parts)

    def stored(self) -> dict[str, Any]:
        """All that a later process needs, beside a pool on the same cache."""
        return {name: value for name, value in vars(self).items() if name not in ("pool", "room")}


def block_rows(schema: Schema) -> int:
    return min(BLOCK_ROWS, _BLOCK_CELLS // (len(schema.inputs) + 4 * len(schema.score_names)))


def block_count(rows: int, schema: Schema) -> int:
    """It is even, or a multiple of a higher power of two, so that workers get equally many."""
    needed = math.ceil(rows / block_rows(schema))
    multiple = 2 ** max(1, needed.bit_length() - 4)
    return multiple * math.ceil(needed / multiple)


def dealt(records: Records, count: int, salt: int) -> Dealt:
    return Dealt(records, (scrambled(records["place"], salt) % np.uint64(count)).astype(np.int64))


def _some_of(block: Records, choose: Callable[[Records], Records], share: float) -> Records:
    """Evenly spread, since a block keeps the table's order."""
    chosen = choose(block)
    return chosen.take(
        (np.arange(math.ceil(len(chosen) * share)) / share).astype(np.int64), mode="clip"
    )


def in_order(layout: Layout, records: Records) -> tuple[Records, Dataset]:
    """Sorted as the table would be in memory, and as a dataset too."""
    records = records.take(np.lexsort((records["place"], _EVERY_ROW.ranks(records))))
    data = layout.dataset(records)
    groups = None if data.groups is None else np.unique(data.groups, return_inverse=True)[1]
    return records, replace(data, x=np.asfortranarray(data.x), groups=groups, times=None)
