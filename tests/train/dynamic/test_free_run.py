import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from plants import random_system

from kaurysohn.train.dynamic import constants, free_run
from kaurysohn.train.dynamic.free_run import Estimate, Record, normal_equations, pack, unpack


def nothing():
    pass


@pytest.mark.parametrize("seed", range(6))
def test_the_normal_equations_are_those_of_finite_differences(seed, monkeypatch):
    monkeypatch.setattr(constants, "CHUNK_VALUES", 1)
    rng = np.random.default_rng(seed)
    system = random_system(rng, *rng.integers(1, 4, 3), addends=seed % 3)
    record = Record(rng.normal(size=(150, system.inputs)), rng.normal(size=(150, system.outputs)))
    record.goals[rng.random(record.goals.shape) < 0.2] = np.nan
    known, weights = ~np.isnan(record.goals), rng.uniform(0.5, 2, system.outputs)
    point = np.append(pack(system), rng.normal(size=system.states))

    def outputs(flat):
        moved = unpack(flat[: -system.states], system)
        return (moved.run(flat[-system.states :], record.inputs, "numpy")[0] * weights)[known]

    moves = np.eye(len(point)) * 1e-7
    columns = [(outputs(point + move) - outputs(point - move)) / 2e-7 for move in moves]
    jacobian = np.column_stack([*columns, (record.goals * weights)[known] - outputs(point)])
    estimate = Estimate(system, np.array([[0, 150]]), point[None, -system.states :])
    total = normal_equations(estimate, record, weights, nothing)[0]
    np.testing.assert_allclose(total, jacobian.T @ jacobian, rtol=1e-5, atol=1e-5)


def test_steps_recover_a_system_from_near_it_on_several_stretches():
    rng = np.random.default_rng(0)
    true, inputs = random_system(rng), rng.normal(size=(900, 2))
    record = Record(inputs, true.run(np.ones(3), inputs)[0])
    start = unpack(pack(true) + rng.normal(0, 0.02, true.parameter_count), true)
    estimate = Estimate(start, np.array([[0, 300], [300, 600], [600, 900]]), np.zeros((3, 3)))
    fitted = free_run.improve(estimate, record, 60, 0, nothing)
    assert fitted.squared_errors(record).sum() < 1e-6 * estimate.squared_errors(record).sum()


def test_memory_does_not_grow_with_the_record():
    rng = np.random.default_rng(0)
    estimate = Estimate(random_system(rng), np.array([[0, 10]]), np.zeros((1, 3)))
    record, peaks = Record(*rng.normal(size=(2, 100_000, 2))), []
    for rows in (10, 5_000, 100_000):
        tracemalloc.start()
        normal_equations(
            replace(estimate, stretches=np.array([[0, rows]])), record, np.ones(2), nothing
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
