"""Prediction from earlier measurements, and intervals that grow away from them."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import kau, predicted, refused, results_of, write
from plants import controlled, lag, noisy, rrse, simulator, steps
from scipy import signal

from kaurysohn import InputError

KEPT, SHOCK, SENSOR = 0.97, 0.05, 0.05


def disturbed(seed, rows=3000):
    """The input, the output, and its noise: a slow disturbance, seen through a noisy sensor."""
    rng = np.random.default_rng(seed)
    u = steps(rng, rows, 12)[:, 0]
    noise = signal.lfilter([1], [1, -KEPT], rng.normal(0, SHOCK, rows)) + rng.normal(
        0, SENSOR, rows
    )
    return u, 2 * lag(u, 6) + noise, noise


@cache
def fitted():
    return simulator(*disturbed(0)[:2])


def kalman(noise, ahead):
    """The best prediction of that noise, by the textbook filter."""
    mean, variance, means = 0.0, 1.0, []
    for value in noise:
        if not np.isnan(value):
            gain = variance / (variance + SENSOR**2)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
        means.append(mean)
        mean, variance = KEPT * mean, KEPT**2 * variance + SHOCK**2
    return np.append(np.zeros(ahead), KEPT**ahead * np.array(means)[:-ahead])


@pytest.mark.parametrize("ahead", [1, 10])
def test_it_is_nearly_as_good_as_the_true_kalman_filter(ahead):
    u, y, noise = disturbed(1)
    best = np.std(noise - kalman(noise, ahead))
    assert np.std((fitted().predict_ahead(u, y, ahead) - y)[60:]) < 1.07 * best
    lower, upper = fitted().predict_interval(u, 0.9, y, ahead=ahead)
    assert np.mean((lower < y) & (y < upper)) == pytest.approx(0.9, abs=0.05)


def test_rare_measurements_serve_a_soft_sensor():
    (u, y, _), (new, actual, noise) = disturbed(0, 6000), disturbed(1)
    is_blank = np.arange(6000) % 8 > 0
    model = simulator(u, np.where(is_blank, np.nan, y))
    answers = model.predict_ahead(new, np.where(is_blank[:3000], np.nan, actual))
    best = np.std(noise - kalman(np.where(is_blank[:3000], np.nan, noise), 1))
    assert np.std((answers - actual)[60:]) < 1.15 * best


@pytest.mark.parametrize(("row", "ahead"), [(0, 1), (3, 2), (30, 1), (49, 5), (200, 7)])
def test_no_row_knows_a_measurement_too_soon(row, ahead):
    u, y, _ = disturbed(2, 300)
    first, second = (
        fitted().predict_ahead(u, y + jump * (np.arange(300) >= row), ahead) for jump in (0, 5)
    )
    np.testing.assert_allclose(first[: row + ahead], second[: row + ahead], atol=1e-9)
    assert abs(first - second)[row + ahead] > 0.1


def test_an_unstable_plant_under_feedback_is_predicted_to_its_noise():
    model = simulator(*controlled(np.random.default_rng(0), 1.1))
    u, y = controlled(np.random.default_rng(1), 1.1)
    assert np.std((model.predict_ahead(u, y) - y)[100:]) < 0.023
    assert np.isfinite(model.predict_ahead(u, y[:10], 1000)).all()


def test_intervals_widen_with_the_distance_from_the_last_measurement():
    u, y, _ = disturbed(3, 400)
    for ahead in (None, 1):
        lower, upper = fitted().predict_interval(0.7 * u, 0.9, y[:100], ahead=ahead)
        assert (np.diff((upper - lower)[100:]) > -1e-9).all()
    assert (upper - lower)[-1] > 2 * (upper - lower)[100]


def test_intervals_widen_for_inputs_that_swing_more_than_in_training(caplog):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(2, 2000)) * [[1], [1.6]]
    y = lag(u + 0.1 * u**3, 3)
    model = simulator(u[0], noisy(y[0]))
    lower, upper = model.predict_interval(u[1], 0.9)
    assert np.mean(((lower < y[1]) & (y[1] < upper))[~np.isnan(lower)]) > 0.8
    assert "times as much as in training" in caplog.text


def test_the_commands_agree_with_python_and_show_persistence():
    u, y, _ = disturbed(1, 900)
    fitted().save("m.json")
    table = write(pd.DataFrame({"x0": u, "y": y}))
    answers = fitted().predict_ahead(u, y, 3)
    np.testing.assert_allclose(predicted("m.json", table, "--ahead", 3).prediction, answers)
    found = json.loads(kau("score", "m.json", table, "--ahead", 3, "--json").stdout)
    stays = np.sqrt(np.mean((y[52:] - y[49:-3]) ** 2))
    assert found["persistence"]["rmse"] == pytest.approx(stays)
    assert found["metrics"]["rmse"] == pytest.approx(rrse(answers[52:], y[52:]) * y[52:].std())
    assert "if the output stays as it is" in kau("score", "m.json", table, "--ahead", 3).stdout
    flags = ("--target", "y", "--kind", "dynamic", "--set", "models.default.addends=0")
    free, ahead = (
        results_of("cv", table, *flags, *more)["models"] for more in ((), ("--ahead", 3))
    )
    errors = [
        m["metrics"]["rmse"]["mean"]
        for m in (ahead["default"], free["default"], ahead["persistence"])
    ]
    assert errors[0] < 0.75 * min(errors[1:])
    assert errors[2] == pytest.approx(stays, rel=0.2)


def test_what_cannot_be_predicted_ahead_is_refused():
    u, y, _ = disturbed(1, 100)
    fitted().save("m.json")
    assert "lacks the column 'y'" in refused(
        "predict", "m.json", write(pd.DataFrame({"x0": u})), "--ahead", 1
    )
    table = write(pd.DataFrame({"x0": u, "y": y}))
    assert "shorter --warm-up or --ahead" in refused("score", "m.json", table, "--ahead", 60)
    assert "only a dynamic model" in refused("cv", table, "--target", "y", "--ahead", 1)
    for steps_ahead in (0, 1.5, None):
        with pytest.raises(InputError, match="whole number"):
            fitted().predict_ahead(u, y, steps_ahead)
