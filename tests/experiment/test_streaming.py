"""Tables that do not fit in memory, through the commands."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    STREAMED,
    caches,
    kau,
    predicted,
    refused,
    results_of,
    sales,
    smooth_table,
    write,
    write_parts,
)

from kaurysohn import load
from kaurysohn.support.pools.cache import Cache
from kaurysohn.support.pools.disk import DiskPool

pytestmark = pytest.mark.usefixtures("small_blocks")
FIT = ("fit", "parts", "--target", "y", *STREAMED, "-o", "m.json")


def test_what_only_the_last_rows_have_is_learned():
    frame = smooth_table(9000).assign(site="old", sensor=np.nan, no=np.arange(9000))
    frame.loc[8600:, ["site", "sensor"]] = "new", 2.0
    frame.loc[8999, ["site", "a", "b"]] = "rare", 7.0, np.nan
    frame["y"] += 3 * (frame.site == "new")
    frame.loc[5, "y"] = np.nan
    write_parts(frame)
    done = kau(*FIT, "--json")
    assert json.loads(done.stdout)["rows"] == 8999
    assert "1 row(s) with no target dropped" in done.stderr
    assert "'no' is left out: it looks like row numbers" in done.stderr
    model = load("m.json")._model
    assert model.schema.inputs[3].levels == ("new", "old", "rare")
    assert model.training_ranges[0, 1] == 7
    late = frame[8600:8999]
    assert np.abs(predicted("m.json", write(late)).prediction - late.y.values).mean() < 0.15


def test_a_class_that_the_sample_lacks_is_still_a_class():
    frame = smooth_table(9000).assign(y=0)
    frame.loc[8998:, "y"] = 1
    write_parts(frame)
    kau(*FIT, "--positive", "0")
    assert load("m.json")._model.schema.targets[0].classes == (1, 0)


def test_weights_and_exposure_are_read_from_piped_text():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.random(8000), "years": rng.uniform(1, 9, 8000), "w": 1})
    frame["y"] = rng.poisson(frame.years * np.exp(frame.a))
    frame.loc[::5, ["w", "y"]] = 0, 500
    flags = "--exposure", "years", "--loss", "poisson", "--set", "data.weight=w"
    kau(*FIT[:1], "-", *FIT[2:], *flags, stdin=frame.to_csv(index=False, sep=";", decimal=","))
    rates = load("m.json").predict(frame[["a"]].assign(years=1, w=1))
    assert np.abs(np.log(rates) - frame.a).mean() < 0.03


def test_a_bad_cell_far_down_is_placed_and_leaves_no_cache():
    frame = smooth_table(9000).astype({"b": object})
    frame.loc[8500, "b"] = "oops"
    assert "line 8502, column 'b'" in refused("fit", write(frame), *FIT[2:])
    assert not caches()


@pytest.mark.parametrize(
    ("flags", "tested"),
    [
        ((), 6000),
        (("--group", "site"), 6000),
        (("--time", "t"), 4000),
        (("--set", "protocol.kind=holdout"), 1200),
    ],
    ids=["kfold", "grouped", "forward", "holdout"],
)
def test_cross_validation_scores_every_test_row_and_trains_on_none(flags, tested):
    frame = smooth_table(6000).assign(t=np.arange(6000)[::-1], site=np.arange(6000) % 7)
    frame["y"] += np.random.default_rng(1).normal(0, 0.3, 6000)
    source = write_parts(frame), "--target", "y", "--ignore", "t", "--folds", 2, *STREAMED
    results = results_of("run" if "--set" in flags else "cv", *_as_given(source, flags))
    model, shown = results["models"]["default"], pd.read_csv(results["folder"] / "predictions.csv")
    assert (results["rows"], "shown_rows" in results) == (6000, True)
    assert sum(fold["test_rows"] for fold in model["folds"]) == pytest.approx(
        tested, rel=0.12 * (tested < 6000)
    )
    assert all(fold["training_rows"] + fold["test_rows"] <= 6000 for fold in model["folds"])
    assert 0.29 < model["metrics"]["rmse"]["mean"] < 0.35
    np.testing.assert_allclose(shown.actual, frame.y[shown.row - 1])
    if "--group" in flags:
        assert (shown.fold.groupby(frame.site[shown.row - 1].values).nunique() == 1).all()
    if "--time" in flags:
        assert shown.row.max() < 4300
    assert not caches()


def _as_given(source, flags):
    """Only `kau run` keeps a protocol without folds, and it takes a config."""
    if "--set" not in flags:
        return *source, *flags
    Path("c.yaml").write_text("data: {path: parts, target: y, ignore: t}")
    return "c.yaml", *STREAMED, *flags


def test_copies_stay_on_one_side_of_a_streamed_split():
    noise = smooth_table(300).assign(y=np.random.default_rng(1).normal(size=300))
    source = write_parts(pd.concat([noise] * 20)), "--target", "y", "--folds", 2, *STREAMED
    models = results_of("cv", *source, "--set", "models.boosting={}")["models"]
    assert all(model["metrics"]["r2"]["mean"] < 0.02 for model in models.values())


@pytest.mark.parametrize("target", ["price", "garden"])
def test_a_streamed_score_is_that_of_the_whole_table(target):
    kau("fit", write(sales(300)), "--target", target, "--kind", "linear", "-o", "m.json")
    frame = sales(4000, seed=1)
    frame.loc[:1500, target] = None
    frame.loc[3990:, "city"] = "Rome"
    whole, streamed = (
        kau("score", "m.json", write(frame), "--json", *more) for more in ((), STREAMED)
    )
    assert "1,501 row(s) with no target or exposure" in streamed.stderr
    assert "'city' in 10 of 4,000 rows" in streamed.stderr
    whole, streamed = json.loads(whole.stdout), json.loads(streamed.stdout)
    assert streamed.pop("metrics") == pytest.approx(whole.pop("metrics"), rel=1e-4)
    assert streamed == whole


@pytest.fixture
def unbroken(monkeypatch):
    """The model of a fit that saves at every chance, and is not stopped."""
    monkeypatch.setattr("kaurysohn.support.pools.cache._LEAST_SECONDS", 0)
    monkeypatch.setattr("kaurysohn.support.pools.cache._SAVING_SHARE", 1e9)
    frame = smooth_table(6000)
    write_parts(frame.assign(y=frame.y + (frame.c > 0.3) * (frame.a > 0)))
    kau(*FIT)
    return Path("m.json").rename("unbroken.json").read_bytes()


def stop_after(monkeypatch, stage, times, error):
    save, saves = Cache.save, []

    def saving(self, name, *arguments):
        save(self, name, *arguments)
        saves.append(name)
        if saves.count(stage) == times:
            raise error

    monkeypatch.setattr(Cache, "save", saving)


def test_a_fit_that_is_stopped_at_every_stage_in_turn_gives_the_unbroken_model(
    unbroken, monkeypatch
):
    for stage, times in (
        ("chunks", 1),
        ("table", 1),
        ("fit-tree", 5),
        ("fit-rules", 2),
    ):
        with monkeypatch.context() as patch:
            stop_after(patch, stage, times, KeyboardInterrupt)
            assert "The same command goes on" in kau(*FIT, code=130).stderr
    assert "Resuming after" in kau(*FIT).stderr
    assert Path("m.json").read_bytes() == unbroken
    assert not caches()


def test_a_table_that_has_changed_is_not_resumed(unbroken, monkeypatch):
    with monkeypatch.context() as patch:
        stop_after(patch, "fit-tree", 2, KeyboardInterrupt)
        kau(*FIT, code=130)
    os.remove("parts/part-2.parquet")
    done = kau(*FIT)
    assert "It starts anew" in done.stderr
    assert "from 4,000 rows" in done.stdout


def test_a_full_disk_is_a_clear_error_that_loses_nothing(unbroken, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    Path("m.json").write_text("an earlier model")
    with monkeypatch.context() as patch:
        patch.setattr(DiskPool, "store", lambda *_, **__: (_ for _ in ()).throw(full))
        assert "environment variable TMPDIR" in kau(*FIT, code=1).stderr
    assert not caches()
    with monkeypatch.context() as patch:
        stop_after(patch, "fit-tree", 4, full)
        assert "no room for the cache" in kau(*FIT, code=1).stderr
    assert Path("m.json").read_text() == "an earlier model"
    assert "Resuming after" in kau(*FIT).stderr
    assert Path("m.json").read_bytes() == unbroken


def test_two_commands_at_once_do_not_share_a_cache():
    first, second = Cache("same", 1), Cache("same", 1)
    first.save("fit", "first")
    second.save("fit", "second")
    second.close(remove=True)
    assert first.load("fit") == "first"


def flipped(content):
    return content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]


@pytest.mark.parametrize(
    ("stage", "pattern", "damage"),
    [
        ("chunks", "rows/*", lambda content: content[:100]),
        ("fit-tree", "rows/*", lambda content: b""),
        ("fit-tree", "rows/*", flipped),
        ("fit-tree", "rows/*", None),
        ("fit-tree", "table.saved", lambda content: b""),
        ("fit-tree", "fit-tree.saved", flipped),
    ],
)
def test_a_damaged_cache_is_not_resumed(unbroken, monkeypatch, stage, pattern, damage):
    with monkeypatch.context() as patch:
        stop_after(patch, stage, 1, KeyboardInterrupt)
        kau(*FIT, code=130)
    path = min(caches()[0].glob(pattern))
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    assert kau(*FIT).stderr.count("its cache is damaged") == 1
    assert Path("m.json").read_bytes() == unbroken
