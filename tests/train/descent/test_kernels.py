from collections import Counter

import numpy as np
import pytest
import scalar_paper as paper

from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Descent
from kaurysohn.train.descent.state import State

COUNTS = np.array([4, 2, 6])
STEPS = {"mu": 0.9, "delta": 0.1, "alpha": 0.6, "root_alpha": 0.3}


def problem(below, rows=150, seed=0):
    """The third input is quantised: it always falls on a node."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random((rows, 2)), rng.integers(0, 6, rows) / 5])
    z = np.sin(3 * x[:, 0]) * x[:, 1] + x[:, 2] ** 2
    starts = np.cumsum([0, *COUNTS])
    state = State.zeros(x * (COUNTS - 1), starts, z[:, None].copy(), below, nodes=5)
    if below:
        state.first[:-1] = rng.random(state.first[:-1].shape) / 3
        state.outer[:] = rng.random(state.outer.shape) / 2
        state.low[:], state.high[:] = 0.3, 0.7
    return state, x, z


def as_functions(state):
    blocks = np.split(state.first[:-1], np.cumsum(COUNTS)[:-1])
    layers = [[[paper.Function(0, 1, b[:, k]) for b in blocks] for k in range(state.widths[0])]]
    for i, (low, high, values) in enumerate(zip(state.low, state.high, state.outer, strict=True)):
        inputs, operators = range(state.widths[i]), range(state.widths[i + 1])
        layers.append(
            [[paper.Function(low[k], high[k], values[k, :, c]) for k in inputs] for c in operators]
        )
    return layers


def numbers(layers):
    return [v for layer in layers for op in layer for f in op for v in (f.low, f.high, *f.values)]


def advance(engine, states, orders, **options):
    orders = [np.asarray(order, dtype=np.int32) for order in orders]
    options = Descent(**{"tolerance": 0} | options)
    return Control(engine).kernels("descent").advance(states, orders, options)


def test_operator_follows_the_paper_record_by_record(engine):
    state, x, z = problem([])
    expected = as_functions(state)
    for row in range(len(z)):
        advance(engine, [state], [[row]], alpha=0.7)
        paper.project(expected[0][0], x[row], z[row], 0.7)
        np.testing.assert_allclose(numbers(as_functions(state)), numbers(expected), atol=1e-12)


@pytest.mark.parametrize("below", [[4], [3, 2]], ids=["two layers", "three layers"])
def test_tree_follows_the_paper_record_by_record(engine, below):
    state, x, z = problem(below)
    expected, events = as_functions(state), Counter()
    for row in range(len(z)):
        advance(engine, [state], [[row]], **STEPS)
        events[paper.descend(expected, x[row], z[row], **STEPS)] += 1
        actual = numbers(as_functions(state))
        np.testing.assert_allclose(actual, numbers(expected), rtol=1e-7, atol=1e-8)
    assert min(events[kind] for kind in ("accepted", "rejected", "grown")) > 0


def test_fits_of_unequal_length_step_together_as_they_would_alone(engine):
    lengths = [40, 25, 33]
    together, alone = ([problem([3], seed=s)[0] for s in range(3)] for _ in range(2))
    advance(engine, together, [range(n) for n in lengths], **STEPS)
    for one, other, count in zip(alone, together, lengths, strict=True):
        advance(engine, [one], [range(count)], **STEPS)
        assert numbers(as_functions(one)) == numbers(as_functions(other))


def test_operator_reaches_the_minimum_norm_solution(engine):
    state, x, _ = problem([], rows=40)
    hats = [
        np.interp(column, np.linspace(0, 1, count), unit)
        for column, count in zip(x.T, COUNTS, strict=True)
        for unit in np.eye(count)
    ]
    matrix = np.column_stack(hats)
    state.goals[:, 0] = matrix @ np.random.default_rng(1).normal(size=len(hats))
    advance(engine, [state], [np.tile(np.arange(40), 150)], alpha=1.0)
    expected = np.linalg.pinv(matrix) @ state.goals
    np.testing.assert_allclose(state.first[:-1], expected, atol=1e-7)


def test_identical_branches_stay_identical(engine):
    state, _, z = problem([3])
    state.first[:], state.outer[:] = state.first[:, :1], state.outer[:, :1]
    before = state.first.copy()
    advance(engine, [state], [range(len(z))], **STEPS)
    assert not np.allclose(state.first, before)
    assert (state.first == state.first[:, :1]).all()
    assert (state.outer == state.outer[:, :1]).all()


def test_convergence_stops_after_enough_small_errors_in_a_row(engine):
    state, x, _ = problem([])
    state.goals[:, 0], state.patience = x[:, 0] - x[:, 1], 20
    [errors] = advance(engine, [state], [np.tile(np.arange(150), 50)], alpha=1.0, tolerance=1e-3)
    assert state.converged
    assert len(errors) < 7500
    assert errors[-21] >= 1e-6 > errors[-20:].max()
