"""The kernels of a student's pass in NumPy, in the compiled engine's order and precision.

`positions` is [rows, any]: slot plus offset. A table is [slots + 1, operators], with whole vectors
of operators; the slots of `columns[j]` begin at `starts[j]`. `curves` is [outer terms, slots]:
each reads the column in `sources`, and adds to the score in `targets`.
"""

import numpy as np

from kaurysohn.support.arrays import Ints, Singles


def read_table(positions: Singles, columns: Ints, starts: Ints, table: Singles) -> Singles:
    """[rows, operators]: the sums of the functions."""
    sums = np.zeros((len(positions), table.shape[1]), dtype=np.float32)
    for column, start in zip(columns, starts, strict=False):
        sums += _interpolated(table[start:], positions[:, column])
    return sums


def add_to_table(positions: Singles, columns: Ints, starts: Ints, gradients: Singles) -> Singles:
    """The transpose of `read_table`: `gradients` [rows, operators], shared out among the slots."""
    table = np.zeros((starts[-1] + 1, gradients.shape[1]), dtype=np.float32)
    for column, start in zip(columns, starts, strict=False):
        _share_out(table[start:], positions[:, column], gradients)
    return table


def add_curves(
    positions: Singles, curves: Singles, sources: Ints, targets: Ints, scores: Singles
) -> None:
    """Adds to `scores` [scores, rows]."""
    for curve, source, target in zip(curves, sources, targets, strict=True):
        scores[target] += _interpolated(curve[:, None], positions[:, source])[:, 0]


def back_through_curves(
    positions: Singles, curves: Singles, sources: Ints, targets: Ints, upstream: Singles,
    slopes: Singles,
) -> Singles:  # fmt: skip
    """The gradients of `upstream` times the scores: gives the curves', and adds the positions'."""
    gradients = np.zeros_like(curves)
    for curve, gradient, source, target in zip(curves, gradients, sources, targets, strict=True):
        slot = positions[:, source].astype(np.int64)
        slopes[:, source] += np.diff(curve)[slot] * upstream[target]
        _share_out(gradient[:, None], positions[:, source], upstream[target, :, None])
    return gradients


def _interpolated(table: Singles, positions: Singles) -> Singles:
    slot = positions.astype(np.int64)
    left = table[slot]
    return left + (table[slot + 1] - left) * (positions - np.floor(positions))[:, None]


def _share_out(table: Singles, positions: Singles, gradients: Singles) -> None:
    offset, width = (positions - np.floor(positions))[:, None], table.shape[1]
    places = positions.astype(np.int64)[:, None] * width + np.arange(2 * width)
    shares = np.hstack([gradients * (1 - offset), gradients * offset])
    np.add.at(table.reshape(-1), places.ravel(), shares.ravel())
