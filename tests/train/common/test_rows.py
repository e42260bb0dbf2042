from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.train.common.rows import QuickVisits, Visits, observations

SCHEMA = Schema(
    (), (Input("a", ("p", "q", "r")), Input("b"), Input("c", ("p", "q", "r"))), (Target("y"),)
)


def dataset(table, schema=SCHEMA, **more):
    return Dataset(schema, table[:, :-1], table[:, -1:], np.arange(len(table)), **more)


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3, st.integers(0, 1)), min_size=1, max_size=60))
def test_observations_are_sorted_and_keep_each_rows_share(rows):
    table = np.where(np.array(rows) == 3, np.nan, rows)
    merged = observations(dataset(table))
    found = Counter()
    for index, share in zip(merged.index, merged.weights / merged.weights.sum(), strict=True):
        found[rows[index]] += share * len(rows)
    assert list(found) == sorted(set(rows))
    assert found == pytest.approx(Counter(rows), rel=0.01)


def test_rows_come_up_in_proportion_to_weight_however_visits_are_cut():
    def visits():
        return Visits(np.arange(3), np.array([1.0, 3, 6]), np.random.default_rng(0))

    whole, pieces = visits().take(3000), visits()
    np.testing.assert_allclose(np.bincount(whole) / 3000, [0.1, 0.3, 0.6], atol=0.02)
    np.testing.assert_array_equal(np.concatenate([pieces.take(n) for n in (1, 7, 2992)]), whole)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=40), st.integers(0, 99))
def test_each_quick_epoch_gives_every_row_its_share_to_within_one_visit(weights, seed):
    count, weights = len(weights), np.array(weights, dtype=float)
    visits = QuickVisits(np.arange(count) + 5, weights, np.random.default_rng(seed))
    epochs = visits.take(count * 120).reshape(120, count) - 5
    seen = np.array([np.bincount(epoch, minlength=count) for epoch in epochs])
    assert np.abs(seen - weights / weights.mean()).max() < 1 + 1e-9
    np.testing.assert_allclose(seen.mean(axis=0), weights / weights.mean(), atol=0.25)
    assert count < 10 or len(np.unique(epochs, axis=0)) > 100
