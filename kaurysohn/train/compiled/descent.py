"""The paper's steps, compiled. Shapes are in `descent_state.State`."""

from collections.abc import Sequence

import numpy as np

from kaurysohn.arrays import Floats, Ints
from kaurysohn.jit import inlined, kernel
from kaurysohn.train.descent_state import State
from kaurysohn.train.design import Descent
from kaurysohn.train.rows import Order

# About 20 ms of work, so that progress and Ctrl-C are never far away.
WORK_PER_CALL = 20_000_000


def records_per_call(work_per_record: int) -> int:
    return max(1, WORK_PER_CALL // (work_per_record + 50))


def advance(states: Sequence[State], orders: Sequence[Order], options: Descent) -> list[Floats]:
    """Take each fit through its records. Gives the squared error before each step taken."""
    results: list[Floats] = []
    for state, order in zip(states, orders, strict=True):
        errors = np.empty(len(order))
        records = (state.positions, state.starts, state.goals, order, errors)
        stop = (options.tolerance**2, state.patience, state.streak)
        if len(state.outer):
            outer = (state.widths, state.outer, state.low, state.high)
            steps = (options.alpha, options.root_alpha, options.mu, options.delta)
            done = _descend(*records, *stop, state.first, *outer, *steps)
        else:
            done = _project(*records, *stop, state.first, options.alpha)
        results.append(errors[:done])
    return results


@inlined
def _decode(positions: Floats, record: int, starts: Ints, node: Ints, offset: Floats) -> float:
    """Fill in each input's left node and offset (psi), and give the norm (chi)."""
    norm = 0.0
    for j in range(len(node)):
        segment = int(positions[record, j])
        node[j] = starts[j] + segment
        offset[j] = positions[record, j] - segment
        norm += (1 - offset[j]) ** 2 + offset[j] ** 2
    return norm


@inlined
def _operator_sum(values: Floats, k: int, node: Ints, offset: Floats) -> float:
    total = 0.0
    for j in range(len(node)):
        left = np.uint64(node[j])
        total += values[left, k] * (1 - offset[j]) + values[left + np.uint64(1), k] * offset[j]
    return total


@inlined
def _operator_step(values: Floats, k: int, node: Ints, offset: Floats, step: float) -> None:
    for j in range(len(node)):
        left = np.uint64(node[j])
        values[left, k] += step * (1 - offset[j])
        values[left + np.uint64(1), k] += step * offset[j]


@kernel
def _project(
    positions: Floats, starts: Ints, goals: Floats, order: Order, errors: Floats,
    tolerance: float, patience: int, streak: Ints, values: Floats, alpha: float,
) -> int:  # fmt: skip
    node, offset = np.empty(positions.shape[1], np.int64), np.empty(positions.shape[1])
    for visit in range(len(order)):
        if streak[0] >= patience:
            return visit
        norm = _decode(positions, order[visit], starts, node, offset)
        squares = 0.0
        for k in range(values.shape[1]):
            residual = goals[order[visit], k] - _operator_sum(values, k, node, offset)
            _operator_step(values, k, node, offset, alpha * residual / norm)
            squares += residual**2
        errors[visit] = squares / values.shape[1]
        streak[0] = streak[0] + 1 if errors[visit] < tolerance else 0
    return len(order)


@inlined
def _place(value: float, low: float, high: float, nodes: int) -> tuple[int, float]:
    """Segment and offset on even nodes. Beyond the ends, the offset extrapolates."""
    position = (value - low) / (high - low) * (nodes - 1)
    # Written so that NaN gets segment 0.
    segment = int(min(position, nodes - 2.0)) if position > 0 else 0
    return segment, position - segment


@inlined
def _outer_sums(
    outer: Floats, low: Floats, high: Floats, widths: Ints, layer: int,
    given: Floats, sums: Floats, segment: Ints, offset: Floats,
) -> float:  # fmt: skip
    """Set `sums[layer + 1]` from `given[layer]`, note where each input fell, and give the norm."""
    norm = 0.0
    for k in range(widths[layer]):
        left, t = _place(given[layer, k], low[layer, k], high[layer, k], outer.shape[2])
        segment[layer, k], offset[layer, k] = left, t
        norm += (1 - t) ** 2 + t**2
    for c in range(widths[layer + 1]):
        total = 0.0
        for k in range(widths[layer]):
            left, t = segment[layer, k], offset[layer, k]
            total += outer[layer, k, left, c] * (1 - t) + outer[layer, k, left + 1, c] * t
        sums[layer + 1, c] = total
    return norm


@inlined
def _grow(
    outer: Floats, low: Floats, high: Floats, layer: int, k: int, value: float, old: Floats
) -> None:
    """Stretch one input's domain to reach `value`, and read its functions at the new nodes."""
    nodes = outer.shape[2]
    new_low, new_high = min(low[layer, k], value), max(high[layer, k], value)
    for c in range(outer.shape[3]):
        for q in range(nodes):
            old[q] = outer[layer, k, q, c]
        for q in range(nodes):
            point = new_low + (new_high - new_low) * (q / (nodes - 1))
            left, t = _place(point, low[layer, k], high[layer, k], nodes)
            outer[layer, k, q, c] = old[left] * (1 - t) + old[left + 1] * t
    low[layer, k], high[layer, k] = new_low, new_high


@kernel
def _descend(
    positions: Floats, starts: Ints, goals: Floats, order: Order, errors: Floats,
    tolerance: float, patience: int, streak: Ints, first: Floats,
    widths: Ints, outer: Floats, low: Floats, high: Floats,
    alpha: float, root_alpha: float, mu: float, delta: float,
) -> int:  # fmt: skip
    top, nodes = len(outer), outer.shape[2]
    node, inner_offset = np.empty(positions.shape[1], np.int64), np.empty(positions.shape[1])
    shape = (top + 1, max(outer.shape[1], outer.shape[3]))
    sums, wanted, increment = np.empty(shape), np.empty(shape), np.empty(shape)
    segment, offset, scratch = np.empty(shape, np.int64), np.empty(shape), np.empty(nodes)
    for visit in range(len(order)):
        if streak[0] >= patience:
            return visit
        norm = _decode(positions, order[visit], starts, node, inner_offset)
        for k in range(widths[0]):
            sums[0, k] = _operator_sum(first, k, node, inner_offset)
        for layer in range(top):
            _outer_sums(outer, low, high, widths, layer, sums, sums, segment, offset)
        before = 0.0
        for c in range(widths[top]):
            wanted[top, c] = goals[order[visit], c]
            increment[top, c] = mu * (wanted[top, c] - sums[top, c])
            before += (wanted[top, c] - sums[top, c]) ** 2
        errors[visit] = before / widths[top]
        streak[0] = streak[0] + 1 if errors[visit] < tolerance else 0

        for layer in range(top - 1, -1, -1):
            for k in range(widths[layer]):
                left, density = segment[layer, k], (nodes - 1) / (high[layer, k] - low[layer, k])
                total = 0.0
                for c in range(widths[layer + 1]):
                    slope = (outer[layer, k, left + 1, c] - outer[layer, k, left, c]) * density
                    slope = max(slope, delta) if slope >= 0 else min(slope, -delta)
                    total += increment[layer + 1, c] / slope
                increment[layer, k] = total / (widths[layer] * widths[layer + 1])
                wanted[layer, k] = sums[layer, k] + increment[layer, k]

        _outer_sums(outer, low, high, widths, top - 1, wanted, sums, segment, offset)
        after = 0.0
        for c in range(widths[top]):
            after += (wanted[top, c] - sums[top, c]) ** 2
        if not after < before:
            continue

        for k in range(widths[0]):
            _operator_step(first, k, node, inner_offset, alpha * increment[0, k] / norm)
        for layer in range(top):
            for k in range(widths[layer]):
                if wanted[layer, k] < low[layer, k] or wanted[layer, k] > high[layer, k]:
                    _grow(outer, low, high, layer, k, wanted[layer, k], scratch)
            norm = _outer_sums(outer, low, high, widths, layer, wanted, sums, segment, offset)
            for c in range(widths[layer + 1]):
                step = root_alpha * (wanted[layer + 1, c] - sums[layer + 1, c]) / norm
                for k in range(widths[layer]):
                    outer[layer, k, segment[layer, k], c] += step * (1 - offset[layer, k])
                    outer[layer, k, segment[layer, k] + 1, c] += step * offset[layer, k]
    return len(order)
