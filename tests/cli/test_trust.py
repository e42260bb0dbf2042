"""What a fit says of itself, and the flags --exposure and --positive."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, kau, predicted, refused, results_of, smooth_table, write
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.metrics import log_loss, mean_poisson_deviance, root_mean_squared_error
from sklearn.model_selection import cross_val_predict

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load

FIT = ("--target", "y", "-o", "m.json")


def test_a_fit_prints_its_error_beside_two_references_and_stores_it():
    frame = smooth_table(800)
    text, held_out = kau("fit", write(frame), *FIT).stdout, load("m.json").held_out_
    linear = cross_val_predict(LinearRegression(), frame[["a", "b", "c"]], frame.y)
    assert held_out["linear"] == pytest.approx(root_mean_squared_error(frame.y, linear), rel=0.02)
    assert held_out["constant"] == pytest.approx(frame.y.std(), rel=0.01)
    assert held_out["model"] < held_out["linear"] / 10
    printed = re.search(r"rmse: (\S+), against (\S+) for a linear model and (\S+) for", text)
    wanted = [held_out[key] for key in ("model", "linear", "constant")]
    assert list(map(float, printed.groups())) == pytest.approx(wanted, rel=1e-3)


def test_the_linear_reference_of_classes_is_logistic_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 6)) @ rng.normal(size=(6, 6))
    y = (X[:, :3] + rng.normal(size=(1500, 3))).argmax(axis=1)
    oracle = cross_val_predict(LogisticRegression(max_iter=999), X, y, method="predict_proba")
    found = UrysohnTreeClassifier(random_state=0).fit(X, y).held_out_["linear"]
    assert found == pytest.approx(log_loss(y, oracle), rel=0.04)


def test_a_solver_that_holds_nothing_out_says_so():
    flags = (write(smooth_table()), *FIT, "--set", "models.default.solver=descent")
    assert "No rows were held out" in kau("fit", *flags).stdout
    assert json.loads(kau("fit", *flags, "--json").stdout)["held_out"] is None


@pytest.mark.parametrize("classes", [False, True])
def test_an_input_that_gives_the_target_away_is_named(classes):
    frame = smooth_table(400)
    frame["y"] = np.where(frame.y > 0.7, "up", "down") if classes else frame.y
    leak = frame.y.str.upper() if classes else np.exp(3 * frame.y)
    assert "gives the target away" not in kau("fit", write(frame), *FIT).stderr
    assert "away: 'later'" in kau("fit", write(frame.assign(later=leak)), *FIT).stderr
    assert "away" not in kau("fit", "table.csv", *FIT, "--ignore", "later").stderr


def test_random_folds_of_a_drifting_target_get_advice_that_works():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"day": pd.date_range("2021-03-01", periods=500), "y": rng.normal(size=500)}
    )
    flags = ("--target", "y", "--kind", "urysohn", "--folds", 3)
    assert "--time" not in kau("cv", write(frame), *flags).stderr
    assert "give --time day" in kau("cv", write(frame.assign(y=frame.y.cumsum())), *flags).stderr
    assert "--time" not in kau("cv", "table.csv", *flags, "--time", "day").stderr
    assert "forward" in results_of("cv", "table.csv", *flags, "--time", "day")["protocol"]


def test_a_constraint_says_which_class_it_means():
    rng = np.random.default_rng(0)
    heat = rng.random(600)
    write(pd.DataFrame({"heat": heat, "y": np.where(rng.random(600) < heat, "broken", "sound")}))
    flags = ("fit", "table.csv", *FIT, "--increasing", "heat")
    assert "give --positive broken" in kau(*flags).stderr
    assert "--positive" not in kau(*flags, "--positive", "Broken").stderr
    assert np.abs(predicted("m.json", "table.csv").probability_broken - heat).mean() < 0.07
    assert "Choose from 'broken', 'sound'" in refused(*flags, "--positive", "bent")
    assert "is a quantity" in refused("fit", write(smooth_table()), *FIT, "--positive", "1")


def claims(rows=2000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.random(rows), "years": rng.uniform(0.05, 6, rows).round(2)})
    return frame.assign(y=rng.poisson(frame.years * np.exp(1 - frame.age)))


EXPOSED = ("--target", "y", "--task", "regression", "--exposure", "years", "--loss", "poisson")


def test_exposure_gives_the_poisson_regression_of_rates():
    frame, rates = claims(), PoissonRegressor(alpha=0)
    rates.fit(frame[["age"]], frame.y / frame.years, sample_weight=frame.years)
    totals = rates.predict(frame[["age"]]) * frame.years
    kau("fit", write(frame), *EXPOSED, "--kind", "linear", "-o", "m.json")
    np.testing.assert_allclose(predicted("m.json", "table.csv").prediction, totals, rtol=0.02)
    best = mean_poisson_deviance(frame.y, totals)
    scored = json.loads(kau("score", "m.json", "table.csv", "--json").stdout)["metrics"]
    models = results_of("cv", "table.csv", *EXPOSED, "--kind", "linear")["models"]
    found = [scored["poisson_deviance"], load("m.json").held_out_["model"]]
    found += [
        models[name]["metrics"]["poisson_deviance"]["mean"] for name in ("default", "baseline")
    ]
    constant = mean_poisson_deviance(frame.y, frame.years * frame.y.sum() / frame.years.sum())
    assert found == pytest.approx([best, best, best, constant], rel=0.01)
    assert "one unit of exposure" in kau("predict", "m.json", write(frame[["age"]])).stderr


@pytest.mark.parametrize(
    ("years", "flags", "message"),
    [
        (-1, (), "line 2, column 'years': an exposure cannot be"),
        (np.nan, (), "line 2, column 'years': an exposure cannot be"),
        (0, (), "the exposure is zero, but the target is not"),
        (1, ("--loss", "absolute"), "only a mean"),
        (1, ("--symbolic", "years"), "another role"),
    ],
)
def test_an_exposure_that_cannot_be_used_is_refused(years, flags, message):
    frame = claims(50)
    frame.loc[0, ["years", "y"]] = years, 2
    assert message in refused("fit", write(frame), *EXPOSED, *flags, "-o", "m.json")


def test_exposure_in_python_is_checked_and_carries_on_in_partial_fit():
    X = claims()
    y, years = X.pop("y"), X.pop("years")
    model = UrysohnTreeRegressor(loss="poisson", random_state=0)
    for rows in (slice(1000), slice(1000, None)):
        model.partial_fit(X[rows], y[rows], exposure=years[rows])
    # Taken for rates, the counts would be three times as large.
    assert np.mean(model.predict(X, exposure=1) / np.exp(1 - X.age)) == pytest.approx(1, abs=0.15)
    assert model.score(X, y, exposure=years) > 0.6
    with pytest.raises(InputError, match="one for each of 2,000 rows"):
        model.predict(X, exposure=years[:5])
    with pytest.raises(InputError, match="fitted without an exposure"):
        model.fit(X, y).predict(X, exposure=years)


def test_an_infinite_input_lies_beyond_the_others(caplog):
    X = pd.DataFrame({"ratio": np.r_[np.linspace(1, 2, 500), [np.inf] * 60, [-np.inf] * 60]})
    y = np.r_[np.zeros(500), [5] * 60, [-3] * 60] + np.random.default_rng(0).normal(0, 0.01, 620)
    model = UrysohnTreeRegressor(random_state=0).fit(X, y)
    np.testing.assert_allclose(model.predict(X.iloc[[250, 500, -1]]), [0, 5, -3], atol=0.15)
    assert "infinite in 120 row(s)" in caplog.text


def test_notices_name_a_few_columns_and_no_internal_name(caplog):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice(["p", "q"], (200, 40))).add_prefix("c").assign(y=rng.random(200))
    X = X.join(pd.DataFrame(np.nan, X.index, [f"empty{n}" for n in range(30)]))
    model = UrysohnTreeRegressor(kind="linear").fit(X, rng.lognormal(0, 2, 200))
    model.predict(X.replace("p", "new"))
    assert "27 more column(s)" in caplog.text
    assert "37 more column(s)" in caplog.text
    assert "The target is skewed" in caplog.text
    assert len(caplog.records) < 8


def test_labels_that_a_model_file_cannot_hold_are_refused_clearly():
    frame = smooth_table()
    labels = pd.to_datetime(np.where(frame.pop("y") > 0, "2020-01-01", "2021-01-01")).date
    model = UrysohnTreeClassifier(kind="linear").fit(frame, np.array(labels, "datetime64[D]"))
    with pytest.raises(InputError, match="astype"):
        model.save("m.json")
    assert not Path("m.json").exists()


def test_the_sample_of_version_4_predicts_as_written():
    model, new = load(SAMPLES / "model-v4-exposure.json"), {"load": ["50%", "-1"], "hours": [2, 3]}
    np.testing.assert_allclose(model.predict(pd.DataFrame(new)), [2 * np.exp(1.5), 3 * np.e])
    assert model.held_out_["linear"] == 1.25
