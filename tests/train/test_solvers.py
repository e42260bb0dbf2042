import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
from helpers import QUICK, bands, results_of, sales, scores_of, smooth, write
from sklearn.linear_model import LinearRegression, LogisticRegression

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.train.newton import compiled as compiled

DESCENT = {"name": "descent", "epochs": 4}


@pytest.mark.parametrize("classify", [False, True])
@pytest.mark.parametrize(
    "shape",
    [
        {"solver": DESCENT, "kind": "urysohn"},
        {"solver": DESCENT | {"epochs": 30}},
        {"solver": DESCENT | {"epochs": 30}, "addends": 2, "hidden": [3]},
        {"solver": QUICK | {"epochs": 60}, "addends": 20},
        {"solver": QUICK | {"epochs": 10}, "addends": 150},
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


def test_folds_on_both_sides_of_a_long_table_step_together(monkeypatch):
    monkeypatch.setattr("kaurysohn.train.newton.constants.LONG_ROWS", 68)
    flags = ("--target", "price", "--folds", 4, "--set", "models.default={solver: {epochs: 3}}")
    table = write(sales(90))
    together, alone = (results_of("cv", table, *flags, "--engine", e) for e in ("numpy", "numba"))
    assert scores_of(together) == scores_of(alone)


def test_folds_that_step_together_in_numpy_get_the_models_that_they_would_alone():
    frame = sales(90)
    table = write(frame.assign(price=np.where(frame.index == 3, "lone", bands(frame.price))))
    flags = ("--target", "price", "--folds", 4, "--set", "models.default={solver: {epochs: 30}}")
    together, alone = (results_of("cv", table, *flags, "--engine", e) for e in ("numpy", "numba"))
    assert scores_of(together) == scores_of(alone)
