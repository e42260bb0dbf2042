"""The transfer set: real rows and new ones between neighbours, all labelled by the teacher."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common import grid
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.knot_grid import KnotGrid


@dataclass(frozen=True)
class TransferSet:
    """`taught` is all rows, with the teacher's goals. The first are real, and have `hard_goals`."""

    taught: Batch
    hard_goals: Singles

    def __len__(self) -> int:
        return len(self.taught)

    def with_smoothing(self, factor: float) -> "TransferSet":
        """With so many times the penalty on bends."""
        return replace(self, taught=replace(self.taught, penalty=self.taught.penalty * factor))

    def batch(self, most: int, hard_share: float) -> Batch:
        """A fresh draw. A real row's goal is `hard_share` its own, and else the teacher's."""
        whole, chances = self.taught, np.ones(len(self))
        if most < len(self):
            chances = whole.weights.astype(float)
            chances = (chances * (most / chances.sum())).clip(max=1)
        rows = whole.rng.permutation(np.flatnonzero(whole.rng.random(len(self)) < chances))
        goals, is_real = whole.goals.take(rows, axis=1), rows < self.hard_goals.shape[1]
        goals[:, is_real] += hard_share * (self.hard_goals[:, rows[is_real]] - goals[:, is_real])
        weights = whole.weights[rows] / chances[rows]
        weights = (weights / weights.sum()).astype(np.float32)
        return replace(whole, positions=whole.positions[rows], goals=goals, weights=weights)


def positions_of(knot_grids: Sequence[KnotGrid], x: Floats) -> Singles:
    axes = [knot_grid.axis for knot_grid in knot_grids]
    return grid.positions_on(axes, x, np.arange(len(x)), np.float32)


def between_neighbours(
    x: Floats, parents: Ints, knot_grids: Sequence[KnotGrid], rng: np.random.Generator
) -> Floats:
    """A new row for each of `parents`: input by input, somewhere on the way to a near neighbour.

    A level, a blank or one of a few values is either parent's.
    """
    distinct, inverse = np.unique(parents, return_inverse=True)
    near = distinct[_neighbours(x[distinct], knot_grids, rng)]
    first, second = x[parents], x[near[inverse, rng.integers(near.shape[1], size=len(inverse))]]
    share = rng.random(first.shape)
    rows = first + (second - first) * (share + (2 * share - 1) * constants.OVERSHOOT)
    is_stepped = [knot_grid.axis.symbolic or knot_grid.is_discrete for knot_grid in knot_grids]
    return np.where(np.isnan(rows) | is_stepped, np.where(share < 0.5, first, second), rows)


def _neighbours(x: Floats, knot_grids: Sequence[KnotGrid], rng: np.random.Generator) -> Ints:
    """[rows, neighbours], by ranks. A level stands at a random point, so that all are far apart."""
    columns = []
    all_slots = positions_of(knot_grids, x).T.astype(np.int64)
    for knot_grid, slots in zip(knot_grids, all_slots, strict=True):
        if knot_grid.axis.symbolic:
            columns += list(rng.normal(0, 0.17, (3, knot_grid.axis.size))[:, slots])
        else:
            columns.append((np.cumsum(knot_grid.shares) - knot_grid.shares / 2)[slots])
    points = np.array(columns, dtype=np.float32).T
    blocks = np.array_split(rng.permutation(len(x)), -(-len(x) // constants.NEIGHBOURHOOD_ROWS))
    count = max(1, min(constants.NEIGHBOURS, len(blocks[-1]) - 1))
    near = np.empty((len(x), count), dtype=np.int64)
    for block in blocks:
        members = points[block]
        distances = (members**2).sum(axis=1) - 2 * members @ members.T
        np.fill_diagonal(distances, np.inf)
        for column in range(count):
            near[block, column] = block[nearest := distances.argmin(axis=1)]
            distances[np.arange(len(block)), nearest] = np.inf
    return near
