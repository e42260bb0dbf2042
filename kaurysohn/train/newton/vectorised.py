"""The kernels of the solver `newton` in NumPy, with the trees of several fits stepping together.

Each operation is done in the compiled engine's order and precision. A slope jumps at a node, so
any difference in rounding would grow until the two engines gave different models.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.rows import Order
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import LANES, Forest, Job, RoundSettings, Weights, padded

# A segment's two sides lie along a first axis, the right one first. Where one level's right node is
# the next one's left, the right one has no weight, and the left one is written last.
_SIDES = np.array([1, 0])[:, None, None]
_ZERO, _ONE = np.float32(0), np.float32(1)


def records_per_call(work_per_record: int) -> int:
    return max(1, min(500, 20_000_000 // work_per_record))


def _total(values: Singles) -> Singles:
    """The sum along the last axis: vector by vector, and then by halves."""
    sums = np.add.reduce(values.reshape(*values.shape[:-1], -1, LANES), -2)
    # With the lanes first, each halving is one pass over whole blocks.
    sums = sums.T.copy()
    while half := len(sums) // 2:
        sums = sums[:half] + sums[half:]
    return np.asarray(sums[0].T)


def _branches(read: Singles, offset: Singles) -> Singles:
    """[records, addends] from [sides, levels, records, addends]."""
    terms = read[0] - read[1]
    terms *= offset
    terms += read[1]
    return np.asarray(np.add.reduce(terms))


class _Root:
    """The outer functions of some trees. `read` keeps what a step will need."""

    def __init__(self, outer: Singles, slope: Singles) -> None:
        self.flat, self.slope, nodes = outer.reshape(-1), slope, outer.shape[3]
        self._starts = np.arange(slope.size).reshape(slope.shape) * nodes + _SIDES[..., None]
        self._middle, reach = np.float32((nodes - 1) / 2), np.float32(constants.REACH)
        self.density, self._spacing = self._middle / reach, reach / self._middle
        self._last = np.float32(nodes - 1) * np.float32(0.99999)

    def read(self, sums: Singles, presence: Singles) -> Singles:
        """[records, scores, addends], from one record of each tree or any number of one's."""
        self.position = sums[:, None] * self.density + self._middle
        self.clipped = np.fmin(np.fmax(self.position, _ZERO), self._last)
        node = np.floor(self.clipped)
        self.along = self.clipped - node
        self.summed = (self.clipped - self._middle) * self._spacing * presence
        self.place = self._starts + node.astype(np.int64)
        self.sides = self.flat.take(self.place)
        self.rise = self.sides[0] - self.sides[1]
        value = (self.sides[1] + self.rise * self.along) * presence
        return np.asarray(value + self.slope * self.summed)


class _Records:
    """All jobs' trees side by side, and whatever of their records does not depend on weights.

    `node` is [visits, sides, levels, trees]. A level that a tree lacks reads a last row of zeros,
    and a tree whose records have run out takes steps of no length.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        trees = [(job, *pair) for job in jobs for pair in zip(job.trees, job.orders, strict=True)]
        self.trees = [Weights(*(part[tree] for part in job.forest.live)) for job, tree, _ in trees]
        visits = max(len(order) for *_, order in trees)
        levels = max(len(job.forest.levels) for job in jobs)
        (outputs, addends) = self.trees[0].slope.shape
        zeros = np.zeros((1, addends), np.float32)
        self.inner = np.concatenate([*(tree.inner for tree in self.trees), zeros])
        self.bases = np.cumsum([0] + [len(tree.inner) for tree in self.trees])
        self.node = np.full((visits, 2, levels, len(trees)), self.bases[-1])
        offset = np.zeros((visits, len(trees), padded(levels)), dtype=np.float32)
        gains = np.zeros(offset.shape[1:], dtype=np.float32)
        self.goals, self.bias = np.zeros((2, visits, len(trees), outputs), dtype=np.float32)
        self.steps = np.zeros((visits, len(trees), 1), dtype=np.float32)
        self.presence = np.array([job.forest.presence for job, *_ in trees])
        for place, ((forest, _, _, step), _, order) in enumerate(trees):
            count, used = len(order), len(forest.levels)
            offset[:count, place, :used], segment = np.modf(forest.positions[order])
            left = segment.astype(np.int64) + forest.starts[:-1] + self.bases[place]
            self.node[:count, :, :used, place] = left[:, None] + _SIDES[..., 0]
            gains[place, :used], self.steps[:count, place] = forest.gains[:used], step
            self.goals[:count, place] = forest.goals[order]
            self.bias[:count, place] = forest.bias[order % len(forest.bias)]
        norms = _total(gains * ((1 - offset) ** 2 + offset**2))[..., None]
        self.norms = norms * (np.float32(constants.INNER_WEIGHT) / np.float32(outputs))
        shares = np.stack([gains * offset, gains * (1 - offset)], axis=1)
        self.shares = shares[..., :levels].swapaxes(2, 3)[..., None].copy()
        self.offset = offset[..., :levels].swapaxes(1, 2)[..., None].copy()
        self.influence = np.array([job.forest.influence for job, *_ in trees]).transpose(2, 0, 1)
        self.root = _Root(*(np.array([tree[part] for tree in self.trees]) for part in (1, 2)))

    def write_back(self) -> None:
        outer = self.root.flat.reshape(len(self.trees), *self.trees[0].outer.shape)
        for place, weights in enumerate(self.trees):
            weights.inner[:] = self.inner[self.bases[place] : self.bases[place + 1]]
            weights.outer[:], weights.slope[:] = outer[place], self.root.slope[place]


def train(jobs: Sequence[Job]) -> None:
    """Forests of one shape step together."""
    alike: dict[tuple[int, ...], list[Job]] = {}
    for job in jobs:
        alike.setdefault((*job.forest.live.outer.shape[1:], *job.forest.heads), []).append(job)
    for batch in alike.values():
        records = _Records(batch)
        _step_through(records, batch[0].forest.heads)
        records.write_back()


def _step_through(records: _Records, heads: Ints) -> None:
    inner, root, presence = records.inner, records.root, records.presence
    inner_weight, slope_weight = map(np.float32, (constants.INNER_WEIGHT, constants.SLOPE_WEIGHT))
    tiny, least = np.float32(1e-6), np.float32(1e-5)
    for visit, node in enumerate(records.node):
        read = inner.take(node, 0)
        terms = root.read(_branches(read, records.offset[visit]), presence)
        inside = (root.position == root.clipped) * presence
        steepness = (root.rise * root.density + root.slope) * inside
        along, summed, behind = root.along, root.summed, _ONE - root.along
        outer_norm = (along * along + behind * behind) * presence + summed * summed * slope_weight
        squares = steepness * steepness
        if is_single := squares.shape[1] == 1:
            totals = _total(np.concatenate([outer_norm, squares, terms], axis=1))
            outer_norm, squares, score = totals[:, :1], totals[:, 1:2], totals[:, 2:]
        else:
            totals = _total(np.concatenate([outer_norm, terms], axis=1))
            outer_norm, score = totals[:, :1], totals[:, 1:]
            squares = _total(squares.reshape(len(totals), 1, -1))
        score = score + records.bias[visit]
        residual = residuals_of(records.goals[visit], score, heads, records.influence)
        length = records.steps[visit] / (outer_norm + records.norms[visit] * squares + tiny)
        worst = np.abs(residual) if is_single else np.abs(residual).max(axis=1, keepdims=True)
        move = (residual * (length * (worst >= least)))[..., None]

        push = presence * move
        root.sides[0] += along * push
        root.sides[1] += behind * push
        root.flat[root.place] = root.sides
        root.slope += summed * (move * slope_weight)
        read += np.add.reduce(steepness * move, 1) * inner_weight * records.shares[visit]
        inner[node] = read


def residuals_of(goals: Floats, scores: Floats, heads: Ints, influence: Singles) -> Floats:
    residuals = goals - (_to_probabilities(scores, heads) if len(heads) > 1 else scores)
    if not influence.size:
        return residuals
    growth, floor, steepness, offset, least, most = influence
    if growth[0, 0] > 0:
        means = np.exp((scores * growth).clip(-30, 30), dtype=float).astype(np.float32)
        residuals = (goals - means) / np.maximum(means, floor)
    return np.asarray(np.minimum(np.maximum(residuals * steepness + offset, least), most))


def _to_probabilities(scores: Floats, heads: Ints) -> Floats:
    for first, end in pairwise(heads):
        head = scores[:, first:end]
        if end - first == 1:
            head[:] = 1 / (1 + np.exp(np.minimum(-head, 700), dtype=float))
        else:
            head[:] = np.exp(head - head.max(axis=1, keepdims=True), dtype=float)
            head /= head.cumsum(axis=1)[:, -1:]
    return scores


def scores(forest: Forest, trees: range, orders: list[Order]) -> list[Singles]:
    """Each averaged tree's scores for its own rows."""
    results, step = [], max(1, 10_000 // len(forest.levels))
    for tree, order in zip(trees, orders, strict=True):
        inner, outer, slope = (part[tree : tree + 1] for part in forest.average)
        root, blocks = _Root(outer, slope), []
        for start in range(0, max(len(order), 1), step):
            offset, segment = np.modf(forest.positions[order[start : start + step]].T.copy())
            node = segment.astype(np.int64) + forest.starts[:-1, None] + _SIDES
            sums = _branches(inner[0].take(node, 0), offset[..., None])
            blocks.append(_total(root.read(sums, forest.presence)))
        results.append(np.concatenate(blocks) + forest.bias[order % len(forest.bias)])
    return results


def positions(axes: Sequence[Axis], x: Floats) -> Singles:
    result = np.zeros((len(x) + LANES, len(axes)), dtype=np.float32)
    for axis, column in zip(axes, result[: len(x)].T, strict=True):
        values, nodes = x[:, axis.input], axis.nodes
        inside = np.fmin(np.fmax(values, nodes[0]), nodes[-1])
        left = nodes.searchsorted(inside, "right") - 1
        offset = (inside - nodes[left]) / np.append(np.diff(nodes), 1)[left]
        column[:] = np.where(np.isnan(values), len(nodes), offset + left)
    return result


def regularise(forest: Forest, trees: range, settings: RoundSettings) -> None:
    """Apply the penalties to the live weights, and move the average towards them."""
    span = slice(trees.start, trees.stop)
    inner, outer, _ = (part[span] for part in forest.live)
    _smooth(inner.swapaxes(1, 2), forest.bends[1:-1], settings.inner_smoothing)
    _smooth(outer, np.ones(1, np.float32), settings.outer_smoothing)
    for average, live in zip(forest.average, forest.live, strict=True):
        average[span] += (live[span] - average[span]) * np.float32(settings.averaging)


def _smooth(values: Singles, bends: Singles, strength: float) -> None:
    """A gradient step on the squared second differences along the last axis."""
    differences = np.zeros((*values.shape[:-1], values.shape[-1] + 2), dtype=np.float32)
    differences[..., 2:-2] = _second_differences(values) * bends
    values -= _second_differences(differences) * np.float32(strength)


def _second_differences(values: Singles) -> Singles:
    return values[..., :-2] - 2 * values[..., 1:-1] + values[..., 2:]
