import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, bands, kau, refused, results_of, sales, write
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.isotonic import IsotonicRegression

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load
from kaurysohn.train.common.monotone import rising

KINDS = {
    "tree": {"solver": QUICK},
    "compact": {"kind": "compact", "parameters": 120, "solver": QUICK},
    "urysohn": {"kind": "urysohn"},
    "linear": {"kind": "linear"},
}
CONSTRAINTS = {"a": 1, "b": -1}


def table(rows=500, seed=0):
    """Neither constraint is true of it, so only construction can keep them."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(-1, 1, (rows, 3)), columns=[*"abc"])
    y = frame.a + np.sin(6 * frame.a) * frame.c + np.cos(5 * frame.b) + 2 * frame.b * frame.c
    return frame.mask(rng.random(frame.shape) < 0.03), y + rng.normal(0, 0.1, rows)


@functools.cache
def fitted(kind, classes):
    frame, y = table()
    task = UrysohnTreeClassifier if classes else UrysohnTreeRegressor
    model = task(monotonic_cst=CONSTRAINTS, random_state=0, **KINDS[kind])
    return model.fit(frame, y > 0 if classes else y)


def worst_fall(model, rows, values):
    """The most that the answer goes the wrong way, as either input passes through `values`."""
    falls = []
    for name, direction in CONSTRAINTS.items():
        frame = pd.DataFrame(np.repeat(rows, len(values), axis=0), columns=[*"abc"])
        frame[name] = np.tile(np.sort(values), len(rows))
        is_classifier = hasattr(model, "predict_proba")
        answers = model.predict_proba(frame)[:, 1] if is_classifier else model.predict(frame)
        falls.append(-(direction * np.diff(answers.reshape(len(rows), -1))).min())
    return max(falls)


anything = st.floats(-1.2, 1.2) | st.floats(-1e12, 1e12)
GRID = np.random.default_rng(0).uniform(-1, 1, (40, 3)), np.linspace(-1, 1, 300)


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=20)
@given(
    arrays(float, (5, 3), elements=anything | st.just(np.nan)), arrays(float, 20, elements=anything)
)
def test_constraints_hold_for_any_row(kind, classes, rows, values):
    assert worst_fall(fitted(kind, classes), rows, values) < 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_constraints_hold_on_a_fine_grid_and_after_saving(kind, caplog):
    fitted(kind, False).save("m.json")
    model = load("m.json")
    assert model.monotonic_cst == CONSTRAINTS
    assert not caplog.text
    assert worst_fall(model, *GRID) < 1e-12
    assert model.score(*table(seed=1)) > 0.15


def test_without_constraints_the_same_check_fails():
    assert (
        worst_fall(UrysohnTreeRegressor(solver=QUICK, random_state=0).fit(*table()), *GRID) > 1e-3
    )


@pytest.mark.parametrize("kind", ["tree", "urysohn"])
def test_they_hold_after_partial_fit(kind):
    model = UrysohnTreeRegressor(monotonic_cst=[1, -1, 0], random_state=0, **KINDS[kind])
    before = model.fit(*table()).predict(table()[0])
    frame, y = table(seed=1)
    model.partial_fit(frame, -y)
    assert np.abs(model.predict(table()[0]) - before).max() > 0.1
    assert worst_fall(model, *GRID) < 1e-12


@given(arrays(float, (3, 7), elements=st.floats(-1e3, 1e3)))
def test_the_projection_is_isotonic_regression(functions):
    expected = [
        IsotonicRegression().fit_transform(np.arange(7), function) for function in functions
    ]
    np.testing.assert_allclose(rising(functions), expected, atol=1e-9)


def test_an_operator_reaches_the_constrained_optimum():
    x = np.repeat(np.arange(8.0), 30)
    y = np.array([0, 3, 1, 2, 6, 4, 4, 9])[x.astype(int)] + np.random.default_rng(0).normal(
        size=240
    )
    keys = {"kind": "urysohn", "solver": {"smoothing": 0}, "monotonic_cst": [1]}
    found = UrysohnTreeRegressor(random_state=0, **keys).fit(x[:, None], y).predict(x[:, None])
    np.testing.assert_allclose(found, IsotonicRegression().fit_transform(x, y), atol=0.01)


def test_a_line_through_the_origin_drops_a_slope_of_the_wrong_sign():
    x = np.random.default_rng(0).normal(size=(100, 2))
    y = x @ [2, -3]
    model = UrysohnTreeRegressor(kind="linear", intercept=False, monotonic_cst=[0, 1]).fit(x, y)
    np.testing.assert_allclose(model.predict(x), x[:, 0] * (x[:, 0] @ y) / (x[:, 0] @ x[:, 0]))


@pytest.mark.parametrize("kind", ["tree", "compact"])
def test_a_true_constraint_costs_little(kind):
    rng = np.random.default_rng(0)
    x, fresh = rng.uniform(size=(2, 3000, 4))
    y, actual = (
        3 * rows[:, 0] * rows[:, 1]
        - np.sqrt(rows[:, 2])
        + np.sin(6 * rows[:, 3])
        + rng.normal(0, 0.3, 3000)
        for rows in (x, fresh)
    )
    free, bound = (
        1
        - UrysohnTreeRegressor(kind=kind, monotonic_cst=signs, random_state=0)
        .fit(x, y)
        .score(fresh, actual)
        for signs in (None, [1, 1, -1, 0])
    )
    assert (bound / free) ** 0.5 < 1.02


@pytest.mark.parametrize("kind", KINDS)
def test_an_edit_that_breaks_one_is_reported_and_so_is_its_file(kind, caplog):
    fitted(kind, False).save("m.json")
    model = load("m.json")
    addend = int(
        np.argmax([np.ptp(model.get_function("a", k)[:-1]) for k in range(model.n_addends_ or 1)])
    )
    curve = model.get_function("a", addend)
    model.set_function("a", 2 * curve, addend)
    assert not caplog.text
    model.set_function("a", -curve, addend).save("edited.json")
    assert "breaks the constraint that the model is increasing in 'a'" in caplog.text
    assert "increasing in 'a'" in kau("predict", "edited.json", write(table()[0])).stderr


def test_an_outer_function_that_falls_is_reported(caplog):
    fitted("tree", False).save("m.json")
    model = load("m.json")
    model.set_function(0, -model.get_function(0, layer=-1), layer=-1)
    assert "in addend '0'" in caplog.text


def test_flags_reach_the_file_and_every_compared_model():
    flags = (write(sales(80)), "--target", "price", "--increasing", "area", "--decreasing", "age")
    kau("fit", *flags, "--kind", "urysohn", "-o", "m.json")
    document = json.loads(Path("m.json").read_text(encoding="utf-8"))
    assert document["version"] == 5
    assert [entry.get("monotone") for entry in document["inputs"][:3]] == [
        "increasing",
        "decreasing",
        None,
    ]
    models = results_of("cv", *flags, "--compare", "--folds", 2)["config"]["models"]
    assert [model.get("increasing") for model in models.values()] == [["area"]] * 4 + [None]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--increasing", "aera"], "Did you mean 'area'"),
        (["--increasing", "city"], "its levels have no order"),
        (["--decreasing", "sold"], "is a date"),
        (["--increasing", "area,age", "--decreasing", "age"], "both increasing and decreasing"),
        (["--increasing", "age", "--set", "models.default.solver=descent"], "the solver 'newton'"),
        (["--increasing", "age", "--kind", "dynamic"], "takes no 'increasing'"),
    ],
)
def test_what_cannot_be_constrained_is_refused(flags, message):
    assert message in refused("fit", write(sales(40)), "--target", "price", *flags, "-o", "m.json")


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([1, 0], "each of the 5 columns"),
        ({"area": 2}, "Give 1, -1 or 0"),
        ({"area": 1}, "two classes"),
    ],
)
def test_python_refuses_them_too(constraints, message):
    frame = sales(40)
    labels = bands(frame.pop("price"))
    with pytest.raises(InputError, match=message):
        UrysohnTreeClassifier(monotonic_cst=constraints).fit(frame, labels)


def test_threads_change_nothing_under_a_constraint():
    x = np.random.default_rng(0).uniform(size=(3000, 4))
    y = 3 * x[:, 0] * x[:, 1] + np.random.default_rng(1).normal(0, 0.3, 3000)
    one, three = (
        UrysohnTreeRegressor(monotonic_cst=[1, 1, -1, 0], random_state=0, n_jobs=jobs).fit(x, y)
        for jobs in (1, 3)
    )
    np.testing.assert_array_equal(one.predict(x), three.predict(x))
