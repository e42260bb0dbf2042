"""Forecasts from dates: a level trend plus the season."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor

RNG = np.random.default_rng(7)


def forecast_error(moments, rows, trend, pattern, **options):
    """Against the last training row's trend, plus the pattern."""
    x, steps = pd.DataFrame({"when": moments}), np.arange(len(moments))
    y = trend(steps) + pattern + np.random.default_rng(7).normal(0, 1, len(x))
    model = UrysohnTreeRegressor(random_state=0, **options).fit(x[:rows], y[:rows])
    errors = model.predict(x[rows:]) - (trend(rows - 1) + pattern[rows:])
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("kind", ["tree", "urysohn"])
@pytest.mark.parametrize(("years", "swing"), [(1, 0), (2, 0), (2, 20), (4, 20)])
def test_trend_and_season_forecast_as_a_level_trend_and_that_season(years, swing, kind):
    days = pd.date_range("2017-01-01", periods=365 * (years + 1))
    pattern = swing * np.cos(days.day_of_year.to_numpy() / 58.1 - 1) + 4 * (days.day_of_week > 4)
    assert forecast_error(days, 365 * years, lambda t: 0.15 * t, pattern, kind=kind) < 2


@pytest.mark.parametrize("trend", [lambda t: 10 * np.exp(t / 400), lambda t: 50.0 * (t > 600)])
def test_a_bend_or_a_jump_is_not_taken_for_a_season(trend):
    days = pd.date_range("2017-01-01", periods=1460)
    assert forecast_error(days, 1095, trend, np.zeros(1460)) < 2


@pytest.mark.parametrize("days", [9, 45])
def test_a_daily_pattern_keeps_its_shape_in_the_new_year(days):
    hours = pd.date_range(end="2023-01-14 23:00", periods=24 * (days + 14), freq="h")
    pattern = 20 * np.sin(hours.hour.to_numpy() / 3.82)
    assert forecast_error(hours, 24 * days, lambda t: 0 * t, pattern) < 1.5


def test_chances_follow_the_season_on_both_engines():
    days = pd.date_range("2017-01-01", periods=1460)
    season, trend = 2 * np.cos(days.day_of_year.to_numpy() / 58.1), np.arange(1460) / 700 - 1
    x, y = pd.DataFrame({"when": days}), RNG.random(1460) < expit(season + trend)
    quick = {"addends": 8, "solver": {"trees": 2, "epochs": 2}, "random_state": 0}
    chances = [
        UrysohnTreeClassifier(engine=engine, **quick)
        .fit(x[:1095], y[:1095])
        .predict_proba(x[1095:])
        for engine in ("numba", "numpy")
    ]
    np.testing.assert_allclose(*chances, atol=1e-6)
    assert np.abs(chances[0][:, 1] - expit(season[1095:] + trend[1094])).mean() < 0.08


@pytest.mark.parametrize("solver", ["newton", {"name": "descent", "epochs": 3}])
@pytest.mark.parametrize("kind", ["tree", "urysohn", "linear"])
def test_cycles_close_and_one_that_does_not_come_round_is_not_used(kind, solver):
    x = pd.DataFrame({"when": pd.date_range("2020-01-01", periods=900, freq="25h")})
    y = RNG.normal(size=900) + x.when.dt.month + x.when.dt.hour
    model = UrysohnTreeRegressor(kind=kind, solver=solver, random_state=0).fit(x, y)
    for part, length in (("day_of_year", 365.2425), ("hour", 24)):
        function = model.get_function(f"when ({part})").iloc[:-1]
        assert function.index[[0, -1]].tolist() == [0, length]
        assert function.iloc[0] == pytest.approx(function.iloc[-1], abs=1e-6)
    assert model.fit(x[:500], y[:500]).get_function("when (day_of_year)").nunique() == 1
