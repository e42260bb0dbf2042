"""What a mean and its interval are of."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import kau, refused, results_of, smooth_table, write
from scipy import stats

LINEAR = ("--target", "y", "--set", "models.default.kind=linear")


@pytest.mark.parametrize(
    "flags",
    [("--set", "protocol.kind=forward"), ("--group", "site"), ("--set", "data.lags={x: 2}")],
    ids=["forward", "grouped", "contiguous"],
)
def test_differences_between_folds_earn_no_credit(flags):
    rng, site = np.random.default_rng(0), np.arange(600) // 120
    frame = pd.DataFrame(
        {"x": 10 * site + rng.normal(size=600), "y": 10 * site + rng.normal(size=600)}
    )
    frame = frame.assign(site=site) if "site" in flags else frame
    results = results_of("cv", write(frame), *LINEAR, *flags)
    model = results["models"]["default"]
    ratio = np.divide(
        *(sum(f[key] for f in model["folds"]) for key in ("test_rows", "training_rows"))
    )
    largest = model["metrics"].pop("max_error")
    assert largest["mean"] == max(fold["metrics"]["max_error"] for fold in model["folds"])
    assert largest["ci95_corrected"] is None
    for name, entry in model["metrics"].items():
        by_hand = [
            fold["metrics"][name] for fold in model["folds"] if fold["metrics"][name] is not None
        ]
        width = (
            stats.t.ppf(0.975, len(by_hand) - 1)
            * np.std(by_hand, ddof=1)
            * np.sqrt(1 / len(by_hand) + ratio)
        )
        assert (entry["mean"], entry["ci95_corrected"]) == pytest.approx((np.mean(by_hand), width))
    assert model["metrics"]["r2"]["mean"] < 0.5
    assert "mean of the folds' own" in (results["folder"] / "summary.md").read_text()


def test_leave_one_out():
    frame = smooth_table(40)
    results = results_of("cv", write(frame.assign(y=frame.y > 0)), *LINEAR, "--folds", 40)
    assert results["models"]["baseline"]["metrics"]["auc"]["mean"] == 0.5
    results = results_of("cv", write(frame), *LINEAR, "--folds", 40)
    rows = pd.read_csv(results["folder"] / "predictions.csv")
    without = [rows.drop(i).actual.corr(rows.drop(i).prediction) for i in rows.index]
    error = np.sqrt(39 * np.var(without))
    width = stats.t.ppf(0.975, 39) * error * np.sqrt(1 + 40 / 39)
    assert results["models"]["default"]["metrics"]["pearson"]["ci95_corrected"] == pytest.approx(
        width
    )


def test_weights_count_in_a_test_file_in_kau_score_and_in_the_range():
    frame = smooth_table(300).assign(w=np.arange(300) % 3)
    frame.loc[frame.w == 0, "y"] = 1000
    write(frame[:200], "train.csv")
    test, flags = frame[200:], (*LINEAR, "--set", "data.weight=w")
    with_test = (*flags, "--set", f"data.test_file={write(test, 'test.csv')}")
    results = results_of("cv", "train.csv", *with_test)
    errors = pd.read_csv(results["folder"] / "predictions.csv").eval("actual - prediction")
    rmse, found = (
        np.sqrt(np.average(errors**2, weights=test.w)),
        results["models"]["default"]["metrics"],
    )
    assert found["rmse"]["mean"] == pytest.approx(rmse)
    assert found["nrmse"]["mean"] == pytest.approx(rmse / np.ptp(frame.y[frame.w > 0]))
    kau("fit", "train.csv", *flags, "-o", "m.json")
    scores = json.loads(kau("score", "m.json", "test.csv", "--json").stdout)["metrics"]
    assert scores["rmse"] == pytest.approx(rmse, rel=0.05)
    write(test.drop(columns="w"), "test.csv")
    assert "lacks the weight column 'w'" in kau("cv", "train.csv", *with_test).stderr
    write(test.assign(w=0), "test.csv")
    assert "every weight is zero" in refused("score", "m.json", "test.csv")


@pytest.mark.parametrize("chunk_cells", [10**6, 200], ids=["one chunk", "many chunks"])
def test_rows_without_a_value_get_an_answer_that_ignores_their_targets(chunk_cells, monkeypatch):
    x = np.linspace(1, 5, 41)
    write(pd.DataFrame({"x": x, "y": 2 * np.log(x)}), "train.csv")
    kau("fit", "train.csv", "--target", "y", "--formula", "a*log(x)", "-o", "m.json")
    new = pd.DataFrame({"x": np.r_[np.linspace(1, 5, 700), -np.ones(300)], "y": np.arange(1000.0)})
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", chunk_cells)
    done = kau("score", "m.json", write(new), "--json")
    assert "no value for 300 of 1,000 rows" in done.stderr
    answers, scores = 2 * np.log(new.x.where(new.x > 0, 3)), json.loads(done.stdout)["metrics"]
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((new.y - answers) ** 2)), rel=1e-3)
    assert scores["pearson"] == pytest.approx(new.y.corr(answers), abs=0.02)
