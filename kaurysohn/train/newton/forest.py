"""The float32 arrays that the `newton` kernels of both engines work on, and their start."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaurysohn.columns.schema import Schema
from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common import grid
from kaurysohn.train.common.constants import CENTRING_ROWS
from kaurysohn.train.common.rows import Order
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.levels import GridLevel, fences

# Addends are padded to whole vectors of the compiled engine.
LANES = 16


def aligned(values: NDArray[Any]) -> Singles:
    """A float32 copy that starts on a cache line."""
    buffer = np.empty(values.size + LANES, dtype=np.float32)
    start = -buffer.ctypes.data % 64 // 4
    copy = buffer[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


class Weights(NamedTuple):
    """An outer function is `outer` at its nodes plus a straight line of `slope` through zero.

    inner  [trees, nodes of all levels + 1, addends]
    outer  [trees, scores, addends, outer nodes]
    slope  [trees, scores, addends]
    """

    inner: Singles
    outer: Singles
    slope: Singles

    def copy(self) -> "Weights":
        return Weights(*map(aligned, self))

    def with_rows(self, count: int) -> "Weights":
        return self._replace(inner=aligned(np.pad(self.inner, ((0, 0), (0, count), (0, 0)))))


class RoundSettings(NamedTuple):
    """The settings of one round. The penalties are already scaled to the round's length."""

    step: float
    inner_smoothing: float
    outer_smoothing: float
    averaging: float


@dataclass(eq=False)
class Forest:
    """Trees of one shape that are trained side by side on the same encoded rows.

    positions  [rows + LANES, levels]: segment plus offset, then padding
    goals      [rows, scores]
    bias       [rows or 1, scores]: where the scores start
    heads      where each target's scores start, then their number; empty for regression
    influence  [scores or 0, 6]: a growth, floor, steepness, offset, least and most. A record's
               residual is its error times the steepness, plus the offset, within those bounds.
               With a growth, the error is that of exp(growth * score), over the larger of that
               and the floor.
    presence   [1, addends]: 1 for a real addend, 0 for padding
    """

    levels: list[GridLevel]
    positions: Singles
    goals: Singles
    bias: Singles
    heads: Ints
    addends: int
    live: Weights
    average: Weights
    influence: Singles = field(default_factory=lambda: np.zeros((0, 6), dtype=np.float32))

    def __post_init__(self) -> None:
        self.presence = aligned(np.arange(padded(self.addends))[None] < self.addends)
        self.bends = np.zeros(0, dtype=np.float32)
        self.describe_levels()

    @property
    def work_per_record(self) -> int:
        """Roughly the values that one tree reads for one record."""
        return padded(self.addends) * (len(self.levels) + 8 * self.goals.shape[1])

    def describe_levels(self) -> None:
        """Lay out what the kernels need of the levels. Call it whenever they change."""
        axes = [level.axis for level in self.levels]
        self.starts = grid.axis_starts(axes)
        self.gains = np.zeros(padded(len(self.levels)), dtype=np.float32)
        self.gains[: len(self.levels)] = [level.gain for level in self.levels]
        if len(self.bends) == self.starts[-1] + 1:
            return
        # 1 for a node with a neighbour on each side, where a second difference exists.
        self.bends = np.zeros(self.starts[-1] + 1, dtype=np.float32)
        for start, axis in zip(self.starts, axes, strict=False):
            self.bends[start + 1 : start + len(axis.nodes) - 1] = not axis.symbolic

    def close_cycles(self, trees: range, inputs: list[int]) -> None:
        """Give these inputs' functions the same value at both ends."""
        for start, level in zip(self.starts, self.levels, strict=False) if inputs else ():
            if level.axis.input in inputs:
                ends = np.s_[trees.start : trees.stop, [start, start + len(level.axis.nodes) - 1]]
                for inner in (self.live.inner, self.average.inner):
                    inner[ends] = inner[ends].mean(axis=1, keepdims=True)

    def extend(self, levels: Sequence[GridLevel]) -> None:
        """The weights get rows for more levels, but the positions no columns."""
        self.levels = [*self.levels, *levels]
        added = sum(level.axis.size for level in levels)
        self.live, self.average = self.live.with_rows(added), self.average.with_rows(added)
        self.describe_levels()

    def add_levels(self, levels: Sequence[GridLevel], x: Floats, rows: Ints) -> None:
        self.extend(levels)
        old, axes = self.positions, [level.axis for level in levels]
        if old.nbytes > 2**26:
            # Encoding a large table again costs less than holding it twice.
            old = self.positions = np.empty((0, 0), dtype=np.float32)
            axes = [level.axis for level in self.levels]
        new = encoded(axes, x, rows)
        self.positions = np.hstack([old, new]) if old.size else new

    def score_by(self, weights: Weights) -> None:
        """Let earlier weights give the scores. Levels that have been added since count as zero."""
        self.average = weights.with_rows(self.live.inner.shape[1] - weights.inner.shape[1])

    def restore(self, weights: Weights) -> None:
        """Train on from a copy of earlier weights."""
        self.score_by(weights)
        self.live, self.average = self.average.copy(), self.average.copy()

    def layers(self, weights: Weights, sample: Floats, scale: Floats) -> tuple[Layer, ...]:
        """The mean of the trees, as one tree with their addends side by side."""
        trees, rows, _ = weights.inner.shape
        real = self.presence[0] > 0
        levels = self.levels[: np.searchsorted(self.starts, rows - 1)]
        inner = np.hstack(list(weights.inner[:, :, real].astype(float)))
        nodes = outer_nodes(weights.outer.shape[3])
        outer = weights.outer + weights.slope[..., None] * nodes
        blocks = outer[:, :, real].transpose(0, 2, 3, 1).reshape(-1, len(nodes), len(scale))
        branches = grid.first_layer([level.axis for level in levels], inner, sample)
        return branches, Layer.of([nodes] * len(blocks), list(blocks * scale / trees))


class Job(NamedTuple):
    """Some trees of a forest, the records that each is to visit, and the step."""

    forest: Forest
    trees: range
    orders: list[Order]
    step: float


def encoded(axes: Sequence[grid.Axis], x: Floats, rows: Ints) -> Singles:
    """The compiled engine loads whole vectors, so it reads a little past the last row."""
    return grid.positions_on(axes, x, np.append(rows, [rows[0]] * LANES), np.float32)


def heads_of(schema: Schema) -> Ints:
    ends = [part.stop for part in schema.score_slices] if schema.classifies else []
    return np.array([0, *ends], dtype=np.int64)


def outer_nodes(count: int) -> Floats:
    return np.linspace(-constants.REACH, constants.REACH, count)


def padded(addends: int) -> int:
    return -(-addends // LANES) * LANES


def starting_weights(
    levels: list[GridLevel], sample: Floats, ascending: Sequence[Floats],
    shape: tuple[int, int, int, int], rng: np.random.Generator,
) -> Weights:  # fmt: skip
    """Branches are random straight lines, standardised; each outer function has one bend."""
    trees, scores, addends, nodes = shape
    axes = [level.axis for level in levels]
    starts = grid.axis_starts(axes)
    inner = np.zeros((starts[-1] + 1, trees * addends))
    started = set()
    for start, axis, level in zip(starts, axes, levels, strict=False):
        if axis.input in started:
            continue
        started.add(axis.input)
        # A product of two normals makes each branch lean on a few inputs.
        strength = rng.normal(size=inner.shape[1]) * np.abs(rng.normal(size=inner.shape[1]))
        profile: Floats
        if axis.symbolic:
            profile = rng.normal(0, constants.SYMBOL_WEIGHT, (axis.size, inner.shape[1]))
        else:
            profile = _standard_line(axis, ascending[axis.input])[:, None]
        inner[start : start + axis.size] = profile * strength * level.prior_weight**0.5
    few = rng.choice(len(sample), min(len(sample), CENTRING_ROWS), replace=False)
    sums = grid.basis(axes, sample, few) @ inner[:-1]
    inner[: starts[1]] -= sums.mean(axis=0)
    spread = sums.std(axis=0)
    inner *= constants.BRANCH_SPREAD / np.maximum(spread, 0.1 * spread.mean() + 1e-3)
    corner = rng.normal(size=(trees, 1, addends, 1)) * 0.5
    bend = np.abs(outer_nodes(nodes) - corner) - np.abs(corner)
    outer = bend * rng.normal(size=(trees, scores, addends, 1))
    slope = rng.choice([-1, 1], size=(trees, scores, addends))
    inner = inner.reshape(-1, trees, addends).transpose(1, 0, 2)
    return Weights(*map(aligned, (inner, outer / addends**0.5, slope / addends**0.5)))


def _standard_line(axis: grid.Axis, known: Floats) -> Floats:
    line = np.zeros(axis.size)
    if len(known) and known[0] < known[-1]:
        low, high = fences(known)
        unit, nodes = ((part.clip(low, high) - low) / (high - low) for part in (known, axis.nodes))
        line[: len(nodes)] = (nodes - unit.mean()) / unit.std()
    return line
