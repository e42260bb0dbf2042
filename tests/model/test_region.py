"""What a model remembers of where its rows lay."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn import InputError, UrysohnTreeRegressor, load
from kaurysohn.model.sums import constant_sums


def sums_of(x):
    found = constant_sums(x, list(range(x.shape[1])))
    return sorted(each.text("abcdefghijkl") for each in found)


def fitted(X):
    return UrysohnTreeRegressor(kind="urysohn", random_state=0).fit(X, X.iloc[:, 0])


@given(st.integers(0, 10**6), st.integers(3, 60), st.integers(2, 5), st.sampled_from([1, 100]))
def test_a_mixture_is_found_among_other_inputs_in_any_number_of_rows(seed, rows, shares, total):
    rng = np.random.default_rng(seed)
    others = rng.uniform(0, 1, (rows, 3)) * [400, 1e-3, 1]
    x = np.column_stack([others[:, 0], total * rng.dirichlet(np.ones(shares), rows), others[:, 1:]])
    assert sums_of(x) == [f"{' + '.join('bcdef'[:shares])} = {total}"]


def test_sums_that_are_rounded_weighted_lopsided_or_several():
    rng = np.random.default_rng(0)
    mixture, free = rng.dirichlet([2, 2, 2], 80), rng.uniform(0, 50, (80, 2))
    assert sums_of(np.c_[mixture.round(2), free]) == ["a + b + c = 1"]
    assert sums_of(np.c_[rng.dirichlet([5, 5, 0.1], 80), free]) == ["a + b + c = 1"]
    assert sums_of(np.c_[free, 32 + 1.8 * free[:, 0]]) == ["1.8*a - c = -32"]
    assert sums_of(np.c_[free, free.sum(axis=1)]) == ["a + b - c = 0"]
    two = np.c_[mixture, 10 * rng.dirichlet([1, 1], 80)][:, [0, 3, 1, 4, 2]]
    assert sums_of(two) == ["a + c + e = 1", "b + d = 10"]


def test_independent_inputs_have_no_sum_however_few_the_rows():
    rng = np.random.default_rng(0)
    shapes = [(rows, inputs) for rows in (3, 6, 9, 12, 40) for inputs in (2, 3, 6, 12)] * 10
    assert sum(bool(sums_of(rng.uniform(size=shape))) for shape in shapes) == 0


def test_an_empty_corner_and_a_broken_correlation_are_far_and_a_filled_corner_is_not():
    rng = np.random.default_rng(0)
    square = pd.DataFrame(rng.uniform(size=(400, 2)), columns=["a", "b"])
    places = np.array([[0.9, 0.9], [0.9, 0.1], [0.5, 0.2]])
    band = square.assign(b=square.a + rng.normal(0, 0.05, 400))
    found = [
        fitted(X)._model.region.is_far(places)
        for X in (square, square.query("a < 0.3 or b < 0.3"), band)
    ]
    assert np.array(found).tolist() == [[False] * 3, [True, False, False], [False, True, True]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lows": [0.0]}, "a low and a high for each"),
        ({"lows": [9.0] * 3}, "below its high"),
        ({"whole": ["nothing"]}, "no input 'nothing'"),
        ({"covered": ["a"]}, "do not match"),
    ],
)
def test_a_region_survives_the_file_and_a_broken_one_is_refused(change, words):
    model = fitted(pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 30), columns=[*"abc"]))
    model.save("m.json")
    document, schema = json.loads(Path("m.json").read_text()), model._model.schema
    assert load("m.json")._model.region.section(schema) == model._model.region.section(schema)
    document["region"] |= change
    Path("m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=words):
        load("m.json")
