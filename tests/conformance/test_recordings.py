"""What holds of every kind that is fitted to a recording."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from helpers import kau, predicted, write
from kinds import RECORDING_KINDS
from plants import excitation, noisy, recording, rrse, wiener

from kaurysohn import UrysohnDynamicRegressor, load

pytestmark = pytest.mark.parametrize("kind", RECORDING_KINDS)
U, NEW = excitation(600, 0), excitation(2000, 1)


def fit(kind, u, y):
    return UrysohnDynamicRegressor(**RECORDING_KINDS[kind], random_state=0, n_jobs=1).fit(u, y)


@cache
def fitted(kind):
    return fit(kind, U, noisy(wiener(U), 0.05))


def test_units_and_offsets_do_not_matter(kind):
    model = fit(kind, U * -1e5 + 3e7, noisy(wiener(U), 0.05) * 1e-4 + 20)
    errors = [
        rrse(answers[50:], wiener(NEW)[50:])
        for answers in (fitted(kind).predict(NEW), (model.predict(NEW * -1e5 + 3e7) - 20) * 1e4)
    ]
    assert max(errors) < 0.1


def test_noise_gives_a_constant_and_a_notice(kind, caplog):
    y = np.random.default_rng(0).normal(size=len(U))
    assert fit(kind, U, y).predict(NEW).std() < 0.25
    assert "hardly better than a constant" in caplog.text


def test_the_held_out_figures_and_the_intervals_are_those_of_a_new_recording(kind):
    model, y = fitted(kind), noisy(wiener(NEW), 0.05, seed=1)
    held_out, error = model.held_out_, np.std((model.predict(NEW) - y)[50:])
    assert held_out["model"] == pytest.approx(error, rel=0.3)
    assert held_out["constant"] == pytest.approx(y.std(), rel=0.3)
    assert 2 * held_out["model"] < held_out["linear"] < held_out["constant"]
    lower, upper = model.predict_interval(NEW, 0.8)
    assert 0.65 < ((lower <= y) & (y <= upper))[~np.isnan(lower)].mean() < 0.92
    quantiles = model.predict_quantiles(NEW, [0.2, 0.8])
    np.testing.assert_array_equal(np.isnan(quantiles[:, 0]), np.isnan(lower))
    held = (y[:, None] <= quantiles)[~np.isnan(lower)].mean(axis=0)
    np.testing.assert_allclose(held, [0.2, 0.8], atol=0.13)


def test_the_command_python_the_file_and_a_pickle_agree(kind):
    frame, keys = recording(), dict(RECORDING_KINDS[kind])
    keys = json.dumps({"kind": kind, "solver": {"effort": keys.pop("effort")}} | keys)
    flags = ("--target", "y", "--missing", -999, "--set", f"models.default={keys}", "--json")
    printed = json.loads(kau("fit", write(frame), *flags, "-o", "m.json").stdout)
    expected = predicted("m.json", write(frame[["u"]], "new.csv")).prediction
    model = fit(kind, frame[["u"]], frame.y)
    for each in (model, load("m.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(each.predict(frame[["u"]]), expected)
        assert each.held_out_ == printed["held_out"]
    found = predicted("m.json", "new.csv", "--quantiles", 0.7)["quantile_0.7"].replace("", "nan")
    np.testing.assert_allclose(
        found.astype(float), model.predict_quantiles(frame[["u"]], 0.7)[:, 0]
    )
    assert "-999 meant a blank" in kau("export", "m.json", "--to", "c", "-o", "m.c").stderr


def test_measurements_never_make_a_prediction_much_worse(kind):
    model, y = fitted(kind), noisy(wiener(NEW), 0.05, seed=1)
    free = rrse(model.predict(NEW)[99:], y[99:])
    for steps, gap in ((1, 1), (20, 1), (1, 3), (2, 20)):
        measured = np.where(np.arange(len(y)) % gap, np.nan, y)
        assert rrse(model.predict_ahead(NEW, measured, steps)[99:], y[99:]) < 1.1 * free
    copy = pickle.loads(pickle.dumps(model))
    for ahead in (None, 3):
        ends = (each.predict_interval(NEW, 0.8, y[:99], ahead=ahead) for each in (model, copy))
        np.testing.assert_array_equal(*ends)


def test_a_simulator_and_a_steady_state_agree_with_a_free_run(kind):
    model, u = fitted(kind), np.append(NEW[:100], np.full(200, -1.0))
    simulator = model.simulator(u[0])
    stepped = [simulator.step(value)[0] for value in u]
    np.testing.assert_allclose(stepped, model.predict(u), atol=1e-9)
    assert model.steady_state(-1)["y"] == pytest.approx(stepped[-1], abs=1e-4)
    assert model.steady_state(y=stepped[-1])["x0"] == pytest.approx(-1, abs=1e-3)
