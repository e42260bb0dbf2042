"""A system's free run with its forward sensitivities, compiled. Shapes are in `System`.

The columns of a sensitivity are `linear`, `mixing`, `inner` and `values`, each flat, then the first
state of the stretch, and last the residual.
"""

import numpy as np

from kaurysohn.model.dynamic.compiled import advance, bounded
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.jit import kernel


@kernel
def squared_errors(
    linear: Floats, inner: Floats, nodes: Floats, values: Floats, mixing: Floats, inputs: Floats,
    goals: Floats, stretches: Ints, first_states: Floats,
) -> Floats:  # fmt: skip
    """Each output's sum over `stretches`, [any, 2] of rows. A blank goal adds nothing."""
    order, addends = first_states.shape[1], len(inner)
    given, result, sums = np.ones(linear.shape[1]), np.empty(len(linear)), np.zeros(goals.shape[1])
    segment, along, bent = np.zeros(addends, np.int64), np.empty(addends), np.empty(addends)
    for place in range(len(stretches)):
        for i in range(order):
            given[i] = first_states[place, i]
        for row in range(stretches[place, 0], stretches[place, 1]):
            for j in range(inputs.shape[1]):
                given[order + j] = inputs[row, j]
            advance(linear, inner, nodes, values, mixing, given, segment, along, bent, result)
            for i in range(order):
                given[i] = bounded(result[i])
            for i in range(len(sums)):
                if not np.isnan(goals[row, i]):
                    sums[i] += (goals[row, i] - result[order + i]) ** 2
    return sums


@kernel
def sensitivities(
    linear: Floats, inner: Floats, nodes: Floats, values: Floats, mixing: Floats, inputs: Floats,
    goals: Floats, weights: Floats, state: Floats, carried: Floats, jacobian: Floats,
) -> None:  # fmt: skip
    """Fills `jacobian` [rows * outputs, columns] for some rows, with each output times its weight.

    `state` and its sensitivity `carried` [states, columns] are moved on past those rows.
    """
    order, addends, outputs = len(state), len(inner), goals.shape[1]
    rows, width = linear.shape
    first_inner = linear.size + mixing.size
    first_value = first_inner + inner.size
    given, result = np.ones(width), np.empty(rows)
    segment, along, bent = np.zeros(addends, np.int64), np.empty(addends), np.empty(addends)
    slope, local = np.empty(addends), np.empty((rows, order))
    now, following = np.empty((rows, carried.shape[1])), np.empty((rows, carried.shape[1]))
    for i in range(order):
        given[i] = state[i]
        for q in range(carried.shape[1]):
            now[i, q] = carried[i, q]
    for row in range(len(inputs)):
        for j in range(inputs.shape[1]):
            given[order + j] = inputs[row, j]
        advance(linear, inner, nodes, values, mixing, given, segment, along, bent, result)
        for k in range(addends):
            at = segment[k]
            slope[k] = (values[k, at + 1] - values[k, at]) / (nodes[k, at + 1] - nodes[k, at])
        for i in range(rows):
            for j in range(order):
                total = linear[i, j]
                for k in range(addends):
                    total += mixing[i, k] * slope[k] * inner[k, j]
                local[i, j] = total
        np.dot(local, now[:order], following)
        for i in range(rows):
            for j in range(width):
                following[i, np.uint64(i * width + j)] += given[j]
            for k in range(addends):
                following[i, linear.size + i * addends + k] += bent[k]
                gradient = mixing[i, k] * slope[k]
                for j in range(width):
                    following[i, np.uint64(first_inner + k * width + j)] += gradient * given[j]
                at = first_value + k * nodes.shape[1] + segment[k]
                following[i, at] += mixing[i, k] * (1 - along[k])
                following[i, at + 1] += mixing[i, k] * along[k]
        for i in range(outputs):
            is_blank, at = np.isnan(goals[row, i]), row * outputs + i
            weight = 0.0 if is_blank else weights[i]
            for q in range(jacobian.shape[1]):
                jacobian[at, q] = following[order + i, q] * weight
            jacobian[at, -1] = 0.0 if is_blank else (goals[row, i] - result[order + i]) * weight
        for i in range(order):
            given[i] = bounded(result[i])
        now, following = following, now
        if row % 64 == 0:
            # A first state's effect dies away, and denormal numbers are a hundred times slower.
            for i in range(order):
                for q in range(now.shape[1]):
                    now[i, q] = now[i, q] if abs(now[i, q]) > 1e-40 else 0.0
    for i in range(order):
        state[i] = given[i]
        for q in range(carried.shape[1]):
            carried[i, q] = now[i, q]
