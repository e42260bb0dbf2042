"""Matching a frame's columns, and what `predict` says of its cells."""

import numpy as np
import pandas as pd
import pytest
from helpers import kau, sales, smooth, write

from kaurysohn import InputError, UrysohnTreeRegressor, load


def operator(**options):
    return UrysohnTreeRegressor(kind="urysohn", random_state=0, **options)


@pytest.mark.parametrize(
    "names",
    [
        [2020, 2021, 2022],
        [0, 1, 2],
        [2, 0, 1],
        [0.5, 1.5, 2.5],
        ["a", 1, 2],
        [("a", 1), ("a", 2), ("b", 1)],
        pd.date_range("2020", periods=3),
    ],
    ids=str,
)
def test_any_labels_are_matched_as_names(names):
    x, y = smooth()
    frame = pd.DataFrame(x, columns=names)
    operator().fit(frame, y).save("m.json")
    expected = operator().fit(x, y).predict(x)
    for given in (frame, frame.iloc[:, ::-1], x):
        np.testing.assert_array_equal(load("m.json").predict(given), expected)


def test_a_wrong_number_for_a_name_is_refused_and_positions_still_work():
    x, y = smooth()
    frame = pd.DataFrame(x, columns=[2020, 2021, 2022])
    model = operator(nodes={"x0": 3, 2021: 4}, ignore=[2022]).fit(frame, y)
    assert [len(model.get_function(name)) for name in ("x0", "2021")] == [4, 5]
    with pytest.raises(InputError, match="lacks the column '2020'"):
        model.predict(frame.set_axis([2021, 2022, 2023], axis=1))


def test_going_by_position_is_announced(caplog):
    x, y = smooth()
    operator().fit(x, y).predict(x)
    assert not caplog.text
    operator().fit(pd.DataFrame(x, columns=list("abc")), y).predict(x)
    assert "by position: 'a', 'b', 'c'" in caplog.text


@pytest.mark.parametrize(("trained", "given"), [("float64", "float32"), ("float32", "float64")])
def test_levels_match_across_precisions(trained, given, caplog):
    frame = pd.DataFrame({"dose": np.tile([0.1, 0.2, 0.3], 20)})
    model = operator(symbolic=["dose"]).fit(frame.astype(trained), np.tile([5, 1, 9], 20))
    np.testing.assert_allclose(model.predict(frame[:3].astype(given)), [5, 1, 9], atol=0.01)
    assert not caplog.text


@pytest.mark.parametrize(
    ("change", "notice"),
    [
        ({}, None),
        ({"city": 2}, "'city' in 50 of 50 rows, such as '2'"),
        ({"area": 1e6}, "nearest end: 'area' in 50 of 50 rows"),
        ({"sold": "2031-01-01"}, "nearest end: 'sold' in 50 of 50 rows"),
        ({"area": np.nan, "age": np.nan}, "mean effect: 'area' in 50 of 50 rows"),
        ({"sold": "2021-01-01T00:00+02:00"}, "training had none"),
    ],
)
def test_python_says_what_the_command_line_says(change, notice, caplog):
    frame = sales()
    operator().fit(frame.drop(columns="price"), frame.price).save("m.json")
    fresh = sales(50, seed=1).assign(**change)
    caplog.clear()
    load("m.json").predict(fresh)
    said = caplog.messages
    assert kau("predict", "m.json", write(fresh)).stderr.splitlines() == said
    assert [notice in line for line in said] == [True] * bool(notice)
