"""What must hold of every kind, task and loss when the table is long."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import STREAMED, caches, kau, write_parts
from kinds import RECORDING_KINDS, every

from kaurysohn import load

pytestmark = pytest.mark.usefixtures("small_blocks")


def streamed(case, frame, *flags):
    keys = f"models.default={json.dumps(case.keys)}"
    done = kau(
        "fit", write_parts(frame), "--target", "y", *STREAMED, "--set", keys, *flags, "-o", "m"
    )
    assert "streamed from disk" in done.stderr
    assert not caches()
    return load("m"), done.stderr


@every(lambda case: case.kind == "tree" and case.validates)
def test_sorted_files_teach_a_tree_as_much_as_rows_in_memory_do(case, monkeypatch):
    X, y = case.table(8000)
    model, notices = streamed(case, X.assign(y=y).sort_values("y"))
    assert "sample" not in notices
    loss = case.new_loss(model)
    assert loss < 1.03 * case.new_loss(case.fit(X, y))
    assert model.held_out_["model"] == pytest.approx(loss, rel=0.12)
    if case.predicts_the_mean:
        np.testing.assert_allclose(case.answers(model, X).mean(axis=0), case.constant(y), rtol=1e-3)
    if not case.classifies:
        new, actual = case.table(3000, seed=1)
        lower, upper = model.predict_interval(new, 0.9)
        assert 0.86 < np.mean((lower <= actual) & (actual <= upper)) < 0.94
    # The solver for short tables shares nothing with it but the kernels.
    monkeypatch.setattr("kaurysohn.train.fit.LONG_TABLE_ROWS", 10**6)
    assert loss < 1.03 * case.new_loss(case.fit(X, y))


@every(lambda case: (case.kind != "tree" or not case.validates) and case.task == "squared")
def test_a_kind_that_learns_from_a_sample_says_so_and_draws_it_from_all_files(case):
    X, y = case.table(8000)
    model, notices = streamed(case, X.assign(y=y).sort_values("y"))
    assert "learns from a random sample" in notices
    actual = case.table(3000, seed=1)[1]
    assert case.new_loss(model) < 0.8 * case.loss(actual, case.constant(y))


@pytest.mark.parametrize("kind", RECORDING_KINDS)
def test_a_recording_that_does_not_fit_says_which_rows_it_learns_from(kind, monkeypatch):
    monkeypatch.setattr("kaurysohn.support.memory._LEAST_ROOM", 1)
    frame = pd.DataFrame({"u": np.random.default_rng(0).normal(size=3000)})
    write_parts(frame.assign(y=frame.u.ewm(alpha=0.3).mean().shift(fill_value=0)), count=10)
    keys = f"models.default={{kind: {kind}, addends: 0, states: 1}}"
    done = kau("fit", "parts", "--target", "y", *STREAMED, "--set", keys, "-o", "m")
    assert "first 300 rows only" in done.stderr
    assert "from 300 rows" in done.stdout
