import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import QUICK, kau, write
from sklearn.model_selection import GroupKFold, cross_validate

from kaurysohn import InputError, UrysohnTreeRegressor, load
from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.rows import observations

RNG = np.random.default_rng(0)


def parts_of(table, item, groups=None):
    """The parts that each row is in."""
    data = Dataset(
        Schema((), (item,), (Target("y"),)),
        *np.hsplit(table, 2),
        np.arange(len(table)),
        None,
        groups,
    )
    held = hold_out(data, observations(data), RNG)
    return held.rows.index, held.folds


@pytest.mark.parametrize("count", [2, 3, 7, 20])
@pytest.mark.parametrize("table", [RNG.random((640, 2)), RNG.integers(0, 3, (640, 2)) * 1.0])
def test_groups_are_held_out_whole_however_few(count, table):
    groups = np.arange(640) % count
    index, parts = parts_of(table, Input("a"), groups)
    assert len(set(zip(groups[index], parts, strict=True))) == count
    assert len(set(parts)) == min(count, 8)


def test_stretches_of_time_are_held_out_whole():
    table = RNG.random((640, 2)) * 1000
    index, parts = parts_of(table, Input("a", lag=1))
    assert np.count_nonzero(np.diff(parts[np.argsort(index)])) == 63
    index, parts = parts_of(table, Input("a", part="time"))
    assert np.count_nonzero(np.diff(parts[np.argsort(table[index, 0])])) <= 31
    assert np.bincount(parts).tolist() == [80] * 8


def subjects(count, rows, seed):
    rng, who = np.random.default_rng(seed), np.arange(count).repeat(rows)
    traits = rng.normal(size=(count, 5))
    y = (traits[:, 0] + rng.normal(size=count))[who] + rng.normal(0, 0.1, len(who))
    return pd.DataFrame(traits[who], columns=list("abcde")), y, np.char.add("s", who.astype(str))


@pytest.mark.parametrize("kind", ["tree", "urysohn"])
def test_intervals_hold_for_new_groups(kind):
    x, y, who = subjects(120, 10, 0)
    model, (x_new, y_new, _) = UrysohnTreeRegressor(kind=kind, random_state=0), subjects(2000, 1, 1)
    lower, upper = model.fit(x, y, groups=who).predict_interval(x_new)
    assert 0.83 < np.mean((lower <= y_new) & (y_new <= upper)) < 0.97


def test_a_few_groups_support_only_a_low_level_on_the_command_line_too():
    x, y, who = subjects(5, 40, 0)
    write(x.assign(site=who, y=y))
    assert (
        "only 5 groups"
        in kau("fit", "table.csv", "--target", "y", "--group", "site", "-o", "m.json").stderr
    )
    model = UrysohnTreeRegressor(random_state=0).fit(x, y, groups=who)
    np.testing.assert_array_equal(
        load("m.json").predict_interval(x, 0.8), model.predict_interval(x, 0.8)
    )
    with pytest.raises(InputError, match=r"up to 0\.8333"):
        model.predict_interval(x, 0.9)
    with pytest.raises(InputError, match="two groups"):
        model.fit(x, y, groups=np.zeros(200)).predict_interval(x, 0.3)
    with pytest.raises(InputError, match="one group for each"):
        model.fit(x, y, groups=who[1:])


def test_scikit_learn_routes_groups_to_fit():
    x, y, who = subjects(12, 10, 0)
    with sklearn.config_context(enable_metadata_routing=True):
        model = UrysohnTreeRegressor(solver=QUICK)
        done = cross_validate(
            model, x, y, cv=GroupKFold(2), params={"groups": who}, return_estimator=True
        )
    assert [fitted._model.uncertainty.count for fitted in done["estimator"]] == [6, 6]
