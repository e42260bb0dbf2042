import numpy as np
import pandas as pd
import pytest
from helpers import QUICK_FLAGS, dataset_of, kau, results_of, write

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.columns.copies import find_copies
from kaurysohn.data.config import Data
from kaurysohn.data.loading import load_data
from kaurysohn.experiment.config import Protocol
from kaurysohn.experiment.splits import inner_splits, make_splits


def noise(rng, rows=200, inputs=3):
    return pd.DataFrame(rng.random((rows, inputs))).add_prefix("x").assign(y=rng.random(rows))


def levels(rng, rows, *counts):
    return pd.DataFrame({f"x{i}": rng.integers(n, size=rows) for i, n in enumerate(counts)})


def named(frame):
    return frame.map("v{}".format)


def oversampled(rng):
    frame = noise(rng, 500).assign(y=np.arange(500) < 15)
    return pd.concat([frame, frame[:15].sample(450, replace=True, random_state=rng)])


def products(rng):
    which = rng.integers(40, size=2000)
    return noise(rng, 40).iloc[which].assign(y=rng.random(2000) < (which % 5) / 4)


def survey(rng):
    mood = rng.normal(size=(800, 1))
    return pd.DataFrame(
        (mood + rng.normal(0, 0.6, (800, 11)) > 0) * 1, columns=[*"abcdefghij", "y"]
    )


def lookup(rng):
    code = rng.integers(150, size=1500)
    return named(pd.DataFrame({"city": code, "region": code // 20})).assign(y=np.sin(code))


COPIED = {
    "a join": lambda rng: pd.concat([noise(rng)] * 8),
    "twice": lambda rng: pd.concat([noise(rng)] * 2),
    "one input": lambda rng: pd.concat([noise(rng, inputs=1)] * 6),
    "a few rows": lambda rng: pd.concat([noise(rng, 12)] * 30),
    "bootstrap": lambda rng: noise(rng, 400).sample(frac=1, replace=True, random_state=rng),
    "oversampled": oversampled,
    "symbols": lambda rng: pd.concat(
        [named(levels(rng, 300, *[4] * 8, 2)).rename(columns={"x8": "y"})] * 5
    ),
    "measured target": lambda rng: pd.concat(
        [levels(rng, 300, 15, 12).assign(y=rng.random(300))] * 8
    ),
}
DRAWN = {
    "xor": lambda rng: levels(rng, 1000, 2, 2).eval("y = (x0 + x1) % 2"),
    "dice": lambda rng: levels(rng, 3000, 6, 6, 6, 6).eval("y = x0 * x1 + x2 - x3"),
    "sparse dice": lambda rng: levels(rng, 400, 8, 8, 8, 8).eval("y = x0 * x1 + x2 - x3"),
    "noisy classes": lambda rng: levels(rng, 2000, 5, 5, 5, 2).rename(columns={"x3": "y"}),
    "one-hot": lambda rng: (pd.get_dummies(named(codes := levels(rng, 1500, 9, 9, 9))) * 1).assign(
        y=codes.sum(axis=1)
    ),
    "products": products,
    "survey": survey,
    "lookup": lookup,
    "at rest": lambda rng: noise(rng, 600).mul(rng.random(600) < 0.6, axis=0),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*COPIED, *DRAWN])
def test_copies_are_told_from_equal_draws(name, seed, caplog):
    frame = (COPIED | DRAWN)[name](np.random.default_rng(seed))
    copies = find_copies(dataset_of(write(frame), "y"))
    assert (copies is not None) == ("copies of other rows" in caplog.text) == (name in COPIED)
    if copies is not None:
        assert len(set(copies)) <= 1.05 * len(frame.drop_duplicates())


@pytest.mark.parametrize(
    "protocol",
    [
        {},
        {"kind": "holdout", "selection": 0.2},
        {"kind": "ordered"},
        {"kind": "forward"},
        {"kind": "grouped"},
    ],
)
def test_no_split_has_a_row_on_both_sides(protocol):
    rng = np.random.default_rng(0)
    frame = noise(rng, 900).sample(frac=1, replace=True, random_state=rng)
    group = "site" if protocol.get("kind") == "grouped" else None
    frame = frame.assign(site=np.arange(900) % 9) if group else frame
    loaded = load_data(Data(file=write(frame), target="y", group=group), 0)
    settings = Protocol(**protocol)
    for split in make_splits(loaded, settings, 0) + inner_splits(
        loaded.data, settings, 0, 0, loaded.copies
    ):
        parts = [set(frame.index[rows]) for rows in (split.train, split.selection, split.test)]
        assert len(set.union(*parts)) == sum(map(len, parts))


def test_copied_noise_cannot_be_predicted_and_a_lookup_can():
    rng = np.random.default_rng(0)
    for frame, (low, high) in ((COPIED["a join"](rng), (-0.2, 0.1)), (lookup(rng), (0.95, 1))):
        results = results_of("cv", write(frame), "--target", "y", "--folds", 3)
        assert low < results["models"]["default"]["metrics"]["r2"]["mean"] <= high


@pytest.mark.parametrize("kind", ["tree", "urysohn"])
def test_intervals_hold_on_copied_rows(kind, caplog):
    x = np.random.default_rng(0).uniform(-1, 1, (3300, 5))
    y = x[:, 0] + np.random.default_rng(1).normal(0, 0.5, 3300)
    model = UrysohnTreeRegressor(kind=kind, random_state=0)
    lower, upper = model.fit(x[:300].repeat(9, 0), y[:300].repeat(9)).predict_interval(x[300:])
    assert 0.84 < np.mean((lower <= y[300:]) & (y[300:] <= upper)) < 0.97
    assert "2,400 of 2,700 rows are copies" in caplog.text


def test_codes_that_each_stand_a_few_times_are_learned():
    code = np.arange(200).repeat(4)
    frame, y = pd.DataFrame({"code": pd.Categorical(code)}), np.sin(code * 7.0)
    assert UrysohnTreeRegressor(random_state=0).fit(frame, y).score(frame, y) > 0.95


def test_training_rows_in_a_test_file_are_pointed_out():
    frame = noise(np.random.default_rng(0))
    write(frame[:150], "train.csv")
    write(frame[120:], "test.csv")
    flags = ("--target", "y", "--set", "data.test_file=test.csv", *QUICK_FLAGS)
    assert "30 of 80 rows are copies of training rows" in kau("cv", "train.csv", *flags).stderr
