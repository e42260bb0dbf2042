"""The kernels of the solver `newton` in NumPy, with the trees stepping together."""

from itertools import pairwise

import numpy as np
from scipy.special import expit, softmax

from kaurysohn.arrays import Ints, Singles
from kaurysohn.train import tuning
from kaurysohn.train.forest import Forest, Pace, Weights
from kaurysohn.train.rows import Order


def records_per_call(work_per_record: int) -> int:
    return max(1, min(500, 2_000_000 // work_per_record))


class _Forward:
    """The pass from inputs to scores, for pairs of a tree and a record."""

    def __init__(
        self, forest: Forest, weights: Weights, tree: Ints, record: Order, pattern: Singles
    ) -> None:
        _, rows, addends = weights.inner.shape
        _, outputs, _, nodes = weights.outer.shape
        self.inner, self.outer = weights.inner.reshape(-1, addends), weights.outer.reshape(-1)
        offset, segment = np.modf(forest.positions[record])
        self.offset = offset[..., None]
        self.row = segment.astype(np.int64) + forest.starts[:-1] + tree[:, None] * rows
        left = self.inner[self.row]
        total = (left + (self.inner[self.row + 1] - left) * self.offset).sum(axis=1)

        middle = (nodes - 1) / 2
        position = total * (middle / tuning.REACH) + middle
        clipped = np.fmin(np.fmax(position, 0), np.float32(nodes - 1) * np.float32(0.99999))
        along, node = np.modf(clipped)
        self.along, self.pattern = along[:, None], pattern
        self.summed = ((clipped - middle) * (tuning.REACH / middle) * pattern)[:, None]
        functions = np.arange(outputs * addends).reshape(outputs, addends)
        functions = functions + tree[:, None, None] * functions.size
        self.place = functions * nodes + node.astype(np.int64)[:, None]
        left, line = self.outer[self.place], weights.slope[tree]
        rise = self.outer[self.place + 1] - left
        terms = (left + rise * self.along) * pattern + line * self.summed
        self.scores: Singles = terms.sum(axis=2) + forest.bias
        inside = ((position == clipped) * pattern)[:, None]
        self.steepness = (rise * (middle / tuning.REACH) + line) * inside


def train(forest: Forest, trees: range, orders: list[Order], step: float, phase: int) -> None:
    tree, gains = np.array(trees), forest.gains[: len(forest.rungs), None]
    for visit, record in enumerate(np.stack(orders, axis=1), phase):
        pattern = forest.patterns[visit % len(forest.patterns)]
        now = _Forward(forest, forest.live, tree, record, pattern)
        residual = forest.goals[record] - _to_probabilities(now.scores, forest.heads)
        left_share, right_share = gains * (1 - now.offset), gains * now.offset
        inner_norm = (left_share * (1 - now.offset) + right_share * now.offset).sum(axis=(1, 2))
        inner_norm *= tuning.INNER_WEIGHT * (now.steepness**2).sum(axis=(1, 2)) / residual.shape[1]
        outer_norm = (now.along**2 + (1 - now.along) ** 2) * pattern
        outer_norm = (outer_norm + now.summed**2 * tuning.SLOPE_WEIGHT).sum(axis=(1, 2))
        length = step / (outer_norm + inner_norm + 1e-6) * (np.abs(residual).max(axis=1) >= 1e-5)
        move = (residual * length[:, None])[..., None]

        now.outer[now.place] += (1 - now.along) * pattern * move
        now.outer[now.place + 1] += now.along * pattern * move
        forest.live.slope[tree] += now.summed * move * tuning.SLOPE_WEIGHT
        pull = (now.steepness * move).sum(axis=1, keepdims=True) * tuning.INNER_WEIGHT
        # Two statements, since one rung's right node can be the next rung's left node.
        now.inner[now.row] += pull * left_share
        now.inner[now.row + 1] += pull * right_share


def _to_probabilities(scores: Singles, heads: Ints) -> Singles:
    for first, end in pairwise(heads):
        own = scores[:, first:end]
        scores[:, first:end] = expit(own) if end - first == 1 else softmax(own, axis=1)
    return scores


def scores(forest: Forest, trees: range, orders: list[Order]) -> list[Singles]:
    """Each averaged tree's scores for its own rows."""
    results = []
    for tree, order in zip(trees, orders, strict=True):
        blocks = np.array_split(order, len(order) * len(forest.rungs) // 20_000 + 1)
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
    _smooth(inner.swapaxes(1, 2), forest.bends[1:-1] * np.float32(pace.inner_smoothing))
    inner /= 1 + forest.shrinkage[:, None] * np.float32(pace.shrinking)
    _smooth(outer, np.float32(pace.outer_smoothing))
    for average, live in zip(forest.average, forest.live, strict=True):
        average[own] += (live[own] - average[own]) * np.float32(pace.averaging)


def _smooth(values: Singles, strength: Singles | np.float32) -> None:
    """A gradient step on the squared second differences along the last axis."""
    bend = (values[..., :-2] - 2 * values[..., 1:-1] + values[..., 2:]) * strength
    values[..., :-2] -= bend
    values[..., 1:-1] += 2 * bend
    values[..., 2:] -= bend
