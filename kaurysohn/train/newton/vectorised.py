"""The kernels of the solver `newton` in NumPy, with the trees stepping together.

Each operation is done in the compiled engine's order and precision. A slope jumps at a node, so
any difference in rounding would grow until the two engines gave different models.
"""

from itertools import pairwise

import numpy as np

from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import LANES, Forest, Pace, Weights
from kaurysohn.train.rows import Order


def records_per_call(work_per_record: int) -> int:
    return max(1, min(500, 2_000_000 // work_per_record))


def _total(values: Singles) -> Singles:
    """The sum along the last axis: vector by vector, and then by halves."""
    sums = values.reshape(*values.shape[:-1], -1, LANES).sum(axis=-2)
    while (half := sums.shape[-1] // 2) > 0:
        sums = sums[..., :half] + sums[..., half:]
    return sums[..., 0]


class _Forward:
    """The pass from inputs to scores, for pairs of a tree and a record."""

    def __init__(
        self, forest: Forest, weights: Weights, tree: Ints, record: Order, pattern: Singles
    ) -> None:
        _, rows, addends = weights.inner.shape
        _, outputs, _, nodes = weights.outer.shape
        self.inner, self.outer = weights.inner.reshape(-1, addends), weights.outer.reshape(-1)
        self.offset, segment = np.modf(forest.positions[record])
        self.row = segment.astype(np.int64) + forest.starts[:-1] + tree[:, None] * rows
        left = self.inner[self.row]
        total = (left + (self.inner[self.row + 1] - left) * self.offset[..., None]).sum(axis=1)

        middle, reach = np.float32((nodes - 1) / 2), np.float32(constants.REACH)
        position = total * (middle / reach) + middle
        clipped = np.fmin(np.fmax(position, 0), np.float32(nodes - 1) * np.float32(0.99999))
        along, node = np.modf(clipped)
        self.along = along[:, None]
        self.summed = ((clipped - middle) * (reach / middle) * pattern)[:, None]
        functions = np.arange(outputs * addends).reshape(outputs, addends)
        functions = functions + tree[:, None, None] * functions.size
        self.place = functions * nodes + node.astype(np.int64)[:, None]
        left, line = self.outer[self.place], weights.slope[tree]
        rise = self.outer[self.place + 1] - left
        bias = forest.bias[record % len(forest.bias)]
        self.scores = _total((left + rise * self.along) * pattern + line * self.summed) + bias
        inside = ((position == clipped) * pattern)[:, None]
        self.steepness = (rise * (middle / reach) + line) * inside


def train(forest: Forest, trees: range, orders: list[Order], step: float, phase: int) -> None:
    """`phase` is the dropout pattern of the first record."""
    tree, gains = np.array(trees), forest.gains[: len(forest.rungs)]
    inner_weight, slope_weight = (
        np.float32(constants.INNER_WEIGHT),
        np.float32(constants.SLOPE_WEIGHT),
    )
    inner_norms = np.zeros((len(tree), len(forest.gains)), dtype=np.float32)
    for visit, record in enumerate(np.stack(orders, axis=1), phase):
        pattern = forest.patterns[visit % len(forest.patterns)]
        now = _Forward(forest, forest.live, tree, record, pattern)
        residual = forest.goals[record] - _to_probabilities(now.scores, forest.heads)
        rest, behind = 1 - now.offset, 1 - now.along
        inner_norms[:, : len(gains)] = gains * (rest**2 + now.offset**2)
        squares = _total((now.steepness**2).reshape(len(tree), -1))
        inner_norm = _total(inner_norms) * (inner_weight / residual.shape[1]) * squares
        outer_norm = _total((now.along**2 + behind**2) * pattern + now.summed**2 * slope_weight)
        length = np.float32(step) / (outer_norm + inner_norm[:, None] + np.float32(1e-6))
        length *= np.abs(residual).max(axis=1, keepdims=True) >= np.float32(1e-5)
        move = (residual * length)[..., None]

        push = pattern * move
        now.outer[now.place] += behind * push
        now.outer[now.place + 1] += now.along * push
        forest.live.slope[tree] += now.summed * (move * slope_weight)
        pull = (now.steepness * move).sum(axis=1, keepdims=True) * inner_weight
        # Two statements, since one rung's right node can be the next rung's left node.
        now.inner[now.row] += pull * (gains * rest)[..., None]
        now.inner[now.row + 1] += pull * (gains * now.offset)[..., None]


def _to_probabilities(scores: Singles, heads: Ints) -> Singles:
    for first, end in pairwise(heads):
        own = scores[:, first:end]
        if end - first == 1:
            own[:] = 1 / (1 + np.exp(np.minimum(-own, 700), dtype=float))
        else:
            own[:] = np.exp(own - own.max(axis=1, keepdims=True), dtype=float)
            own /= own.cumsum(axis=1)[:, -1:]
    return scores


def scores(forest: Forest, trees: range, orders: list[Order]) -> list[Singles]:
    """Each averaged tree's scores for its own rows."""
    results = []
    for tree, order in zip(trees, orders, strict=True):
        blocks = np.array_split(
            order, min(len(order), len(order) * len(forest.rungs) // 20_000 + 1)
        )
        passes = (
            _Forward(forest, forest.average, np.full(len(rows), tree), rows, forest.presence[0])
            for rows in blocks
        )
        results.append(np.concatenate([forward.scores for forward in passes]))
    return results


def settle(forest: Forest, trees: range, pace: Pace) -> None:
    """Apply the penalties to the live weights, and move the average towards them."""
    own = slice(trees.start, trees.stop)
    inner, outer, _ = (part[own] for part in forest.live)
    _smooth(inner.swapaxes(1, 2), forest.bends[1:-1], pace.inner_smoothing)
    inner *= 1 / (1 + forest.shrinkage[:, None] * np.float32(pace.shrinking))
    _smooth(outer, np.ones(1, np.float32), pace.outer_smoothing)
    for average, live in zip(forest.average, forest.live, strict=True):
        average[own] += (live[own] - average[own]) * np.float32(pace.averaging)


def _smooth(values: Singles, bends: Singles, strength: float) -> None:
    """A gradient step on the squared second differences along the last axis."""
    differences = np.zeros((*values.shape[:-1], values.shape[-1] + 2), dtype=np.float32)
    differences[..., 2:-2] = _second_differences(values) * bends
    values -= _second_differences(differences) * np.float32(strength)


def _second_differences(values: Singles) -> Singles:
    return values[..., :-2] - 2 * values[..., 1:-1] + values[..., 2:]
