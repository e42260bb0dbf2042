"""New rows between near neighbours, for a teacher to label."""

from collections.abc import Sequence

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common import grid
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.lattice import Lattice


def positions_of(lattices: Sequence[Lattice], x: Floats) -> Singles:
    axes = [lattice.axis for lattice in lattices]
    return grid.positions_on(axes, x, np.arange(len(x)), np.float32)


def between_neighbours(
    x: Floats, parents: Ints, lattices: Sequence[Lattice], rng: np.random.Generator
) -> Floats:
    """A new row for each of `parents`: input by input, somewhere on the way to a near neighbour.

    A level, a blank or one of a few values is either parent's.
    """
    distinct, own = np.unique(parents, return_inverse=True)
    near = distinct[_neighbours(x[distinct], lattices, rng)]
    first, second = x[parents], x[near[own, rng.integers(near.shape[1], size=len(own))]]
    share = rng.random(first.shape)
    rows = first + (second - first) * (share + (2 * share - 1) * constants.OVERSHOOT)
    is_stepped = [lattice.axis.symbolic or lattice.is_discrete for lattice in lattices]
    return np.where(np.isnan(rows) | is_stepped, np.where(share < 0.5, first, second), rows)


def _neighbours(x: Floats, lattices: Sequence[Lattice], rng: np.random.Generator) -> Ints:
    """[rows, neighbours], by ranks. A level stands at a random point, so that all are far apart."""
    columns = []
    for lattice, slots in zip(lattices, positions_of(lattices, x).T.astype(np.int64), strict=True):
        if lattice.axis.symbolic:
            columns += list(rng.normal(0, 0.17, (3, lattice.axis.size))[:, slots])
        else:
            columns.append((np.cumsum(lattice.shares) - lattice.shares / 2)[slots])
    points = np.array(columns, dtype=np.float32).T
    blocks = np.array_split(rng.permutation(len(x)), -(-len(x) // constants.NEIGHBOURHOOD_ROWS))
    count = max(1, min(constants.NEIGHBOURS, len(blocks[-1]) - 1))
    near = np.empty((len(x), count), dtype=np.int64)
    for block in blocks:
        own = points[block]
        distances = (own**2).sum(axis=1) - 2 * own @ own.T
        np.fill_diagonal(distances, np.inf)
        for column in range(count):
            near[block, column] = block[nearest := distances.argmin(axis=1)]
            distances[np.arange(len(block)), nearest] = np.inf
    return near
