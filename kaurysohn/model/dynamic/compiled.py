"""`System.run`, compiled. Shapes are in `system.System`."""

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.support.limits import STATE_BOUND


@inlined
def advance(
    linear: Floats, inner: Floats, nodes: Floats, values: Floats, mixing: Floats, given: Floats,
    segment: Ints, along: Floats, bent: Floats, result: Floats,
) -> None:  # fmt: skip
    """One step from `given`, which is v. Each addend's search starts at its last `segment`."""
    for k in range(len(inner)):
        total = 0.0
        for j in range(len(given)):
            total += inner[k, j] * given[j]
        at = segment[k]
        while at > 0 and total < nodes[k, at]:
            at -= 1
        while at < nodes.shape[1] - 2 and total >= nodes[k, at + 1]:
            at += 1
        segment[k], along[k] = at, (total - nodes[k, at]) / (nodes[k, at + 1] - nodes[k, at])
        bent[k] = values[k, at] + along[k] * (values[k, at + 1] - values[k, at])
    for i in range(len(linear)):
        total = 0.0
        for j in range(len(given)):
            total += linear[i, j] * given[j]
        for k in range(len(inner)):
            total += mixing[i, k] * bent[k]
        result[i] = total


@inlined
def bounded(value: float) -> float:
    """Written so that NaN gets the lower bound."""
    return min(value, STATE_BOUND) if value > -STATE_BOUND else -STATE_BOUND


@kernel
def simulate(
    linear: Floats, inner: Floats, nodes: Floats, values: Floats, mixing: Floats, inputs: Floats,
    states: Floats, outputs: Floats,
) -> None:  # fmt: skip
    order, addends = states.shape[1], len(inner)
    given, result = np.ones(linear.shape[1]), np.empty(len(linear))
    segment, along, bent = np.zeros(addends, np.int64), np.empty(addends), np.empty(addends)
    for row in range(len(inputs)):
        for i in range(order):
            given[i] = states[row, i]
        for j in range(inputs.shape[1]):
            given[order + j] = inputs[row, j]
        advance(linear, inner, nodes, values, mixing, given, segment, along, bent, result)
        for i in range(order):
            states[row + 1, i] = bounded(result[i])
        for i in range(outputs.shape[1]):
            outputs[row, i] = result[order + i]
