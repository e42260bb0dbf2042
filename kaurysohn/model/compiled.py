"""`Layer.evaluate`, compiled."""

import numpy as np

from kaurysohn.arrays import Floats, Ints
from kaurysohn.jit import kernel
from kaurysohn.model.layer import Layer


def evaluate(layer: Layer, x: Floats) -> Floats:
    if x.shape[1] != len(layer.nodes):
        raise ValueError("the inputs do not match the layer")
    total = np.zeros((len(x), layer.width))
    # One memory layout and no read-only arrays, so that one compiled version serves all calls.
    x, nodes, values = (
        np.require(a, float, ["C", "W"]) for a in (x, layer.all_nodes, layer.values)
    )
    _add_terms(x, nodes, layer.starts.copy(), int(layer.blanks), values, total)
    return total


@kernel
def _add_terms(
    x: Floats, nodes: Floats, starts: Ints, blanks: int, values: Floats, total: Floats
) -> None:
    for index in range(x.shape[1]):
        first, last = starts[index], starts[index + 1] - 1 - blanks
        density = (last - first) / (nodes[last] - nodes[first]) if last > first else 0.0
        for row in range(len(x)):
            value, offset = x[row, index], 0.0
            if np.isnan(value):
                left = right = last + blanks
            elif value <= nodes[first]:
                left = right = first
            elif value >= nodes[last]:
                left = right = last
            else:
                # The first guess is right for even nodes; bisection finds the others.
                left = min(max(first + int((value - nodes[first]) * density), first), last - 1)
                right = left + 1
                if value < nodes[left] or value > nodes[right]:
                    left, right = first, last
                    while right - left > 1:
                        middle = (left + right) // 2
                        if nodes[middle] <= value:
                            left = middle
                        else:
                            right = middle
                offset = (value - nodes[left]) / (nodes[right] - nodes[left])
            if total.shape[1] == 1:
                total[row, 0] += values[left, 0] * (1 - offset) + values[right, 0] * offset
            else:
                for k in range(total.shape[1]):
                    total[row, k] += values[left, k] * (1 - offset) + values[right, k] * offset
