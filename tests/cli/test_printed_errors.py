"""The error that a fit prints must be the one that its user will meet."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, QUICK_FLAGS, kau, results_of, write
from scipy.signal import lfilter

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor, load

DRIFT = "far more alike than chance"


def fit(frame, *flags, target="y"):
    done = kau("fit", write(frame), "--target", target, "-o", "m.json", "--json", *flags)
    return json.loads(done.stdout)["held_out"], done.stderr


def drifting(rows=1500):
    steps = np.random.default_rng(0).normal(size=(rows, 6))
    return pd.DataFrame(lfilter([1], [1, -0.99], steps, axis=0), columns=list("abcdey"))


@pytest.mark.parametrize("series", [1, 3])
def test_with_a_time_unrelated_series_do_not_predict_each_other(series):
    frame = drifting().assign(t=np.arange(1500) % (1500 // series) / 2)
    flags = ["--time", "t"]
    if series > 1:
        frame["run"] = np.repeat(list("uvw"), 500)
        flags += ["--series", "run"]
    held_out, said = fit(frame.sample(frac=1, random_state=0), *flags)
    at_random = fit(frame, *QUICK_FLAGS)[0]
    assert held_out["model"] > held_out["constant"] / 2 > at_random["model"]
    assert DRIFT not in said


def test_without_a_time_drifting_rows_are_pointed_out(caplog):
    frame = drifting(400)
    UrysohnTreeRegressor(kind="linear").fit(frame.drop(columns="y"), frame.y)
    assert "pass groups" in caplog.text
    assert "give --time" in fit(frame, "--kind", "linear")[1]
    assert DRIFT in fit(frame.assign(y=frame.y > frame.y.median()), "--kind", "linear")[1]
    assert DRIFT in kau("cv", "table.csv", "--target", "y", "--kind", "linear").stderr


@pytest.mark.parametrize("order", [None, "y", "a", ["a", "b"]])
def test_a_sorted_table_or_a_planned_sweep_is_no_recording(order):
    frame = pd.DataFrame(np.mgrid[0:20, 0:20].reshape(2, -1).T / 7, columns=["a", "b"])
    frame["y"] = np.sin(frame.a) + frame.b / 3 + np.random.default_rng(0).normal(0, 0.01, 400)
    frame = frame.sample(frac=1, random_state=0)
    assert DRIFT not in fit(frame.sort_values(order) if order else frame, "--kind", "linear")[1]


@pytest.mark.parametrize(
    "rounded",
    [
        lambda table: table.astype("float32").astype(float),
        lambda table: table.round(3),
        lambda table: table.map("{:.4g}".format).astype(float),
    ],
)
def test_copies_that_were_rounded_do_not_make_noise_predictable(rounded):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 5)), columns=list("abcdy"))
    held_out, said = fit(pd.concat([table, rounded(table), rounded(table)[::-1]]))
    assert held_out["model"] > 0.95 * held_out["constant"]
    assert "some of them rounded" in said


@pytest.mark.parametrize(("rows", "digits"), [(3000, 1), (3000, 2), (200, 2)])
def test_close_rows_of_a_dense_table_are_no_copies(rows, digits):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 5, rows)
    frame = pd.DataFrame({"x": x, "y": 2 * x + rng.normal(0, 0.3, rows)}).round(digits)
    assert "rounded" not in fit(frame, "--kind", "linear")[1]


def test_each_target_has_its_own_error_everywhere():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(size=400), {"stiffness": 50, "[red]hardness": 0.1}
    columns = {name: size * (9 * x + rng.normal(size=400)) for name, size in noise.items()}
    targets = ",".join(noise)
    held_out = fit(pd.DataFrame({"x": x} | columns), *QUICK_FLAGS, target=targets)[0]
    assert load("m.json").held_out_ == held_out
    scores = json.loads(kau("score", "m.json", "table.csv", "--json").stdout)["targets"]
    kau("explain", "m.json", "-o", "m.html")
    cv = kau("cv", "table.csv", "--target", targets, "--kind", "linear").stdout
    for name, size in noise.items():
        assert held_out["targets"][name]["model"] == pytest.approx(size, rel=0.15)
        assert scores[name]["rmse"] == pytest.approx(size, rel=0.15)
        assert name in kau("score", "m.json", "table.csv").stdout
        assert f"Held-out rmse of {name}: " in Path("m.html").read_text(encoding="utf-8")
        assert name in cv


@pytest.mark.parametrize(
    "flags",
    [("--loss", "poisson"), ("--loss", "absolute"), ("--exposure", "x"), ("--formula", "k*x")],
)
@pytest.mark.parametrize("most", [1, 9])
def test_what_only_a_quantity_can_have_makes_the_target_one(flags, most):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 1, 200)
    frame = pd.DataFrame({"x": x, "z": rng.random(200), "y": rng.poisson(x).clip(max=most)})
    assert "(regression)" in fit(frame, *flags)[1]
    results = results_of("cv", "table.csv", "--target", "y", "--folds", "2", *flags)
    assert "rmse" in results["models"]["default"]["metrics"]


@pytest.mark.parametrize(("others", "words"), [(1, "accounts for"), (5, "gives the target away")])
def test_a_calibrations_reading_is_no_leak(others, words):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((200, others))).add_prefix("x").assign(volts=rng.random(200))
    assert words in fit(frame.assign(y=3 * frame.volts), "--kind", "linear")[1]


@pytest.mark.parametrize("mark", ["far", "flag", "level"])
def test_a_few_rows_that_stand_apart_are_learned(mark):
    rng, is_rare = np.random.default_rng(0), np.arange(12_000) < 20
    X = pd.DataFrame(rng.uniform(-1, 1, (12_000, 2)), columns=["a", "b"])
    signal = X.a + rng.normal(0, 0.2, 12_000)
    marks = {"far": X.b - 3 * is_rare, "flag": 1 * is_rare, "level": np.where(is_rare, "on", "off")}
    X["b"], keys = marks[mark], {"solver": QUICK | {"rules": True}, "random_state": 0}
    classes = np.where(is_rare, "z", np.where(signal > 0, "p", "q"))
    classifier = UrysohnTreeClassifier(**keys).fit(X, classes)
    assert classifier.predict_proba(X[is_rare])[:, 2].mean() > 0.7
    assert classifier.predict_proba(X[~is_rare])[:, 2].mean() < 0.001
    UrysohnTreeRegressor(**keys).fit(X, signal + 3 * is_rare).save("m.json")
    assert np.mean(load("m.json").predict(X[is_rare]) - X.a[is_rare]) == pytest.approx(3, abs=0.2)
