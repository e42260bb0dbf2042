"""`Layer.evaluate`, `Layer.weighted_terms` and `Leaves.total`, compiled."""

import numpy as np

from kaurysohn.model.conditions import Bits, Leaves
from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.jit import inlined, kernel


def evaluate(layer: Layer, x: Floats) -> Floats:
    total = np.zeros((len(x), layer.width))
    _add_terms(*_arguments(layer, x), total)
    return total


def weighted_terms(layer: Layer, x: Floats, weights: Floats) -> Floats:
    if weights.shape != (len(x), layer.width):
        raise ValueError("the weights do not match the layer")
    return _weigh_terms(*_arguments(layer, x), np.require(weights, float, ["C", "W"]))


def total_of_leaves(leaves: Leaves, answers: Bits) -> Floats:
    values = np.require(leaves.values.T, float, ["C", "W"])
    return _add_leaves(answers, leaves.tests, leaves.starts, values).T


def _arguments(layer: Layer, x: Floats) -> tuple[Floats, Floats, Ints, int, Floats]:
    if x.shape[1] != len(layer.nodes):
        raise ValueError("the inputs do not match the layer")
    # One memory layout and no read-only arrays, so that one compiled version serves all calls.
    arrays = [np.require(array, float, ["C", "W"]) for array in (x, layer.all_nodes, layer.values)]
    return arrays[0], arrays[1], layer.starts.copy(), int(layer.blanks), arrays[2]


@inlined
def _place(value: float, nodes: Floats, first: int, last: int, density: float) -> tuple[int, float]:
    """The left node and the offset of a value between `nodes[first]` and `nodes[last]`."""
    # The first guess is right for even nodes; bisection finds the others.
    left = min(max(first + int((value - nodes[np.uint64(first)]) * density), first), last - 1)
    if value < nodes[np.uint64(left)] or value > nodes[np.uint64(left + 1)]:
        left, right = first, last
        while right - left > 1:
            middle = (left + right) // 2
            if nodes[middle] <= value:
                left = middle
            else:
                right = middle
    low, high = nodes[np.uint64(left)], nodes[np.uint64(left + 1)]
    return left, (value - low) / (high - low)


@inlined
def _ranges(nodes: Floats, starts: Ints, blanks: int) -> tuple[Floats, Floats, Floats]:
    """Each input's first node, its last, and its segments for each unit."""
    inputs = len(starts) - 1
    lows, highs, densities = np.empty(inputs), np.empty(inputs), np.empty(inputs)
    for j in range(inputs):
        lows[j], highs[j] = nodes[starts[j]], nodes[starts[j + 1] - 1 - blanks]
        densities[j] = (starts[j + 1] - 1 - blanks - starts[j]) / (highs[j] - lows[j])
    return lows, highs, densities


@kernel
def _add_terms(
    x: Floats, nodes: Floats, starts: Ints, blanks: int, values: Floats, total: Floats
) -> None:
    inputs, width = x.shape[1], total.shape[1]
    lows, highs, densities = _ranges(nodes, starts, blanks)
    for row in range(len(x)):
        alone = 0.0
        for j in range(inputs):
            value, node, offset = x[row, j], starts[j], 0.0
            if lows[j] < value < highs[j]:
                node, offset = _place(value, nodes, node, starts[j + 1] - 1 - blanks, densities[j])
            elif not value <= lows[j]:
                node = starts[j + 1] - 1 - (0 if np.isnan(value) else blanks)
            left, right = np.uint64(node), np.uint64(node + (offset > 0))
            if width == 1:
                alone += values[left, 0] * (1 - offset) + values[right, 0] * offset
            elif left == right:
                for k in range(width):
                    total[row, k] += values[left, k]
            else:
                for k in range(width):
                    total[row, k] += values[left, k] * (1 - offset) + values[right, k] * offset
        total[row, 0] += alone


@kernel
def _weigh_terms(
    x: Floats, nodes: Floats, starts: Ints, blanks: int, values: Floats, weights: Floats
) -> Floats:
    result, width = np.empty(x.shape), weights.shape[1]
    lows, highs, densities = _ranges(nodes, starts, blanks)
    for row in range(len(x)):
        for j in range(x.shape[1]):
            value, node, offset = x[row, j], starts[j], 0.0
            if lows[j] < value < highs[j]:
                node, offset = _place(value, nodes, node, starts[j + 1] - 1 - blanks, densities[j])
            elif not value <= lows[j]:
                node = starts[j + 1] - 1 - (0 if np.isnan(value) else blanks)
            left, right = np.uint64(node), np.uint64(node + (offset > 0))
            before = after = 0.0
            for k in range(width):
                before += values[left, k] * weights[row, k]
                after += values[right, k] * weights[row, k]
            result[row, j] = before * (1 - offset) + after * offset
    return result


@kernel
def _add_leaves(answers: Bits, tests: Ints, starts: Ints, values: Floats) -> Floats:
    rows = answers.shape[1]
    total, leaves = np.zeros((len(values), rows)), np.empty(rows, dtype=np.uint8)
    for tree in range(len(starts)):
        leaves[:] = 0
        for depth in range(len(tests) - 1, -1, -1):
            answer = answers[tests[depth, tree]]
            for row in range(rows):
                leaves[row] += leaves[row] + answer[row]
        for score in range(len(values)):
            sums, leaf_values = total[score], values[score, starts[tree] :]
            for row in range(rows):
                sums[row] += leaf_values[leaves[row]]
    return total
