"""The paper's steps in NumPy. Every array has a leading axis of fits, which step together.

Sums run in the compiled engine's order. The accept test would otherwise turn a difference in
rounding into a different model.
"""

from collections.abc import Sequence

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.descent.state import State
from kaurysohn.train.design import Descent
from kaurysohn.train.rows import Order


def records_per_call(work_per_record: int) -> int:
    return max(1, min(250, 100_000 // work_per_record))


def advance(states: Sequence[State], orders: Sequence[Order], options: Descent) -> list[Floats]:
    """Take each fit through its records. Gives the squared error before each step taken."""
    batch = _Batch(states, orders)
    errors = np.zeros((len(states), len(batch.node)))
    done = np.zeros(len(states), dtype=np.int64)
    step = batch.descend if len(states[0].outer) else batch.project
    # A diverging fit overflows; the driver finds it from its errors.
    with np.errstate(all="ignore"):
        for visit in range(len(batch.node)):
            active = (visit < batch.lengths) & (batch.streak < batch.patience)
            errors[:, visit] = step(visit, active, options)
            small = errors[:, visit] < options.tolerance**2
            batch.streak = np.where(active, (batch.streak + 1) * small, batch.streak)
            done += active
    batch.write_back(states)
    return [row[:count] for row, count in zip(errors, done, strict=True)]


def _total(values: Floats, axis: int = 1) -> Floats:
    """A sum from first to last, which `np.sum` does not promise."""
    return np.add.accumulate(values, axis).take(-1, axis)


def _place(value: Floats, low: Floats, high: Floats, nodes: int) -> tuple[Ints, Floats]:
    """Segment and offset on even nodes. Beyond the ends, the offset extrapolates."""
    position = (value - low) / (high - low) * (nodes - 1)
    segment = np.fmin(np.fmax(position, 0), nodes - 2).astype(np.int64)
    return segment, position - segment


class _Bank:
    """One layer of all fits, as rows of `values`, with the nodes that a record falls between."""

    def __init__(self, values: Floats, node: Ints, offset: Floats) -> None:
        self.values, self.node, self.offset = values, node, offset[..., None]
        self.rest = 1 - self.offset
        self.left, self.right = values[node], values[node + 1]
        self.sums: Floats = _total(self.left * self.rest + self.right * self.offset)

    def step(
        self, residual: Floats, alpha: float, active: Mask, norm: Floats | None = None
    ) -> None:
        norm = _total(self.rest**2 + self.offset**2) if norm is None else norm
        step = (alpha * residual / norm)[active, None]
        node = self.node[active]
        # Two statements, since one input's right node can be the next input's left node.
        self.values[node] += step * self.rest[active]
        self.values[node + 1] += step * self.offset[active]


class _Batch:
    def __init__(self, states: Sequence[State], orders: Sequence[Order]) -> None:
        self.widths = states[0].widths
        self.lengths = np.array([len(order) for order in orders])
        self.bases = np.cumsum([0] + [len(state.first) for state in states])
        self.first = np.concatenate([state.first for state in states])
        self.streak = np.concatenate([state.streak for state in states])
        self.patience = np.array([state.patience for state in states])
        pairs = [(s, np.resize(o, self.lengths.max())) for s, o in zip(states, orders, strict=True)]
        self.goals = np.stack([state.goals[order] for state, order in pairs], axis=1)
        self.offset = np.stack([state.offset[order] for state, order in pairs], axis=1)
        self.norm = np.stack([state.norm[order] for state, order in pairs], axis=1)[..., None]
        node = np.stack([state.node[order] for state, order in pairs], axis=1)
        self.node = node + self.bases[:-1, None]
        shapes = list(enumerate(zip(self.widths[:-1], self.widths[1:], strict=True)))
        self.outer = [np.stack([s.outer[i, :k, :, :c] for s in states]) for i, (k, c) in shapes]
        self.low = [np.stack([s.low[i, :k] for s in states]) for i, (k, _) in shapes]
        self.high = [np.stack([s.high[i, :k] for s in states]) for i, (k, _) in shapes]
        self.nodes = states[0].outer.shape[2]
        self.outer_starts = [
            np.arange(low.size).reshape(low.shape) * self.nodes for low in self.low
        ]

    def write_back(self, states: Sequence[State]) -> None:
        for fit, state in enumerate(states):
            state.first[:] = self.first[self.bases[fit] : self.bases[fit + 1]]
            state.streak[0] = self.streak[fit]
            for layer, outer in enumerate(self.outer):
                _, inputs, _, operators = outer.shape
                state.outer[layer, :inputs, :, :operators] = outer[fit]
                state.low[layer, :inputs] = self.low[layer][fit]
                state.high[layer, :inputs] = self.high[layer][fit]

    def project(self, visit: int, active: Mask, options: Descent) -> Floats:
        bank = _Bank(self.first, self.node[visit], self.offset[visit])
        residual = self.goals[visit] - bank.sums
        bank.step(residual, options.alpha, active, self.norm[visit])
        return np.asarray(_total(residual**2) / self.widths[-1])

    def descend(self, visit: int, active: Mask, options: Descent) -> Floats:
        top, goals = len(self.outer), self.goals[visit]
        banks = [_Bank(self.first, self.node[visit], self.offset[visit])]
        for layer in range(top):
            banks.append(self._outer_bank(layer, banks[-1].sums))
        residual = goals - banks[top].sums
        before = _total(residual**2)

        increment, wanted = options.mu * residual, [goals]
        for layer in reversed(range(top)):
            above = banks[layer + 1]
            density = (self.nodes - 1) / (self.high[layer] - self.low[layer])
            slope = (above.right - above.left) * density[..., None]
            slope = np.where(
                slope >= 0, np.maximum(slope, options.delta), np.minimum(slope, -options.delta)
            )
            increment = _total(increment[:, None] / slope, 2) / slope[0].size
            wanted.insert(0, banks[layer].sums + increment)

        after = _total((goals - self._outer_bank(top - 1, wanted[top - 1]).sums) ** 2)
        accepted = active & (after < before)
        banks[0].step(increment, options.alpha, accepted, self.norm[visit])
        for layer in range(top):
            self._grow(layer, wanted[layer], accepted)
            bank = self._outer_bank(layer, wanted[layer])
            bank.step(wanted[layer + 1] - bank.sums, options.root_alpha, accepted)
        return np.asarray(before / self.widths[top])

    def _outer_bank(self, layer: int, given: Floats) -> _Bank:
        segment, offset = _place(given, self.low[layer], self.high[layer], self.nodes)
        values = self.outer[layer].reshape(-1, self.widths[layer + 1])
        return _Bank(values, self.outer_starts[layer] + segment, offset)

    def _grow(self, layer: int, given: Floats, accepted: Mask) -> None:
        low, high = self.low[layer], self.high[layer]
        outside = ((given < low) | (given > high)) & accepted[:, None]
        if not outside.any():
            return
        new_low, new_high = np.minimum(low, given)[outside], np.maximum(high, given)[outside]
        fractions = np.arange(self.nodes) / (self.nodes - 1)
        points = new_low[:, None] + (new_high - new_low)[:, None] * fractions
        segment, offset = _place(points, low[outside, None], high[outside, None], self.nodes)
        old, each = self.outer[layer][outside], np.arange(len(points))[:, None]
        left, right = old[each, segment], old[each, segment + 1]
        self.outer[layer][outside] = left * (1 - offset[..., None]) + right * offset[..., None]
        low[outside], high[outside] = new_low, new_high
