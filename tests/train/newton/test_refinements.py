"""Clipped residuals and the refit, each against the same fit without it."""

import numpy as np
import pytest
from helpers import smooth

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.train.newton import constants, training


def error(x, y, new, truth, seeds=2, **keys):
    models = (UrysohnTreeRegressor(random_state=seed, **keys).fit(x, y) for seed in range(seeds))
    return np.mean([np.sqrt(np.mean((model.predict(new) - truth) ** 2)) for model in models])


def test_clipping_helps_where_a_few_errors_are_far(monkeypatch):
    (x, y), (new, truth) = smooth(600), smooth(2000, 1)
    y = y + 0.1 * np.random.default_rng(0).standard_t(2, 600)
    restrained = error(x, y, new, truth)
    monkeypatch.setattr(constants, "CLIPPING_PATIENCE", 0)
    assert restrained < 0.9 * error(x, y, new, truth)


def test_clipping_still_predicts_the_mean_where_rare_large_values_make_it():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 3))
    is_exposed = x[:, 0] > 0.5
    y = x[:, 1] + is_exposed * (rng.random(2000) < 0.1) * 20
    predicted = UrysohnTreeRegressor(random_state=0).fit(x, y).predict(x)
    for side in (x[:, 0] > 0.6, x[:, 0] < 0.4):
        assert predicted[side].mean() == pytest.approx(y[side].mean(), abs=0.3)


def test_the_refit_lowers_the_error_on_clean_data(monkeypatch):
    case = *smooth(500), *smooth(2000, 1)
    untaught = {"rules": False, "trees": 8}
    closed = error(*case, solver=untaught)
    monkeypatch.setattr(constants, "NOISY", 0)
    assert closed < 0.98 * error(*case, solver=untaught)


def test_refit_rounds_that_go_astray_are_dropped(monkeypatch):
    (x, y), refit_rounds = smooth(300), training.Schedule.refit_rounds

    def predictions(change):
        monkeypatch.setattr(
            training.Schedule, "refit_rounds", lambda *given: change(refit_rounds(*given))
        )
        untaught = UrysohnTreeRegressor(solver={"rules": False, "trees": 8}, random_state=0)
        return untaught.fit(x, y).predict(x)

    wild = predictions(
        lambda all_settings: [settings._replace(step=30.0) for settings in all_settings]
    )
    np.testing.assert_array_equal(wild, predictions(lambda all_settings: []))


@pytest.mark.parametrize(("loss", "below"), [("absolute", 0.5), ("quantile", 0.8)])
def test_a_closed_fit_keeps_its_quantile_and_its_interval_holds(loss, below):
    (x, y), (new, later) = smooth(3000), smooth(4000, 1)
    rng = np.random.default_rng(0)
    y, later = y + rng.normal(0, 0.05, 3000), later + rng.normal(0, 0.05, 4000)
    keys = {"quantile": below} if loss == "quantile" else {}
    model = UrysohnTreeRegressor(loss=loss, random_state=0, **keys).fit(x, y)
    lower, upper = model.predict_interval(new, 0.9)
    assert np.mean(later < model.predict(new)) == pytest.approx(below, abs=0.04)
    assert np.mean((lower <= later) & (later <= upper)) == pytest.approx(0.9, abs=0.025)
