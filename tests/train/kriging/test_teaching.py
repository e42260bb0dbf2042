"""The default model of a short table, which kriging teaches."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kaurysohn import UrysohnTreeRegressor, load

UNTAUGHT = {"solver": {"trees": 8}}


def fitted(X, y, **arguments):
    return UrysohnTreeRegressor(random_state=0, n_jobs=1, **arguments).fit(X, y)


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def runs(count, seed, noise=0.0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(1, 3, (count, 4))
    return X, X[:, 0] * np.sqrt(X[:, 1]) / X[:, 2] + rng.normal(0, noise, count)


def test_it_is_far_better_than_a_tree_of_the_rows_alone_and_keeps_no_row():
    (X, y), new = runs(60, 0), runs(1000, 1)
    model = fitted(X, y)
    assert rmse(model, *new) < 0.3 * rmse(fitted(X, y, **UNTAUGHT), *new)
    model.save("m.json")
    text = Path("m.json").read_text()
    assert '"sites"' not in text
    assert not any(repr(value) in text for value in y.tolist())
    np.testing.assert_array_equal(load("m.json")._model.training_ranges.T, [X.min(0), X.max(0)])


def test_ten_exact_runs_are_followed():
    x = np.linspace(0, 8, 10)[:, None]
    model = fitted(x, np.cos(x[:, 0]))
    assert rmse(model, x[1:] - 0.4, np.cos(x[1:, 0] - 0.4)) < 0.05
    assert model.held_out_["model"] < 0.5 * model.held_out_["constant"]


def test_a_step_is_left_to_the_rules():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(1200, 3))
    y = 2.0 * (X[:, 0] > 0.4) + X[:, 1]
    errors = [rmse(fitted(X[:200], y[:200], **more), X[200:], y[200:]) for more in ({}, UNTAUGHT)]
    assert errors[0] < 1.15 * errors[1]


def test_trees_are_kept_where_a_student_would_lose_their_detail():
    table = pd.read_csv(Path(__file__).parents[3] / "datasets/airfoil.csv")
    X = table.sample(frac=1, random_state=5)
    y = X.pop("sound_db")
    errors = [rmse(fitted(X[:950], y[:950], **more), X[950:], y[950:]) for more in ({}, UNTAUGHT)]
    assert errors[0] < 1.03 * errors[1]


@pytest.mark.parametrize("kind", ["tree", "compact"])
def test_the_printed_error_and_the_intervals_are_true(kind):
    printed, true, held = [], [], []
    for seed in range(6):
        model, (new, y) = fitted(*runs(32, seed, 0.2), kind=kind), runs(500, 99, 0.2)
        lower, upper = model.predict_interval(new, 0.9)
        held.append(np.mean((lower < y) & (y < upper)))
        printed.append(model.held_out_["model"])
        true.append(rmse(model, new, y))
    assert 0.8 < np.mean(printed) / np.mean(true) < 1.5
    assert 0.85 < np.mean(held) < 0.99


def test_a_constraint_holds_and_still_gains():
    (X, y), new = runs(40, 0, 0.05), runs(1000, 1)
    signs = {"monotonic_cst": [1, 0, -1, 0]}
    model = fitted(X, y, **signs)
    assert rmse(model, *new) < 0.8 * rmse(fitted(X, y, **signs, **UNTAUGHT), *new)
    moved = new[0] + [0.1, 0, -0.1, 0]
    assert (model.predict(moved) >= model.predict(new[0]) - 1e-12).all()


def test_a_clearly_better_kind_is_named(caplog):
    X = pd.DataFrame(np.random.default_rng(0).uniform(size=(40, 5)))
    fitted(X, X.sum(axis=1), **UNTAUGHT)
    assert "The kind 'linear' is clearly better" in caplog.text
    caplog.clear()
    fitted(*runs(150, 0))
    assert "The kind 'kriging' is clearly better" in caplog.text
    caplog.clear()
    fitted(*runs(60, 0, 0.2))
    assert "clearly better" not in caplog.text
