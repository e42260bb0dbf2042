"""The paper's steps, compiled. Shapes are in `state.State`.

Indices are unsigned wherever they come from data, which spares Numba's test for negative ones.
"""

from collections.abc import Sequence

import numpy as np

from kaurysohn.support.arrays import Floats, Indices, Ints
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.support.lanes import LOOK_AHEAD, prefetch
from kaurysohn.train.common.design import Descent
from kaurysohn.train.common.rows import Order
from kaurysohn.train.descent import constants
from kaurysohn.train.descent.state import State

_ONE = np.uint64(1)


def records_per_call(work_per_record: int) -> int:
    return max(1, constants.WORK_PER_CALL // (work_per_record + 50))


def advance(states: Sequence[State], orders: Sequence[Order], options: Descent) -> list[Floats]:
    """Take each fit through its records. Gives the squared error before each step taken."""
    results: list[Floats] = []
    for state, order in zip(states, orders, strict=True):
        errors = np.empty(len(order))
        records = (state.node, state.offset, state.norm, state.goals, order, errors)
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
def _look_ahead(
    node: Indices, offset: Floats, norm: Floats, goals: Floats, coming: int, offsets_too: bool
) -> None:
    """Records come in random order, so the processor cannot guess the next ones."""
    prefetch(goals, coming * goals.shape[1])
    prefetch(norm, coming)
    start = coming * node.shape[1]
    for j in range(0, node.shape[1] + 15, 16):
        prefetch(node, start + j)
        prefetch(offset, (start + j) * offsets_too)
        prefetch(offset, (start + j + 8) * offsets_too)


@kernel
def _project(
    node: Indices, offset: Floats, norm: Floats, goals: Floats, order: Order, errors: Floats,
    tolerance: float, patience: int, streak: Ints, values: Floats, alpha: float,
) -> int:  # fmt: skip
    inputs, quantised = node.shape[1], False
    for visit in range(len(order)):
        if streak[0] >= patience:
            return visit
        coming = order[min(visit + LOOK_AHEAD, len(order) - 1)]
        _look_ahead(node, offset, norm, goals, coming, not quantised)
        i, squares = np.uint64(order[visit]), 0.0
        # The norm is at its greatest only when every input falls on a node.
        quantised = norm[i] == inputs
        for k in range(values.shape[1]):
            total = 0.0
            if quantised:
                for j in range(inputs):
                    total += values[node[i, j], k]
            else:
                for j in range(inputs):
                    left, t = np.uint64(node[i, j]), offset[i, j]
                    total += values[left, k] * (1 - t) + values[left + _ONE, k] * t
            squares += (goals[i, k] - total) ** 2
            step = alpha * (goals[i, k] - total) / norm[i]
            if quantised:
                for j in range(inputs):
                    values[node[i, j], k] += step
            else:
                for j in range(inputs):
                    left, t = np.uint64(node[i, j]), offset[i, j]
                    values[left, k] += step * (1 - t)
                    values[left + _ONE, k] += step * t
        errors[visit] = squares / values.shape[1]
        streak[0] = streak[0] + 1 if errors[visit] < tolerance else 0
    return len(order)


@inlined
def _place(value: float, low: float, high: float, nodes: int) -> tuple[np.uint64, float]:
    """Segment and offset on even nodes. Beyond the ends, the offset extrapolates."""
    position = (value - low) / (high - low) * (nodes - 1)
    # Written so that NaN gets segment 0.
    inside = position if position > 0.0 else 0.0
    segment = np.int64(inside if inside < nodes - 2.0 else nodes - 2.0)
    return np.uint64(segment), position - segment


@inlined
def _outer_sums(
    outer: Floats, layer: int, inputs: int, operators: int, segment: Indices, along: Floats,
    sums: Floats,
) -> None:  # fmt: skip
    for c in range(operators):
        total = 0.0
        for k in range(inputs):
            left, t = np.uint64(segment[layer, k]), along[layer, k]
            total += outer[layer, k, left, c] * (1 - t) + outer[layer, k, left + _ONE, c] * t
        sums[layer + 1, c] = total


@kernel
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
            outer[layer, k, q, c] = old[left] * (1 - t) + old[left + _ONE] * t
    low[layer, k], high[layer, k] = new_low, new_high


@kernel
def _descend(
    node: Indices, offset: Floats, norm: Floats, goals: Floats, order: Order, errors: Floats,
    tolerance: float, patience: int, streak: Ints, first: Floats,
    widths: Ints, outer: Floats, low: Floats, high: Floats,
    alpha: float, root_alpha: float, mu: float, delta: float,
) -> int:  # fmt: skip
    top, nodes, branches, outputs = len(outer), outer.shape[2], first.shape[1], goals.shape[1]
    shape = (top + 1, max(outer.shape[1], outer.shape[3]))
    sums, wanted, increment = np.empty(shape), np.empty(shape), np.empty(shape)
    segment, along, scratch = np.empty(shape, np.uint32), np.empty(shape), np.empty(nodes)
    for visit in range(len(order)):
        if streak[0] >= patience:
            return visit
        _look_ahead(node, offset, norm, goals, order[min(visit + LOOK_AHEAD, len(order) - 1)], True)
        i = np.uint64(order[visit])
        for k in range(branches):
            total = 0.0
            for j in range(node.shape[1]):
                left, t = np.uint64(node[i, j]), offset[i, j]
                total += first[left, k] * (1 - t) + first[left + _ONE, k] * t
            sums[0, k] = total
        for layer in range(top):
            for k in range(widths[layer]):
                segment[layer, k], along[layer, k] = _place(
                    sums[layer, k], low[layer, k], high[layer, k], nodes
                )
            _outer_sums(outer, layer, widths[layer], widths[layer + 1], segment, along, sums)
        before = 0.0
        for c in range(outputs):
            wanted[top, c], increment[top, c] = goals[i, c], mu * (goals[i, c] - sums[top, c])
            before += (goals[i, c] - sums[top, c]) ** 2
        errors[visit] = before / outputs
        streak[0] = streak[0] + 1 if errors[visit] < tolerance else 0

        for step_down in range(top):
            at = np.uint64(top - 1 - step_down)
            inputs, operators = widths[at], widths[at + _ONE]
            for k in range(inputs):
                increment[at, k] = 0.0
            for c in range(operators):
                for k in range(inputs):
                    left = np.uint64(segment[at, k])
                    density = (nodes - 1) / (high[at, k] - low[at, k])
                    slope = (outer[at, k, left + _ONE, c] - outer[at, k, left, c]) * density
                    # Adding 0 turns -0 into 0, which the paper counts as positive.
                    slope = np.copysign(max(abs(slope), delta), slope + 0.0)
                    increment[at, k] += increment[at + _ONE, c] / slope
            for k in range(inputs):
                increment[at, k] /= inputs * operators
                wanted[at, k] = sums[at, k] + increment[at, k]
                segment[at, k], along[at, k] = _place(wanted[at, k], low[at, k], high[at, k], nodes)

        _outer_sums(outer, top - 1, widths[top - 1], outputs, segment, along, sums)
        after = 0.0
        for c in range(outputs):
            after += (goals[i, c] - sums[top, c]) ** 2
        if not after < before:
            continue

        for k in range(branches):
            step = alpha * increment[0, k] / norm[i]
            for j in range(node.shape[1]):
                left, t = np.uint64(node[i, j]), offset[i, j]
                first[left, k] += step * (1 - t)
                first[left + _ONE, k] += step * t
        for layer in range(top):
            inputs, outer_norm, summed = widths[layer], 0.0, layer == top - 1
            for k in range(inputs):
                if wanted[layer, k] < low[layer, k] or wanted[layer, k] > high[layer, k]:
                    _grow(outer, low, high, layer, k, wanted[layer, k], scratch)
                    segment[layer, k], along[layer, k] = _place(
                        wanted[layer, k], low[layer, k], high[layer, k], nodes
                    )
                    summed = False
                outer_norm += (1 - along[layer, k]) ** 2 + along[layer, k] ** 2
            if not summed:
                _outer_sums(outer, layer, inputs, widths[layer + 1], segment, along, sums)
            for c in range(widths[layer + 1]):
                step = root_alpha * (wanted[layer + 1, c] - sums[layer + 1, c]) / outer_norm
                for k in range(inputs):
                    left, t = np.uint64(segment[layer, k]), along[layer, k]
                    outer[layer, k, left, c] += step * (1 - t)
                    outer[layer, k, left + _ONE, c] += step * t
    return len(order)
