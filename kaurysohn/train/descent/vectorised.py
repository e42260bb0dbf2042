"""The paper's steps in NumPy. Every array has an axis of fits, which step together.

Sums run in the compiled engine's order. The accept test would otherwise turn a difference in
rounding into a different model. Arrays are so small that time goes by the number of calls, so
whatever does not depend on the values is worked out for many records at once.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.common.design import Descent
from kaurysohn.train.common.rows import Order
from kaurysohn.train.descent.state import State

# A segment's two sides lie along a first axis, the right one first. Where one input's right node is
# the next one's left, the right one has no weight, and the left one is written last.
_SIDES = np.array([1, 0])[:, None, None]


def records_per_call(work_per_record: int) -> int:
    return max(1, min(1000, 100_000 // work_per_record))


def advance(states: Sequence[State], orders: Sequence[Order], options: Descent) -> list[Floats]:
    """Take each fit through its records. Gives the squared error before each step taken."""
    batch = _Batch(states, orders, options)
    errors = np.zeros((len(batch.node), len(states)))
    done, start = np.zeros(len(states), dtype=np.int64), 0
    step = batch.descend if len(states[0].outer) else batch.project
    # A diverging fit overflows; the driver finds it from its errors.
    with np.errstate(all="ignore"):
        while (left := np.minimum(batch.lengths - start, batch.patience - batch.streak)).max() > 0:
            # No fit can end within this stretch.
            active = left > 0
            end = start + int(left[active].min())
            for visit in range(start, end):
                errors[visit] = step(visit, active)
            errors[start:end] /= batch.widths[-1]
            small = np.logical_and.accumulate(errors[start:end][::-1] < options.tolerance**2)
            streak = small.sum(axis=0) + batch.streak * small[-1]
            batch.streak = np.where(active, streak, batch.streak)
            done[active], start = end, end
    batch.write_back(states)
    return [column[:count] for column, count in zip(errors.T, done, strict=True)]


def _total(values: Floats) -> Floats:
    """The sum along the first axis from first to last. Along the fastest axis, `sum` pairs up."""
    if len(values) == 1:
        return values[0]
    if values.size > len(values) and values.flags.c_contiguous:
        return np.add.reduce(values)
    return np.add.accumulate(values)[-1]


def _sums(values: Floats, shares: Floats) -> Floats:
    """[fits, operators] from [sides, inputs, fits, operators]."""
    terms = values * shares
    return _total(terms[0] + terms[1])


def _place(value: Floats, low: Floats, span: Floats, nodes: int) -> tuple[Floats, Floats]:
    """Segment and offset on even nodes. Beyond the ends, the offset extrapolates."""
    position = (value - low) / span * (nodes - 1.0)
    segment = np.floor(np.fmin(np.fmax(position, 0.0), nodes - 2.0))
    return segment, position - segment


class _Outer:
    """One outer layer of all fits. `values` is [inputs, fits, nodes, operators]."""

    def __init__(self, values: Floats, low: Floats, high: Floats) -> None:
        self.values, self.low, self.high, self.nodes = values, low, high, values.shape[2]
        self.rows = values.reshape(-1, values.shape[3])
        self._starts = np.arange(low.size).reshape(low.shape) * self.nodes + _SIDES
        self._shares = np.empty((2, *low.shape, 1))
        self._right, self._left = self._shares[..., 0]
        self._measure()

    def _measure(self) -> None:
        self._span = self.high - self.low
        self._density = ((self.nodes - 1) / self._span)[..., None]

    def read(self, given: Floats) -> Floats:
        """[fits, operators] from [inputs, fits]. `slopes` and `step` are then for these inputs."""
        segment, self._right[:] = _place(given, self.low, self._span, self.nodes)
        np.subtract(1.0, self._right, out=self._left)
        self._node = self._starts + segment.astype(np.int64)
        self._read = self.rows.take(self._node, 0)
        return _sums(self._read, self._shares)

    def slopes(self, least: float) -> Floats:
        slope = (self._read[0] - self._read[1]) * self._density
        # Adding 0 turns -0 into 0, which the paper counts as positive.
        return np.copysign(np.maximum(np.abs(slope), least), slope + 0.0)

    def step(self, push: Floats) -> None:
        squares = self._shares * self._shares
        self.rows[self._node] = self._read + push / _total(squares[0] + squares[1]) * self._shares

    def grow(self, given: Floats, accepted: Mask) -> bool:
        outside = ((given < self.low) | (given > self.high)) & accepted
        if not np.count_nonzero(outside):
            return False
        low, high = np.minimum(self.low, given)[outside], np.maximum(self.high, given)[outside]
        points = low[:, None] + (high - low)[:, None] * (np.arange(self.nodes) / (self.nodes - 1))
        segment, offset = _place(
            points, self.low[outside, None], self._span[outside, None], self.nodes
        )
        old, at = self.values[outside], (np.arange(len(points))[:, None], segment.astype(np.int64))
        left, right = old[at], old[:, 1:][at]
        self.values[outside] = left * (1 - offset[..., None]) + right * offset[..., None]
        self.low[outside], self.high[outside] = low, high
        self._measure()
        return True


class _Batch:
    """`node` and `shares` are [records, sides, inputs, fits]."""

    def __init__(self, states: Sequence[State], orders: Sequence[Order], options: Descent) -> None:
        self.widths, self.options = states[0].widths, options
        self.lengths: Ints = np.array([len(order) for order in orders])
        self.bases = np.cumsum([0] + [len(state.first) for state in states])
        self.first = np.concatenate([state.first for state in states])
        self.streak = np.concatenate([state.streak for state in states])
        self.patience = np.array([state.patience for state in states])
        pairs = [(s, np.resize(o, self.lengths.max())) for s, o in zip(states, orders, strict=True)]
        self.goals = np.stack([state.goals[order] for state, order in pairs], axis=1)
        self.norm = np.stack([state.norm[order] for state, order in pairs], axis=1)[..., None]
        offset = np.stack([state.offset[order] for state, order in pairs], axis=2)
        self.shares = np.stack([offset, 1 - offset], axis=1)[..., None]
        node = np.stack([state.node[order] for state, order in pairs], axis=2)
        self.node = node[:, None] + (self.bases[:-1] + _SIDES)
        self.outer = [
            _Outer(
                np.stack([state.outer[layer, :inputs, :, :operators] for state in states], axis=1),
                np.stack([state.low[layer, :inputs] for state in states], axis=1),
                np.stack([state.high[layer, :inputs] for state in states], axis=1),
            )
            for layer, (inputs, operators) in enumerate(pairwise(self.widths))
        ]

    def write_back(self, states: Sequence[State]) -> None:
        for fit, state in enumerate(states):
            state.first[:] = self.first[self.bases[fit] : self.bases[fit + 1]]
            state.streak[0] = self.streak[fit]
            for layer, outer in enumerate(self.outer):
                inputs, _, _, operators = outer.values.shape
                state.outer[layer, :inputs, :, :operators] = outer.values[:, fit]
                state.low[layer, :inputs] = outer.low[:, fit]
                state.high[layer, :inputs] = outer.high[:, fit]

    def project(self, visit: int, active: Mask) -> Floats:
        node, shares = self.node[visit], self.shares[visit]
        read = self.first.take(node, 0)
        residual = self.goals[visit] - _sums(read, shares)
        step = np.where(active[:, None], self.options.alpha * residual / self.norm[visit], 0.0)
        self.first[node] = read + step * shares
        return _total((residual * residual).T)

    def descend(self, visit: int, active: Mask) -> Floats:
        options, goals, root = self.options, self.goals[visit], self.outer[-1]
        node, shares = self.node[visit], self.shares[visit]
        read = self.first.take(node, 0)
        sums = [_sums(read, shares)]
        for layer in self.outer:
            sums.append(layer.read(sums[-1].T))
        residual = goals - sums.pop()
        before = _total((residual * residual).T)

        increment, wanted = options.mu * residual, [goals]
        for layer in reversed(self.outer):
            asked = (increment / layer.slopes(options.delta)).T
            increment = _total(asked) / (asked.size // len(goals))
            wanted.insert(0, sums.pop() + increment)

        residual = goals - root.read(wanted[-2].T)
        accepted = active & (_total((residual * residual).T) < before)
        if not np.count_nonzero(accepted):
            return before
        moving = accepted[:, None]
        step = np.where(moving, options.alpha * increment / self.norm[visit], 0.0)
        self.first[node] = read + step * shares
        for layer, given, goal in zip(self.outer, wanted, wanted[1:], strict=False):
            is_stale = layer.grow(given.T, accepted) or layer is not root
            miss = goal - layer.read(given.T) if is_stale else residual
            layer.step(np.where(moving, options.root_alpha * miss, 0.0))
        return before
