"""Rows in time for every model, and the commands on a dynamic one."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import plants
import pytest
from helpers import kau, predicted, refused, results_of, write
from plants import BRIEF, recording, rrse

LAGS = ("--target", "y", "--kind", "linear", "--set", "data.lags={u: 3, y: 2}")


def panel(plant=plants.linear, rows=300):
    days = pd.date_range("2024-01-01", periods=rows)
    parts = [recording(rows, k, plant).assign(day=days, shop=f"s{k}") for k in range(3)]
    return pd.concat(parts, ignore_index=True)


def test_a_shuffled_panel_gives_the_predictions_of_a_sorted_one_in_its_own_order():
    frame = panel()
    mixed = frame.sample(frac=1, random_state=0)
    kau("fit", write(mixed), *LAGS, "--time", "day", "--series", "shop", "-o", "m.json")
    answers = pd.Series(predicted("m.json", "table.csv").prediction.to_numpy(), mixed.index)
    alone = predicted("m.json", write(frame[300:600], "one.csv")).prediction
    np.testing.assert_allclose(answers.sort_index()[300:600], alone)
    assert rrse(alone[2:].to_numpy(), frame.y[302:600].to_numpy()) < 0.03


@pytest.mark.parametrize("flags", [LAGS, ("--target", "y", *BRIEF)])
def test_dates_that_run_backwards_name_the_flag(flags):
    frame = panel()[:300][::-1].drop(columns="shop")
    assert "--time day" in refused("fit", write(frame), *flags, "-o", "m.json")


def test_repeats_are_refused_and_gaps_announced():
    frame, command = panel().drop(columns="shop"), ("fit", "table.csv", *LAGS, "-o", "m.json")
    write(frame)
    assert "--series" in refused(*command)
    assert "stands twice" in refused(*command, "--time", "day")
    write(frame[:300].drop(index=range(100, 104)))
    assert "a gap or an uneven step, of 5 times" in kau(*command, "--time", "day").stderr


def test_spacing_splits_no_series_and_a_misspelt_one_is_announced():
    frame = panel().replace({"shop": {"s1": "s 1"}})
    kau("fit", write(frame), *LAGS, "--time", "day", "--series", "shop", "-o", "m.json")
    expected = predicted("m.json", "table.csv")
    frame.loc[400, "shop"] = "s\N{NO-BREAK SPACE}1"
    assert predicted("m.json", write(frame)).equals(expected)
    frame.loc[400, "shop"] = "sl"
    assert "the series 'sl' has only this row" in kau("predict", "m.json", write(frame)).stderr


def test_blank_future_targets_are_forecast_with_no_interval():
    frame = recording(400, plant=plants.linear)
    kau("fit", write(frame[:300]), *LAGS, "-o", "m.json")
    future = write(frame.assign(y=frame.y.where(frame.index < 300)), "future.csv")
    assert "99 of 400 rows are forecasts" in kau("predict", "m.json", future).stderr
    answers = predicted("m.json", future, "--interval", "0.9")
    assert rrse(answers.prediction[300:], frame.y[300:]) < 0.03
    assert (answers.lower[2:301] != "").all()
    assert (answers.lower[301:] == "").all()
    by_hand = frame.assign(y=frame.y.where(frame.index < 300, answers.prediction))
    np.testing.assert_allclose(predicted("m.json", write(by_hand)).prediction, answers.prediction)


def test_reports_give_the_free_run_beside_the_one_step_score():
    table = write(recording(plant=plants.hammerstein))
    model = results_of("cv", table, *LAGS)["models"]["default"]
    assert model["free_run"]["rmse"] > 1.5 * model["metrics"]["rmse"]["mean"]
    kau("fit", table, *LAGS, "-o", "m.json")
    scores = json.loads(kau("score", "m.json", table, "--json").stdout)
    assert scores["free_run"]["rmse"] > 1.5 * scores["metrics"]["rmse"]


@pytest.mark.parametrize("kind", ["forward", "kfold", "grouped"])
def test_folds_are_stretches_of_each_series_or_whole_series(kind):
    frame = panel().sample(frac=1, random_state=0).reset_index(drop=True)
    flags = ("--time", "day", "--series", "shop", "--folds", "3", "--set", f"protocol.kind={kind}")
    folder = results_of("cv", write(frame), *LAGS, *flags)["folder"]
    rows = pd.read_csv(folder / "predictions.csv")
    np.testing.assert_allclose(rows.actual, frame.y[rows.row - 1])
    for _, fold in rows.groupby("fold"):
        days = frame.loc[fold.row - 1].groupby("shop").day
        assert len(days) == (1 if kind == "grouped" else 3)
        assert ((days.max() - days.min()).dt.days + 1 == days.size()).all()


def test_a_dynamic_model_reads_only_the_warm_up_of_each_series():
    frame = panel(plants.wiener)
    flags = ("--target", "y", "--time", "day", "--series", "shop", "--warm-up", "10")
    kau("fit", write(frame), *flags, *BRIEF, "-o", "m.json")
    answers = predicted("m.json", "table.csv").prediction
    assert rrse(answers, frame.y) < 0.05
    blank = write(frame.assign(y=frame.y.where(frame.index % 300 < 10))[::-1], "blank.csv")
    np.testing.assert_array_equal(predicted("m.json", blank).prediction[::-1], answers)
    at_rest = predicted("m.json", write(frame.drop(columns="y"), "none.csv")).prediction
    np.testing.assert_array_equal(
        at_rest, predicted("m.json", blank, "--warm-up", 0).prediction[::-1]
    )
    scores = json.loads(kau("score", "m.json", "table.csv", "--json").stdout)
    errors = (answers - frame.y)[frame.index % 300 >= 10]
    assert (scores["rows"], scores["metrics"]["rmse"]) == (
        870,
        pytest.approx(np.sqrt((errors**2).mean())),
    )
    kau("explain", "m.json", "-o", "m.html")
    assert "Steady state" in Path("m.html").read_text(encoding="utf-8")


def test_cv_scores_later_stretches_beside_the_linear_model_and_init_agrees():
    frame = recording(900)
    frame.loc[::7, "y"] = np.nan
    kau("init", write(frame), "--target", "y", "--kind", "dynamic", "-o", "c.yaml")
    results = results_of("run", "c.yaml", *BRIEF[2:])
    errors = {name: model["metrics"]["rmse"]["mean"] for name, model in results["models"].items()}
    assert errors["default"] < 0.3 * errors["linear"] < 0.3 * errors["baseline"]
    assert "forward" in results["protocol"]
    assert "free run" in results["protocol"]
    assert pd.read_csv(results["folder"] / "predictions.csv").row.min() > 225
    page = (results["folder"] / "report.html").read_text(encoding="utf-8")
    assert "pectrum" in page
