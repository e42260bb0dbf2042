"""A model that knows its step, and tables that have another."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import kau, predicted, refused, results_of, write
from hypothesis import given
from hypothesis import strategies as st
from plants import lag, late, noisy, rrse, steps

from kaurysohn import figures, load
from kaurysohn.model.dynamic.sampling import Grid

LINEAR = ("--target", "y", "--kind", "dynamic", "--set", "models.default.addends=0")
U = steps(np.random.default_rng(0), 1000, 25)[:, 0]
# At 10 Hz, a gain of 3, a dead time of 0.8 s and a time constant of 2 s.
ROWS = pd.DataFrame({"t": np.arange(1000) / 10, "u": U, "y": noisy(3 * late(lag(U, 20), 8), 0.002)})


def fit(rows=ROWS, *flags):
    return kau("fit", write(rows, "train.csv"), *LINEAR, *flags, "-o", "m.json", "--json")


def response(times):
    return 3 * (0.2 + 0.6 * (1 - np.exp(-(times - 1.8).clip(0) / 2)))


@pytest.mark.parametrize("rate", [50, 33, 2])
def test_another_rate_gets_the_same_response_in_seconds(rate):
    fit(ROWS, "--time", "t")
    times = np.arange(10 * rate) / rate
    rows = pd.DataFrame({"t": times, "u": np.where(times < 1, 0.2, 0.8)})
    assert "the model takes even steps of 0.1 s" in kau("predict", "m.json", write(rows)).stderr
    for answers in (
        predicted("m.json", write(rows)).prediction,
        predicted("m.json", write(rows[["u"]]), "--sample-time", 1 / rate).prediction,
        load("m.json").predict(rows),
    ):
        np.testing.assert_allclose(answers, response(times), atol=0.01)
    table = write(rows.assign(y=response(times)))
    assert (
        json.loads(kau("score", "m.json", table, "--warm-up", 2, "--json").stdout)["metrics"][
            "rmse"
        ]
        < 0.01
    )


def test_dates_milliseconds_and_a_stated_step_all_give_seconds():
    dates = pd.Timestamp("2024-03-01") + pd.to_timedelta(ROWS.t, unit="s")
    for rows, flags in (
        (ROWS.assign(t=dates), ("--time", "t")),
        (ROWS.assign(t=ROWS.t * 1000), ("--time", "t", "--sample-time", 0.1)),
        (ROWS[["u", "y"]], ("--sample-time", 0.1)),
    ):
        done = fit(rows, *flags)
        assert json.loads(done.stdout)["sample_time"] == load("m.json").linearize().dt == 0.1
        assert "resampled" not in done.stderr + kau("predict", "m.json", "train.csv").stderr


def test_a_jittered_clock_with_dropped_rows_and_a_pause_is_taken():
    rng = np.random.default_rng(1)
    times = np.arange(2000) / 10 + rng.uniform(-0.03, 0.03, 2000)
    times = np.delete(times, np.r_[300, 511:514, 1200:1300])
    speeds, phases = rng.uniform(0.1, 3, 12), rng.uniform(0, 6, 12)
    waves = np.exp(1j * (np.outer(times, speeds) + phases))
    rows = pd.DataFrame(
        {"t": times, "u": waves.sum(axis=1).real, "y": (waves @ (3 / (1 + 2j * speeds))).real}
    )
    done = fit(rows, "--time", "t")
    assert "rises unevenly" in done.stderr
    assert "The record is split" in done.stderr
    assert json.loads(done.stdout)["sample_time"] == pytest.approx(0.1, rel=0.01)
    assert rrse(predicted("m.json", "train.csv").prediction, rows.y) < 0.01
    assert (
        results_of("cv", "train.csv", *LINEAR, "--time", "t")["models"]["default"]["metrics"]["r2"][
            "mean"
        ]
        > 0.999
    )


def test_a_quick_pulse_train_is_averaged_and_not_aliased():
    grid = Grid.of(np.arange(100.0), 10)
    np.testing.assert_allclose(grid.inputs(np.c_[np.arange(100) % 10 < 3] * 1.0)[:10], 0.3)


@given(st.integers(0, 999), st.floats(0.2, 3), st.integers(1, 4))
def test_resampling_lets_no_row_see_a_measurement_too_soon(seed, step, ahead):
    rng = np.random.default_rng(seed)
    grid, y = Grid.of(np.cumsum(rng.uniform(0.5, 1.5, 30)), step), rng.normal(size=(30, 1))
    y[rng.random(30) < 0.2], row = np.nan, rng.integers(ahead, 30)
    known = int(np.ceil(grid.places[row])) - grid.steps_ahead(ahead)[row] + 1
    changed = y + (np.arange(30) > row - ahead)[:, None]
    np.testing.assert_array_equal(grid.outputs(y)[:known], grid.outputs(changed)[:known])


def test_the_page_counts_in_seconds_and_hertz():
    fit(ROWS, "--time", "t")
    kau("explain", "m.json", "-o", "m.html")
    cells = re.findall(r"<td[^>]*>(.*?)</td>", Path("m.html").read_text(encoding="utf-8"))
    assert [float(cell.split()[0]) for cell in cells[1:4]] == pytest.approx([3, 2, 0.8], abs=0.01)
    assert cells[5:9] == ["u to y", "PI", "0.392", "2 s"]
    drawn = figures(load("m.json"))
    times, values = drawn["step: u to y"].axes[0].lines[0].get_data()
    assert np.interp(2.8, times, values) == pytest.approx(3 * (1 - 1 / np.e), abs=0.02)
    hertz, degrees = drawn["phase: u to y"].axes[0].lines[0].get_data()
    corner = 1 / (4 * np.pi)
    assert np.interp(corner, hertz, degrees) == pytest.approx(-45 - 360 * corner * 0.85, abs=1)


def test_a_dead_time_is_given_by_a_flag_and_kept_by_a_config():
    assert json.loads(fit(ROWS, "--time", "t", "--delay", "u=7").stdout)["delay"] == {"u": 7}
    flags = ("train.csv", "--target", "y", "--ignore", "t")
    kau("init", *flags, "--kind", "dynamic", "--delay", "u=7", "--sample-time", 2, "-o", "c.yaml")
    found = json.loads(kau("fit", "c.yaml", "--effort", 0.05, "-o", "m.json", "--json").stdout)
    assert (found["delay"], found["sample_time"]) == ({"u": 7}, 2)
    assert "such as valve=12" in refused("fit", *flags, "--delay", "u", "-o", "m.json")
    assert "takes no 'delay'" in refused("fit", *flags, "--delay", "u=1", "-o", "m.json")


def test_a_fold_feeds_the_inputs_before_it_through_the_dead_time():
    table = write(ROWS[["u"]].assign(y=noisy(late(lag(U, 5), 60), 0.002)))
    found = results_of("cv", table, *LINEAR, "--delay", "u=60")["models"]["default"]
    assert found["metrics"]["r2"]["mean"] > 0.999


def test_the_page_switches_a_symbol_from_its_first_level():
    mode = np.repeat(np.random.default_rng(0).choice(["a", "b", "c"], 50, p=[0.2, 0.2, 0.6]), 20)
    y = lag(pd.Series(mode).map({"a": 0, "b": 1, "c": 3}), 4)
    fit(pd.DataFrame({"mode": mode, "y": noisy(y, 0.002)}))
    drawn = figures(load("m.json"))
    for name, height in (("b", 1), ("c", 3)):
        steady, step = (
            drawn[f"{kind}: mode = {name} to y"].axes[0].lines[0]
            for kind in ("steady state", "step")
        )
        np.testing.assert_allclose(
            [*steady.get_ydata(), step.get_ydata()[-1]], [0, height, height], atol=0.03
        )
