import re

import numpy as np
import pytest
from helpers import QUICK, sales, smooth

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.newton import compiled as compiled
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import (
    Forest,
    Job,
    encoded,
    outer_nodes,
    starting_weights,
)
from kaurysohn.train.newton.levels import GridLevel


def test_a_newton_step_is_the_projection_along_the_numerical_gradient(engine):
    rng = np.random.default_rng(0)
    x = rng.random((20, 2))
    levels = [
        GridLevel(Axis(j, np.linspace(0, 1, 4), False), gain, 0) for j, gain in enumerate([1, 0.5])
    ]
    weights = starting_weights(levels, x, np.sort(x.T), (1, 1, 16, 7), rng)
    positions = encoded([level.axis for level in levels], x, np.arange(20))
    goals, bias = np.full((20, 1), 2, np.float32), np.zeros((1, 1), np.float32)
    heads = np.zeros(1, np.int64)
    forest = Forest(levels, positions, goals, bias, heads, 16, weights.copy(), weights)

    def predict(flat):
        inner, outer, slope = np.split(flat, [9 * 16, 9 * 16 + 16 * 7])
        inner, outer, grid = inner.reshape(9, 16), outer.reshape(16, 7), np.linspace(0, 1, 4)
        sums = [np.interp(x[0, 0], grid, w[:4]) + np.interp(x[0, 1], grid, w[4:8]) for w in inner.T]
        return sum(
            np.interp(s, outer_nodes(7), outer[k]) + slope[k] * s for k, s in enumerate(sums)
        )

    before = np.concatenate([part.ravel() for part in weights]).astype(float)
    nudges = np.eye(len(before)) * 1e-6
    gradient = np.array([predict(before + h) - predict(before - h) for h in nudges]) / 2e-6
    shares = [constants.INNER_WEIGHT, constants.INNER_WEIGHT / 2, 0, 1, constants.SLOPE_WEIGHT]
    direction = np.repeat(shares, [64, 64, 16, 112, 16]) * gradient
    expected = 0.7 * (2 - predict(before)) * direction / (direction @ gradient)

    Control(engine).kernels("newton").train([Job(forest, range(1), [np.zeros(1, np.int32)], 0.7)])
    after = np.concatenate([part.ravel() for part in forest.live])
    np.testing.assert_allclose(after - before, expected, atol=2e-6)


def test_the_newton_kernel_is_vector_code():
    import numba

    UrysohnTreeRegressor(solver=QUICK).fit(*smooth(50))
    fresh = numba.njit(compiled._visit.py_func, error_model="numpy")
    fresh.compile(signature := compiled._visit.signatures[0])
    code = fresh.inspect_llvm(signature).split("\n}\n")[0]
    assert len(re.findall(r"f(?:mul|add)[a-z ]* <16 x float>", code)) > 30


def test_newton_is_accurate_untuned_and_survives_its_longest_steps():
    assert UrysohnTreeRegressor(random_state=0).fit(*smooth()).score(*smooth(seed=1)) > 0.995
    rough = UrysohnTreeRegressor(solver={"step": 4, "smoothing": 0}, random_state=0)
    assert rough.fit(*smooth()).score(*smooth(seed=1)) > 0.95


@pytest.mark.parametrize("addends", [1, 2])
def test_the_mean_of_narrow_trees_is_as_good_as_a_lucky_one(addends):
    """The target is one addend, and a tree that is stuck errs by 0.2 to 0.6."""
    x = np.random.default_rng(3).uniform(-1, 1, (2000, 2))
    y = np.exp(np.sin(np.pi * x[:, 0]) + x[:, 1] ** 2)
    for seed in range(3):
        model = UrysohnTreeRegressor(addends=addends, nodes=20, random_state=seed)
        model.fit(x[:1000], y[:1000])
        lower, upper = model.predict_interval(x[1000:], 0.9)
        assert np.sqrt(np.mean((model.predict(x[1000:]) - y[1000:]) ** 2)) < 0.06
        assert np.mean((lower <= y[1000:]) & (y[1000:] <= upper)) > 0.86


def test_newton_does_not_learn_noise():
    x, _ = smooth(300, inputs=10)
    y = np.random.default_rng(5).normal(size=300)
    assert UrysohnTreeRegressor(random_state=0).fit(x, y).predict(x).std() < 0.2


def test_only_an_input_with_fine_structure_gets_a_fine_grid():
    rng = np.random.default_rng(0)
    x = rng.random((6000, 2))
    truth = np.sin(150 * x[:, 0]) + x[:, 1]
    model = UrysohnTreeRegressor(random_state=0).fit(x, truth + rng.normal(0, 0.3, 6000))
    assert len(model.get_function(0)) > 200 > 20 > len(model.get_function(1))
    assert np.std(model.predict(x) - truth) < 0.13


def test_a_table_of_few_distinct_rows_is_learned():
    x = np.random.default_rng(0).integers(0, 2, (2000, 2))
    y = x[:, 0] ^ x[:, 1]
    assert UrysohnTreeClassifier(random_state=0).fit(x, y).score(x, y) == 1


def test_a_linear_model_without_an_intercept_is_least_squares_through_the_origin():
    x, y = smooth()
    x, weights = (x + 2) * [1, 1e6, 1e-3], np.arange(len(y)) % 3 + 1
    model = UrysohnTreeRegressor(kind="linear", intercept=False).fit(x, y + 5, weights)
    slopes = np.linalg.solve(x.T * weights @ x, x.T * weights @ (y + 5))
    np.testing.assert_allclose(model.predict(x), x @ slopes, rtol=1e-7)
    with pytest.raises(InputError, match="would bring its own constant"):
        model.fit(sales().drop(columns="price"), sales().price)
    with pytest.raises(InputError, match="needs the kind 'linear'"):
        UrysohnTreeRegressor(intercept=False).fit(x, y)
