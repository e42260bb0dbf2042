import numpy as np
import pandas as pd
import pytest
from helpers import QUICK_FLAGS, dataset_of, kau, refused, results_of, sales, smooth_table, write
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.data.loading import Loaded
from kaurysohn.experiment.config import Protocol
from kaurysohn.experiment.splits import inner_splits, make_splits


def splits(data, repeat=0, **protocol):
    return make_splits(Loaded(data), Protocol(**protocol), repeat)


@given(st.lists(st.integers(0, 3), min_size=8, max_size=60), st.integers(2, 8))
def test_stratified_folds_test_each_row_once_and_share_out_each_class(labels, folds):
    schema, y = Schema((), (Input("x"),), (Target("y", (0, 1, 2, 3)),)), np.array(labels)
    data = Dataset(schema, y[:, None] * 1.0, y[:, None] * 1.0, np.arange(len(y)))
    made = splits(data, folds=folds)
    assert sorted(np.concatenate([split.test for split in made])) == list(range(len(y)))
    assert all(sorted([*split.train, *split.test]) == list(range(len(y))) for split in made)
    counts = np.array([np.bincount(y[split.test], minlength=4) for split in made])
    assert np.ptp(counts, axis=0).max() <= 1


def test_holdout_and_ordered_parts():
    data = dataset_of(write(smooth_table(100)), "y")
    [first], [second] = (splits(data, r, kind="holdout", selection=0.2) for r in (0, 1))
    assert sorted([*first.train, *first.selection, *first.test]) == list(range(100))
    assert (len(first.train), len(first.selection)) == (60, 20)
    assert set(first.test) != set(second.test)
    [ordered] = splits(data, kind="ordered", test=0.5)
    assert (list(ordered.train), list(ordered.test)) == (list(range(50)), list(range(50, 100)))
    assert all(s.train.max() < s.test.min() for s in splits(data, kind="forward"))


def test_a_group_is_never_on_both_sides():
    frame = smooth_table(100).assign(site=np.arange(100) % 11)
    data, protocol = dataset_of(write(frame), "y", group="site"), Protocol(kind="grouped")
    for split in splits(data, kind="grouped") + inner_splits(data, protocol, 0, 0):
        assert not set(frame.site[split.train]) & set(frame.site[split.test])
    assert "site" not in [item.name for item in data.schema.inputs]
    flags = ("cv", "table.csv", "--target", "y", "--group", "site")
    assert results_of(*flags, *QUICK_FLAGS)["protocol"].startswith("grouped 5-fold")
    assert "11 groups" in refused(*flags, "--folds", 12)


def test_with_lags_folds_are_contiguous_and_no_window_holds_a_test_target():
    frame = smooth_table(120)
    frame.loc[[30, 61], "y"] = np.nan
    data = dataset_of(write(frame), "y", lags={"y": [1, 6]})
    for split in splits(data) + inner_splits(data, Protocol(), 0, 0):
        assert (np.diff(split.test) == 1).all()
        assert not np.isin(data.x[split.train], data.y[split.test]).any()
    flags = ("cv", "table.csv", "--target", "y", *QUICK_FLAGS, "--set")
    assert "one-step-ahead" in kau(*flags, "data.lags={y: 2}").stdout
    assert "one-step-ahead" not in kau(*flags, "data.lags={a: 2}").stdout


@pytest.mark.parametrize("model", ["{solver: {name: descent, epochs: 3}}", "{}", "{kind: urysohn}"])
def test_test_rows_cannot_influence_a_fit(model):
    """Half of the test rows turn wild; the other half's predictions must not move at all."""

    def predictions(frame):
        settings = (
            f"models.default={model}",
            "protocol={kind: ordered, selection: 0.2, restarts: 2}",
        )
        flags = [part for setting in settings for part in ("--set", setting)]
        folder = results_of("cv", write(frame), "--target", "price", *flags)["folder"]
        return pd.read_csv(folder / "predictions.csv").query("row <= 180").prediction.tolist()

    wild = sales()
    wild.loc[180:, ["area", "age", "city", "garden", "price"]] = [1e7, -50, "Aachen", None, -1e9]
    honest = predictions(sales())
    assert len(honest) == 20
    assert predictions(wild) == honest


def test_a_separate_test_file_scores_as_the_saved_model_would():
    write(sales(), "train.csv")
    write(sales(50, seed=1).iloc[:, ::-1], "test.csv", sep=";", decimal=",")
    flags = ("--target", "price", "--set", "models.default={kind: linear, solver: {smoothing: 0}}")
    results = results_of("cv", "train.csv", *flags, "--set", "data.test_file=test.csv")
    [fold] = results["models"]["default"]["folds"]
    assert (fold["training_rows"], fold["test_rows"]) == (200, 50)
    kau("fit", "train.csv", *flags, "-o", "m.json")
    assert f"{fold['metrics']['r2']:.4f}" in kau("score", "m.json", "test.csv").stdout
