import json
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, predicted, refused, write
from hypothesis import given
from hypothesis import strategies as st
from plants import late, model_of, random_system

from kaurysohn import load

SAMPLE = SAMPLES / "model-v2-dynamic.json"
NEWER = SAMPLES / "model-v4-dynamic.json"
NEWEST = SAMPLES / "model-v5-dynamic.json"


def test_the_stored_sample_simulates_as_its_equations_say(engine):
    inputs = np.random.default_rng(0).uniform(-6, 6, 50)
    state, expected = inputs[0] * 2, []
    for u in np.append(inputs[0], inputs[:-1]):
        expected.append(10 + min(state, 1))
        state = 0.5 * state + u
    table = write(pd.DataFrame({"volts": inputs}))
    np.testing.assert_allclose(predicted(SAMPLE, table, "--engine", engine).prediction, expected)


@given(st.integers(0, 999), st.lists(st.floats(allow_nan=False), min_size=2, max_size=2))
def test_even_an_unstable_model_stays_finite(seed, wild):
    system = random_system(np.random.default_rng(seed))
    model = model_of([replace(system, linear=system.linear * 50)])
    inputs = np.vstack([np.ones((100, 2)), wild, np.ones((100, 2))])
    outputs, is_usual, _ = model.simulate(inputs)
    assert np.isfinite(outputs).all()
    assert not is_usual.all()


@given(st.integers(0, 999), st.tuples(st.integers(0, 3), st.integers(0, 3)), st.integers(1, 3))
def test_members_and_dead_times_make_one_system(seed, delay, members):
    rng = np.random.default_rng(seed)
    model = model_of(
        [random_system(rng, k + 1, addends=k, nodes=3 + k) for k in range(members)], delay
    )
    inputs = rng.normal(size=(30, 2))
    rest = np.vstack([np.tile(inputs[0], (300, 1)), inputs])
    together = model.as_one.run(np.zeros(model.as_one.states), rest)[0][300:]
    np.testing.assert_allclose(together, model.simulate(inputs)[0], rtol=1e-7, atol=1e-9)


def test_a_warm_up_finds_the_state():
    rng = np.random.default_rng(0)
    system, inputs = random_system(rng), rng.normal(size=(40, 2))
    actual, model = system.run(np.array([2.0, -1, 1]), inputs)[0], model_of([system])
    assert np.abs(model.simulate(inputs)[0] - actual).max() > 0.1
    np.testing.assert_allclose(model.simulate(inputs, actual[:5])[0], actual, atol=1e-3)


@pytest.mark.parametrize(
    ("key", "value"),
    [("nodes", [0, 0, 1]), ("values", [1]), ("inner", []), ("mixing", [1, 2, 3]), ("seen", [])],
)
def test_an_inconsistent_addend_is_named(key, value):
    content = json.loads(SAMPLE.read_text())
    content["members"][0]["addends"][0][key] = value
    Path("m.json").write_text(json.dumps(content))
    assert f"addends.0.{key}" in refused("predict", "m.json", write(pd.DataFrame({"volts": [1]})))


@pytest.mark.parametrize("sample", [SAMPLE, NEWER, NEWEST])
def test_a_file_is_written_back_whole(sample):
    load(sample).save("m.json")
    assert json.loads(Path("m.json").read_text()) == json.loads(sample.read_text())


def test_the_newer_sample_predicts_as_its_equations_say(engine):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": np.arange(40) * 500, "volts": rng.uniform(0, 2, 40), "fan": "off"})
    rows.loc[20:, "fan"] = "on"
    volts, state, free = late(rows.volts.to_numpy(), 2), 2 * rows.volts[0], []
    for now, fan in zip(volts, rows.fan, strict=True):
        free.append(10 + state)
        state = 0.5 * state + now - (fan == "on")
    table = write(rows.assign(heat=free + (errors := rng.normal(size=40))))
    flags = ("--warm-up", 0, "--engine", engine)
    np.testing.assert_allclose(predicted(NEWER, table, *flags).prediction, free)
    ahead = predicted(NEWER, table, "--ahead", 2, "--interval", 0.5, *flags)
    np.testing.assert_allclose(ahead.prediction[2:], free[2:] + 0.8**2 * errors[:-2])
    np.testing.assert_allclose((ahead.upper - ahead.prediction)[2:8], 0.2)


def test_the_newest_sample_predicts_as_its_equations_say(engine):
    """Its members rest at 12 and 16, and its errors are a random walk under noise of equal size."""
    model = load(NEWEST).set_params(engine=engine)
    rows = pd.DataFrame({"t": np.arange(60) * 500, "volts": 1.0, "fan": "off"})
    np.testing.assert_allclose(model.predict(rows), 15)
    upper = model.predict_interval(rows, 0.5)[1]
    assert upper[-1] - 15 == pytest.approx(np.hypot(0.3, 3**0.5))
    measured = 15 + np.random.default_rng(0).normal(0, 0.1, 60)
    ahead, golden = model.predict_ahead(rows, measured), (5**0.5 - 1) / 2
    np.testing.assert_allclose(np.diff(ahead)[30:], golden * (measured - ahead)[30:-1], atol=1e-9)
    assert model.process_.gain.tolist() == [2, -2]


@pytest.mark.parametrize(
    ("keys", "value", "place"),
    [
        (("inputs", 1, "shares"), [1], "inputs.1"),
        (("inputs", 0), {"column": "volts", "low": 0, "high": 2}, "'mean'"),
        (("growth", "sizes"), [[1]], "growth.sizes"),
        (("growth", "distances"), [2, 1, 3], "growth.distances"),
        (("noise_model", "weights"), [[[0]], [[0, 1]]], "noise_model.weights"),
        (("noise_model", "rates"), [0.5, 0.5], "noise_model.rates"),
        (("noise_model", "offset"), [], "noise_model.offset"),
        (("noise_model", "filter", "drifts"), [], "noise_model.filter"),
        (("noise_model", "filter", "covariance"), [[0]], "filter.covariance"),
        (("members", 1, "weight"), 0, "weight"),
        (("processes", 1), [], "processes"),
        (("swings",), [1], "swings"),
        (("sample_time",), None, "time_step"),
    ],
)
def test_an_inconsistent_newer_entry_is_named(keys, value, place):
    content = json.loads(NEWEST.read_text())
    reduce(getitem, keys[:-1], content)[keys[-1]] = value
    Path("m.json").write_text(json.dumps(content))
    assert place in refused("export", "m.json", "--to", "c", "-o", "m.c")


def test_an_older_model_says_what_it_lacks():
    table = write(pd.DataFrame({"volts": [1.0, 2], "y": 0}))
    assert "Fit it again" in refused("predict", SAMPLE, table, "--ahead", 1, "--interval", 0.5)
    assert "does not know its own step" in refused("predict", SAMPLE, table, "--sample-time", 2)
