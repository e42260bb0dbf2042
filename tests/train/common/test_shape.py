"""Quantiles whose shape follows the row, against distributions that are known."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import kau, predicted, refused, results_of, write
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kaurysohn import InputError, UrysohnTreeRegressor, load
from kaurysohn.data.generators import hidden_noise, hidden_noise_moments
from kaurysohn.experiment.distribution_scores import LEVELS, crps
from kaurysohn.train.common import shape


def two_shapes(rows, seed):
    """Errors of mean 0 and nearly one spread: two humps on the left, and skewed on the right."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (rows, 3)).round(4), columns=["a", "side", "idle"])
    humps = rng.choice([-1, 1], rows) + rng.normal(0, 0.15, rows)
    errors = np.where(X.side < 0, humps, rng.exponential(1, rows) - 1)
    return X, (5 * X.a + errors).rename("y")


@cache
def fitted():
    return UrysohnTreeRegressor(random_state=0, n_jobs=1).fit(*two_shapes(3000, 0))


def test_the_shape_follows_the_row_and_each_level_holds_on_both_sides():
    (X, y), levels = two_shapes(8000, 1), np.array([0.05, 0.3, 0.7, 0.95])
    quantiles = fitted().predict_quantiles(X, levels)
    offsets = quantiles - 5 * X[["a"]].to_numpy()
    left, right = X.side < -0.2, X.side > 0.2
    np.testing.assert_allclose(offsets[left].mean(axis=0), [-1.19, -0.96, 0.96, 1.19], atol=0.25)
    np.testing.assert_allclose(
        offsets[right].mean(axis=0), stats.expon.ppf(levels) - 1, rtol=0.15, atol=0.1
    )
    for rows in (left, right):
        held = (y[rows].to_numpy()[:, None] <= quantiles[rows]).mean(axis=0)
        np.testing.assert_allclose(held, levels, atol=0.045)


@given(st.lists(st.floats(0.001, 0.999), min_size=1, max_size=8), st.integers(0, 99))
def test_quantiles_never_cross_and_do_not_depend_on_the_others_asked_for(levels, seed):
    X = two_shapes(20, seed)[0]
    X.iloc[0], X.iloc[1] = np.nan, 50.0
    quantiles = fitted().predict_quantiles(X, levels)
    assert (np.diff(quantiles[:, np.argsort(levels)]) >= 0).all()
    np.testing.assert_allclose(fitted().predict_quantiles(X[3:4], levels[0]), quantiles[3:4, :1])


def test_a_fit_grows_no_forest_until_it_is_asked_or_stored(monkeypatch):
    calls, grow = [], shape.error_forest
    monkeypatch.setattr(shape, "error_forest", lambda *given: calls.append(1) or grow(*given))
    X, y = two_shapes(1100, 2)
    model, new = UrysohnTreeRegressor(random_state=0).fit(X, y), X[:50].copy()
    model.predict_interval(X)
    assert not calls
    X[:] = 0
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(
        copy.predict_quantiles(new, 0.3), model.predict_quantiles(new, 0.3)
    )
    assert len(calls) == 1
    assert np.corrcoef(model.predict_quantiles(new, 0.5)[:, 0], new.a)[0, 1] > 0.9


def test_the_command_gives_the_same_quantiles():
    X = two_shapes(30, 1)[0]
    fitted().save("m.json")
    found = predicted("m.json", write(X), "--quantiles", "0.9, 0.1,.5", "--interval", 0.8)
    assert list(found)[3:] == ["quantile_0.9", "quantile_0.1", "quantile_0.5"]
    np.testing.assert_allclose(found.iloc[:, 3:], fitted().predict_quantiles(X, [0.9, 0.1, 0.5]))
    for levels, message in {
        "0.1;0.9": "commas",
        "90": "between 0 and 1",
        "nan": "between 0",
    }.items():
        assert message in refused("predict", "m.json", "table.csv", "--quantiles", levels)
    for levels, message in (([], "at least one"), ("high", "list of"), ([1e-6], "from 0.0004 to")):
        with pytest.raises(InputError, match=message):
            fitted().predict_quantiles(X, levels)


@pytest.mark.parametrize(
    ("key", "value"), [("children", 0), ("children", 10**6), ("features", 9), ("counts", -1)]
)
def test_a_damaged_forest_is_refused(key, value):
    fitted().save("m.json")
    document = json.loads(Path("m.json").read_text())
    document["residuals"]["shape"]["targets"][0]["trees"][0][key][0] = value
    Path("m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"residuals.shape.targets.0.trees.0"):
        load("m.json")


def test_zeros_get_their_own_chance_which_follows_the_exposure():
    rng = np.random.default_rng(0)
    X, years = rng.uniform(0, 1, (12_000, 2)), rng.choice([0.1, 3.0], 12_000)
    y = rng.gamma(2, 50, len(X)) * rng.poisson(0.2 * (1 + X[:, 0]) * years)
    model = UrysohnTreeRegressor(kind="urysohn", loss="poisson", random_state=0)
    model.fit(X[:4000], y[:4000], exposure=years[:4000])
    quantiles = model.predict_quantiles(X[4000:], [0.2, 0.8, 0.99], years[4000:])
    is_short, y = years[4000:] < 1, y[4000:]
    assert (quantiles[is_short, :2] == 0).mean() > 0.99
    assert (quantiles[~is_short, 0] == 0).mean() > 0.95
    assert np.mean(y[~is_short] <= quantiles[~is_short, 1]) == pytest.approx(0.8, abs=0.04)
    assert np.mean(y <= quantiles[:, 2]) == pytest.approx(0.99, abs=0.006)


def test_several_targets_make_a_third_axis_and_columns_by_name():
    X, y = two_shapes(1100, 3)
    model = UrysohnTreeRegressor(random_state=0).fit(X, pd.DataFrame({"u": y, "v": 100 - y}))
    quantiles = model.predict_quantiles(X, [0.1, 0.9])
    assert quantiles.shape == (1100, 2, 2)
    assert np.abs(quantiles[:, 0, 0] - (100 - quantiles[:, 1, 1])).mean() < 0.3
    model.save("m.json")
    found = predicted("m.json", write(X), "--quantiles", "0.9")
    np.testing.assert_allclose(found["quantile_0.9_v"], quantiles[:, 1, 1])


def test_a_partner_steadies_the_mean_of_a_noisy_target_and_leaves_after_an_edit():
    rng = np.random.default_rng(11)
    X, new = hidden_noise(10_000, rng), hidden_noise(300, rng).drop(columns="y")
    model = UrysohnTreeRegressor(random_state=0, n_jobs=1).fit(X.drop(columns="y"), X.y)
    quantiles, (means, deviations) = (
        model.predict_quantiles(new, LEVELS),
        hidden_noise_moments(new.to_numpy()),
    )

    def error(found, true):
        return np.sqrt(np.mean((found - true) ** 2)) / np.ptp(true)

    assert error(quantiles.mean(axis=1), means) < min(0.02, error(model.predict(new), means))
    assert error(quantiles.std(axis=1), deviations) < 0.08
    model.save("m.json")
    np.testing.assert_array_equal(load("m.json").predict_quantiles(new, LEVELS), quantiles)
    model.set_function(0, model.get_function(0, layer=-1) + 0.3, layer=-1)
    assert (model.predict_quantiles(new, LEVELS) - quantiles).mean() == pytest.approx(0.3, abs=0.06)


def test_the_true_moments_are_those_of_many_draws():
    table = hidden_noise(20_000, np.random.default_rng(0))
    means, deviations = hidden_noise_moments(table.to_numpy()[:1500, :5])
    standard = (table.y[:1500] - means) / deviations
    assert (standard.mean(), standard.std()) == pytest.approx((0, 1), abs=0.08)


def test_crps_is_the_closed_form_for_a_bell_and_the_absolute_error_for_a_point():
    y = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None]
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    found = crps(stats.norm.ppf(LEVELS)[:, None, None], y)
    np.testing.assert_allclose(found, exact, rtol=0.01)
    assert found.mean() == pytest.approx(exact.mean(), rel=0.001)
    np.testing.assert_allclose(crps(np.ones((len(LEVELS), 1, 1)), y), np.abs(y - 1))


def test_a_run_scores_crps_only_if_asked_and_score_always_does():
    X, y = two_shapes(300, 4)
    path, flags = write(X.assign(y=y, z=-2 * y)), ["--kind", "linear", "--folds", 3]
    flags += ["--target", "y", "--target", "z", "--set", "models.boosting={}"]
    assert "crps" not in results_of("cv", path, *flags)["models"]["default"]["metrics"]
    results = results_of("cv", path, *flags, "--set", "protocol.metric=crps")
    scores = {name: model["by_target"] for name, model in results["models"].items()}
    assert scores["default"]["z"]["crps"] == pytest.approx(
        2 * scores["default"]["y"]["crps"], rel=0.02
    )
    assert scores["baseline"]["y"]["crps"] == pytest.approx(
        np.abs(y.values - y.values[:, None]).mean() / 2, rel=0.03
    )
    boosted = pd.read_csv(results["folder"] / "predictions.csv").query("model == 'boosting'")
    assert scores["boosting"]["y"]["crps"] == pytest.approx(
        (boosted.actual_y - boosted.prediction_y).abs().mean()
    )
    assert "'mean_error' does not suit" in refused(
        "cv", path, *flags, "--set", "protocol.metric=mean_error"
    )

    fitted().save("m.json")
    expected = crps(
        fitted().predict_quantiles(X, LEVELS).T[..., None], y.to_numpy()[:, None]
    ).mean()
    assert json.loads(kau("score", "m.json", path, "--json").stdout)["metrics"][
        "crps"
    ] == pytest.approx(expected)


def test_the_errors_of_the_moments_are_against_the_truth():
    flags = [
        "data.rows=600",
        "protocol.test=0.5",
        "protocol.repeats=1",
        "models.default={kind: linear}",
    ]
    results = results_of(
        "run", "hidden_noise", *(word for flag in flags for word in ("--set", flag))
    )
    means, deviations = hidden_noise_moments(np.random.default_rng(0).random((300, 5)))
    spread = np.sqrt(means.var() + np.mean(deviations**2))
    found = results["models"]["baseline"]["metrics"]
    assert found["mean_error"]["mean"] == pytest.approx(means.std() / np.ptp(means), rel=0.15)
    expected = np.sqrt(np.mean((spread - deviations) ** 2)) / np.ptp(deviations)
    assert found["deviation_error"]["mean"] == pytest.approx(expected, rel=0.2)
    assert results["cited"]["Polar and Poluektov"]["deviation_error"]["mean"] == 0.12
