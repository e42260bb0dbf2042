import pickle
import random
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, bands, sales, smooth
from sklearn.linear_model import LinearRegression, LogisticRegression

from kaurysohn import FitError, InputError, UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.train import tuning
from kaurysohn.train.compiled import newton as compiled
from kaurysohn.train.forest import Forest, dropout_turns, encoded, outer_nodes, starting_weights
from kaurysohn.train.grid import Axis
from kaurysohn.train.job import Control
from kaurysohn.train.ladder import Rung

DESCENT = {"name": "descent", "epochs": 4}


@pytest.mark.parametrize("classify", [False, True])
@pytest.mark.parametrize(
    "shape",
    [
        {"solver": DESCENT, "kind": "urysohn"},
        {"solver": DESCENT | {"epochs": 30}},
        {"solver": DESCENT | {"epochs": 30}, "addends": 2, "hidden": [3]},
        {"solver": QUICK | {"epochs": 60}, "addends": 20},
    ],
)
def test_engines_give_the_same_model(shape, classify):
    frame = sales()
    y = frame.pop("price")
    task, y = (UrysohnTreeClassifier, bands(y)) if classify else (UrysohnTreeRegressor, y / y.std())
    answers = []
    for engine in ("numba", "numpy"):
        model = task(**shape, engine=engine, random_state=3).fit(frame, y)
        answers.append(model.predict_proba(frame) if classify else model.predict(frame))
    assert np.std(answers[0]) > 0.1
    np.testing.assert_allclose(*answers, atol=1e-10)


def test_a_newton_step_is_the_projection_along_the_numerical_gradient(engine):
    rng = np.random.default_rng(0)
    x = rng.random((20, 2))
    rungs = [Rung(Axis(j, np.linspace(0, 1, 4), False), gain, 0) for j, gain in enumerate([1, 0.5])]
    weights = starting_weights(rungs, x, (1, 1, 16, 7), rng)
    positions = encoded([rung.axis for rung in rungs], x, np.arange(20))
    goals, bias = np.full((20, 1), 2, np.float32), np.zeros(1, np.float32)
    heads, turns = np.zeros(1, np.int64), dropout_turns(16, rng)
    forest = Forest(rungs, positions, goals, bias, heads, turns, weights.copy(), weights)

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
    shares = [tuning.INNER_WEIGHT, tuning.INNER_WEIGHT / 2, 0, 1, tuning.SLOPE_WEIGHT]
    direction = np.repeat(shares, [64, 64, 16, 112, 16]) * gradient
    expected = 0.7 * (2 - predict(before)) * direction / (direction @ gradient)

    Control(engine).kernels("newton").train(forest, range(1), [np.zeros(1, np.int32)], 0.7, 0)
    after = np.concatenate([part.ravel() for part in forest.live])
    np.testing.assert_allclose(after - before, expected, atol=2e-6)


def test_the_newton_kernel_is_vector_code():
    import numba

    UrysohnTreeRegressor(solver=QUICK).fit(*smooth(50))
    fresh = numba.njit(compiled._visit.py_func, error_model="numpy")
    fresh.compile(signature := compiled._visit.signatures[0])
    code = fresh.inspect_llvm(signature).split("\n}\n")[0]
    assert len(re.findall(r"f(?:mul|add)[a-z ]* <16 x float>", code)) > 30


def test_three_layers_learn_what_a_sum_cannot():
    x, y = smooth(1500)
    solver = {"name": "descent", "epochs": 60, "root_alpha": 0.05}
    deep = UrysohnTreeRegressor(hidden=[6], addends=4, nodes=6, solver=solver, random_state=0)
    assert UrysohnTreeRegressor(kind="urysohn").fit(x, y).score(*smooth(seed=1)) < 0.87
    assert deep.fit(x, y).score(*smooth(seed=1)) > 0.97


def test_descent_has_2m_plus_1_addends_and_nodes_as_asked():
    x, y = smooth(201)
    frame = pd.DataFrame(x**3, columns=["a", "b", "c"])
    asked = {"nodes": {"default": 3, "a": 5}, "positions": {"c": [-1, 0.2, 1]}, "solver": DESCENT}
    even = UrysohnTreeRegressor(**asked).fit(frame, y)
    by_rank = UrysohnTreeRegressor(**asked, spacing="quantile").fit(frame, y)
    assert even.n_addends_ == 7
    span = np.linspace(frame.a.min(), frame.a.max(), 5)
    np.testing.assert_allclose(even.get_function("a").index[:-1], span)
    np.testing.assert_allclose(by_rank.get_function("b").index[:-1], frame.b.quantile([0, 0.5, 1]))
    assert list(even.get_function("c").index[:-1]) == [-1, 0.2, 1]


@pytest.mark.parametrize("solver", ["newton", {"name": "descent", "alpha": 1, "tolerance": 1e-9}])
def test_two_nodes_are_linear_regression(solver):
    x, _ = smooth()
    y = x @ [2, -1, 0.5] + 3
    model = UrysohnTreeRegressor(kind="linear", solver=solver, random_state=0).fit(x, y)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-4)


@pytest.mark.filterwarnings("ignore:'C' was deprecated")
def test_unpenalised_linear_models_agree_with_scikit_learn():
    x, y = smooth()
    plain = {"kind": "linear", "solver": {"smoothing": 0}}
    ours = UrysohnTreeRegressor(**plain).fit(x, y).predict(x)
    np.testing.assert_allclose(ours, LinearRegression().fit(x, y).predict(x), atol=1e-5)
    for classes in (2, 3):
        labels = np.digitize(
            y + np.random.default_rng(0).normal(size=len(y)), [0, 1][: classes - 1]
        )
        oracle = LogisticRegression(C=1e12, tol=1e-10).fit(x, labels).predict_proba(x)
        ours = UrysohnTreeClassifier(**plain).fit(x, labels).predict_proba(x)
        np.testing.assert_allclose(ours, oracle, atol=1e-4)


def test_divergence_names_the_epoch_and_the_remedy(engine):
    wild = {"name": "descent", "mu": 1, "alpha": 1.9, "root_alpha": 1.9, "delta": 1e-9}
    with pytest.raises(FitError, match=r"diverged in epoch \d+\. Lower solver\.mu"):
        UrysohnTreeRegressor(solver=wild, engine=engine, random_state=0).fit(*smooth())


def test_newton_is_accurate_untuned_and_survives_its_longest_steps():
    assert UrysohnTreeRegressor(random_state=0).fit(*smooth()).score(*smooth(seed=1)) > 0.995
    rough = UrysohnTreeRegressor(solver={"step": 4, "smoothing": 0}, random_state=0)
    assert rough.fit(*smooth()).score(*smooth(seed=1)) > 0.95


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


@pytest.mark.parametrize("solver", [QUICK | {"trees": 8}, DESCENT])
def test_threads_and_row_order_change_nothing_and_global_state_is_untouched(solver):
    x, y = smooth(600)
    state = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    one = UrysohnTreeRegressor(solver=solver, random_state=1, n_jobs=1).fit(x, y)
    three = UrysohnTreeRegressor(solver=solver, random_state=1, n_jobs=3).fit(x[::-1], y[::-1])
    unseeded = UrysohnTreeRegressor(solver=solver).fit(x, y)
    np.testing.assert_array_equal(one.predict(x), three.predict(x))
    assert not np.array_equal(one.predict(x), unseeded.predict(x))
    assert state == pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def test_everything_works_without_numba():
    script = """
import sys
sys.modules["numba"] = sys.modules["llvmlite"] = None
import numpy as np
from kaurysohn import UrysohnTreeRegressor
from kaurysohn.cli.app import main
x = np.random.default_rng(0).random((200, 2))
for solver in ("descent", "newton"):
    model = UrysohnTreeRegressor(solver={"name": solver, "epochs": 60}, random_state=0)
    assert model.fit(x, x[:, 0] * x[:, 1]).score(x, x[:, 0] * x[:, 1]) > 0.7
sys.argv = "kau run airfoil --json --set models.default= --set models.tree.solver.epochs=1".split()
main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert '"engine": "numpy"' in done.stdout, done.stderr


@pytest.mark.parametrize("solver", ["newton", "descent"])
def test_an_oversized_model_is_refused(solver):
    with pytest.raises(InputError, match=r"Model parameters: .* over the limit"):
        UrysohnTreeRegressor(addends=100_000, nodes=100_000, solver=solver).fit(*smooth(30))
