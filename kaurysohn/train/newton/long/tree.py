"""One wide tree, as it is sent to where the rows are, and what it does on a block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.support.arrays import Singles
from kaurysohn.support.pools.pool import Records
from kaurysohn.train.common.blocks import Batch, Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.rows import sample_by_weight
from kaurysohn.train.newton.driver import run_jobs
from kaurysohn.train.newton.forest import Forest, Job, Weights, heads_of
from kaurysohn.train.newton.levels import GridLevel

_ONLY = range(1)


@dataclass(frozen=True, eq=False)
class Tree:
    levels: list[GridLevel]
    addends: int
    weights: Weights

    def forest(self, schema: Schema) -> Forest:
        """With a copy of the weights, which are both live and averaged, and with no rows."""
        weights, nothing = self.weights.copy(), np.zeros((0, 0), dtype=np.float32)
        rows = nothing, nothing, nothing
        return Forest(self.levels, *rows, heads_of(schema), self.addends, weights, weights)

    def scored(self, records: Records, reader: Reader) -> Iterator[tuple[Batch, Singles]]:
        """Each batch, with its scores [rows, scores]."""
        forest = self.forest(reader.layout.schema)
        kernels = Control(reader.engine).kernels("newton")
        for batch in reader.batches(records):
            _load(forest, batch, reader)
            yield batch, kernels.scores(forest, _ONLY, [np.arange(len(batch.x), dtype=np.int32)])[0]


class Share(NamedTuple):
    """The rows of a block from `start` to `end`, which are shares of it, in the order of `seed`.

    Held-out rows have `held_weight` times their weight.
    """

    seed: tuple[int, ...]
    start: float
    end: float
    held_weight: float


def train_replica(
    tree: Tree, block: Records, reader: Reader, share: Share, step: float, influence: Singles
) -> Weights:
    rng = np.random.default_rng(share.seed)
    order = rng.permutation(len(block))
    records = block.take(order[round(share.start * len(block)) : round(share.end * len(block))])
    records = reader.selection.of(records) if share.held_weight else reader.training(records)
    weights = reader.layout.dataset(records, with_inputs=False).as_rates().weights
    if share.held_weight:
        factors = np.where(reader.hold_out.mask(records), share.held_weight, 1.0)
        weights = factors if weights is None else factors * weights
    if weights is not None and len(weights):
        records = records.take(rng.permutation(sample_by_weight(weights, len(weights), rng)))
    forest, control = tree.forest(reader.layout.schema), Control(reader.engine)
    forest.influence = influence
    for batch in reader.batches(records):
        _load(forest, batch, reader)
        run_jobs([Job(forest, _ONLY, [np.arange(len(batch.x), dtype=np.int32)], step)], control, 0)
    return forest.live


def _load(forest: Forest, batch: Batch, reader: Reader) -> None:
    axes = [level.axis for level in forest.levels]
    forest.positions = Control(reader.engine).kernels("newton").positions(axes, batch.x)
    forest.goals = batch.objective.goals.astype(np.float32, order="C")
    forest.bias = batch.objective.starts.astype(np.float32, order="C")
