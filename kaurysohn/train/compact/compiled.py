"""The kernels of a student's pass. `vectorised` has their shapes, and gives the same numbers."""

import numpy as np

from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.support.jit import kernel
from kaurysohn.support.lanes import WIDTH, load, splat, store

_ONE = np.float32(1)
# Rows are taken in blocks that stay in the processor's cache.
_BLOCK = 128


@kernel
def read_table(positions: Singles, columns: Ints, starts: Ints, table: Singles) -> Singles:
    width = table.shape[1]
    sums = np.empty((len(positions), width), np.float32)
    for row in range(len(positions)):
        for k in range(0, width, WIDTH):
            total = splat(0)
            for j in range(len(columns)):
                position = positions[row, np.uint64(columns[j])]
                slot = np.int64(position)
                at = (starts[j] + slot) * width + k
                left = load(table, at)
                rise = load(table, at + width) - left
                total = total + (left + rise * (position - np.float32(slot)))
            store(sums, row * width + k, total)
    return sums


@kernel
def add_to_table(positions: Singles, columns: Ints, starts: Ints, gradients: Singles) -> Singles:
    width = gradients.shape[1]
    table = np.zeros((starts[-1] + 1, width), np.float32)
    for row in range(len(positions)):
        for j in range(len(columns)):
            position = positions[row, np.uint64(columns[j])]
            slot = np.int64(position)
            offset = position - np.float32(slot)
            for k in range(0, width, WIDTH):
                at, upstream = (starts[j] + slot) * width + k, load(gradients, row * width + k)
                store(table, at, load(table, at) + upstream * (_ONE - offset))
                store(table, at + width, load(table, at + width) + upstream * offset)
    return table


@kernel
def add_curves(
    positions: Singles, curves: Singles, sources: Ints, targets: Ints, scores: Singles
) -> None:
    for first in range(0, len(positions), _BLOCK):
        for f in range(len(curves)):
            curve, source, score = curves[f], np.uint64(sources[f]), scores[targets[f]]
            for row in range(np.uint64(first), np.uint64(min(first + _BLOCK, len(positions)))):
                position = positions[row, source]
                slot = np.uint32(position)
                left = curve[slot]
                rise = curve[slot + np.uint32(1)] - left
                score[row] += left + rise * (position - np.float32(slot))


@kernel
def back_through_curves(
    positions: Singles, curves: Singles, sources: Ints, targets: Ints, upstream: Singles,
    slopes: Singles,
) -> Singles:  # fmt: skip
    gradients = np.zeros(curves.shape, np.float32)
    for first in range(0, len(positions), _BLOCK):
        for f in range(len(curves)):
            curve, gradient = curves[f], gradients[f]
            source, by_score = np.uint64(sources[f]), upstream[targets[f]]
            for row in range(np.uint64(first), np.uint64(min(first + _BLOCK, len(positions)))):
                position, factor = positions[row, source], by_score[row]
                slot = np.uint32(position)
                after, offset = slot + np.uint32(1), position - np.float32(slot)
                slopes[row, source] += (curve[after] - curve[slot]) * factor
                gradient[slot] += factor * (_ONE - offset)
                gradient[after] += factor * offset
    return gradients
