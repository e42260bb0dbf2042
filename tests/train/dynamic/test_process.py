"""Gains, lags and dead times."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import kau, refused, write
from hypothesis import given
from hypothesis import strategies as st
from plants import lag, rrse, simulator, steps
from scipy import signal

from kaurysohn import load
from kaurysohn.model.dynamic.process import Process, nearest_process

FORMS = [
    Process(2.0, (30.0,), 6.4),
    Process(-0.5, (26.0, 120.0), 3.0),
    Process(1.0, (4.0, 25.0), 2.7),
    Process(0.1, (), 4.5, True),
    Process(0.1, (8.0,), 5.0, True),
]


def continuous(process, u):
    """By SciPy, at ten points to a row, with the input held."""
    denominator = [*process.lags[::-1], 1] + [0] * process.integrates
    fine = np.append(np.zeros(round(10 * process.dead_time)), np.repeat(u - u[0], 10))
    top, bottom, _ = signal.cont2discrete(([process.gain], denominator), 0.1)
    return signal.lfilter(top[0], bottom, fine)[: 10 * len(u) : 10]


@given(st.integers(0, 999), st.integers(0, 2), st.booleans())
def test_a_response_is_that_of_the_continuous_system(seed, lags, integrates):
    rng = np.random.default_rng(seed)
    shape = np.append(rng.integers(0, 50) / 10, rng.uniform(-1, 3, lags))
    process = Process(1.5, (), 0, integrates or not lags).reshaped(shape)
    u = np.append(0, rng.normal(size=60))
    np.testing.assert_allclose(process.response(u[None])[0], continuous(process, u), atol=1e-5)


def test_two_equal_lags_have_their_textbook_step():
    times = np.arange(40.0)
    expected = 1 - (1 + times / 5) * np.exp(-times / 5)
    np.testing.assert_allclose(Process(1.0, (10.0, 25.0), 0).step(times), expected, atol=1e-7)


@pytest.mark.parametrize("process", FORMS)
def test_each_form_is_found_and_chosen(process):
    rng = np.random.default_rng(0)
    u = np.append(0, steps(rng, 1399, 40)[:, 0])
    y = continuous(process, u)
    noisy = y + rng.normal(0, 0.01 * y.std(), 1400)
    model = simulator(u[:900], noisy[:900], sample_time=2)
    row = model.process_.loc["x0", "y"]
    found = row[["gain", "time_constant", "dead_time"]].to_numpy(float)
    errors = row[["gain_error", "time_constant_error", "dead_time_error"]].to_numpy(float)
    truth = process.figures * [0.5 if process.integrates else 1, 2, 2]
    assert (np.abs(found - truth) <= 4 * errors).all()
    assert (errors <= [0.02 * abs(truth[0]), 1, 1]).all()
    assert row.integrates == process.integrates
    assert model.delay_ == {"x0": pytest.approx(process.dead_time, abs=0.6)}
    assert model.n_parameters_ < 30
    assert rrse(model.predict(u, noisy[:30])[900:], y[900:]) < 0.03


def test_the_errors_of_one_bump_hold_under_a_wandering_disturbance():
    rng, process, shares = np.random.default_rng(0), Process(2.0, (20.0,), 6.4), []
    u = np.repeat([0.0, 1], [60, 200])
    for _ in range(8):
        y = continuous(process, u) + lag(rng.normal(0, 0.1, 260), 3)
        row = simulator(u, y).process_.iloc[0]
        shares.append(
            [(row.gain - 2) / row.gain_error, (row.dead_time - 6.4) / row.dead_time_error]
        )
    assert 0.5 < np.sqrt(np.mean(np.square(shares))) < 1.7


def test_a_richer_plant_keeps_its_own_model_and_gets_the_nearest_process():
    rng = np.random.default_rng(0)
    u = pd.DataFrame(steps(rng, 1200, 30, 2), columns=["[b]steam", "feed"])
    y = 3 * lag(u.iloc[:, 0], 12) + 2 * lag(u.feed, 25) - 1.5 * lag(u.feed, 3)
    table = write(u.assign(y=y + rng.normal(0, 0.005, 1200)))
    flags = (
        "--target",
        "y",
        "--kind",
        "dynamic",
        "--set",
        "models.default.addends=0",
        "-o",
        "m.json",
    )
    steam, feed = json.loads(kau("fit", table, *flags, "--json").stdout)["process"]
    assert [steam["gain"], steam["time_constant"]] == pytest.approx([3, 12], rel=0.02)
    assert steam["fit"] > 0.98 > 0.8 > feed["fit"]
    assert load("m.json").process_.gain.tolist() == [steam["gain"], feed["gain"]]
    text = kau("fit", table, *flags).stdout
    assert "[b]steam to y" in text
    assert "do not tune a loop" in " ".join(text.split())


def test_many_equal_lags_are_summed_up_as_lags_and_a_dead_time():
    response = lag(lag(lag(lag(np.ones(400), 10), 10), 10), 10)
    nearest = nearest_process(response)
    assert nearest.process.gain == pytest.approx(1, abs=0.02)
    assert nearest.process.lags[0] + nearest.process.dead_time == pytest.approx(41.5, abs=2)
    assert nearest.fit > 0.97


def test_a_recording_with_no_input_gets_advice_that_works():
    table = write(pd.DataFrame({"t": np.arange(200), "y": np.cos(np.arange(200) / 5)}))
    flags = ("--target", "y", "--time", "t", "-o", "m.json")
    advice = refused("fit", table, *flags, "--kind", "dynamic").split("--set")[1]
    kau("fit", table, *flags, "--set", " ".join(advice.split()).strip("'"))
    assert load("m.json").held_out_["model"] < 0.05
