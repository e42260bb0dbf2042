"""The solver `newton` and its rules on a long table."""

import numpy as np
import pandas as pd
import pytest
from helpers import smooth
from hypothesis import given
from hypothesis import strategies as st
from long_tables import determinants

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.newton import compiled, vectorised
from kaurysohn.train.rules import compiled as compiled_rules
from kaurysohn.train.rules import vectorised as vectorised_rules

NUMBERS = st.floats(-1e6, 1e6, allow_subnormal=False)


def fitted(X, y, weights=None, groups=None, **arguments):
    return UrysohnTreeRegressor(random_state=0, **arguments).fit(X, y, weights, groups)


def error(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


@given(st.sets(NUMBERS, min_size=1, max_size=20), st.lists(st.floats(), max_size=150))
def test_both_engines_locate_values_as_interpolation_does(nodes, values):
    axis = Axis(0, np.array(sorted(nodes)), has_blank=True)
    x = np.array([*values, *nodes])[:, None]
    found = compiled.positions([axis], x)
    np.testing.assert_array_equal(found, vectorised.positions([axis], x))
    np.testing.assert_allclose(found[: len(x), 0], axis.locate(x[:, 0]), atol=1e-5)


@given(st.lists(NUMBERS, max_size=255), st.lists(st.floats(), max_size=50))
def test_both_engines_count_the_edges_below_a_value(edges, values):
    edges, values = np.sort(edges), np.array([*values, *edges])
    for kernels in (compiled_rules, vectorised_rules):
        found = kernels.bins_of(edges, values)
        np.testing.assert_array_equal(found, (edges < values[:, None]).sum(axis=1))


def test_the_defaults_find_a_determinant_by_growing():
    train, test = (determinants(rows, np.random.default_rng(rows), 4) for rows in (250_000, 2000))
    model = fitted(train.drop(columns="y"), train.y, effort=0.5, solver={"rules": False})
    assert model.n_addends_ == 256
    assert model.score(test.drop(columns="y"), test.y) > 0.95


@pytest.mark.usefixtures("small_blocks")
class TestOnSmallBlocks:
    def test_noise_gives_a_constant(self):
        x, y = smooth(8000)[0], np.random.default_rng(1).normal(size=8000)
        np.testing.assert_allclose(fitted(x, y).predict(x[:200]), y.mean(), atol=1e-5)

    def test_neither_engine_nor_threads_nor_the_order_of_rows_changes_the_model(self):
        x, y = smooth(3200)
        y, solver = y + (x[:, 2] > 0.3), {"epochs": 1, "rules": True, "effort": 0.05}
        first = fitted(x, y, n_jobs=1, solver=solver).predict(x)
        np.testing.assert_array_equal(
            fitted(x[::-1], y[::-1], n_jobs=3, solver=solver).predict(x), first
        )
        np.testing.assert_allclose(
            fitted(x, y, engine="numpy", solver=solver).predict(x), first, atol=1e-4
        )
        assert (fitted(x, y, solver=solver | {"replicas": 4}).predict(x) != first).all()

    def test_rules_and_pairs_learn_what_curves_cannot(self):
        rng = np.random.default_rng(0)
        (shop, item), a = rng.integers(25, size=(2, 14_000)), rng.random((2, 14_000))
        # Otherwise most of the error is where a threshold falls between two bins' edges.
        a = a.round(2)
        X = pd.DataFrame(
            {"shop": pd.Categorical(shop), "item": pd.Categorical(item), "a": a[0], "b": a[1]}
        )
        y = rng.normal(size=(25, 25))[shop, item] + 3 * ((a[0] > 0.3) ^ (a[1] > 0.6))
        both, curves = (fitted(X[:12_000], y[:12_000], solver={"rules": r}) for r in (True, False))
        assert [part.kind for part in both._model.parts] == ["layers", "pairs", "rules"]
        assert error(both, X[12_000:], y[12_000:]) < 0.6 * error(curves, X[12_000:], y[12_000:])

    def test_weights_decide_between_rows_that_disagree(self):
        x, y = smooth(8000)
        is_heavy = np.arange(8000) % 2
        model = fitted(x, y + is_heavy * x[:, 2], 1 + 8 * is_heavy)
        assert error(model, x, y + 0.9 * x[:, 2]) < 0.07

    def test_groups_are_held_out_whole_and_still_learned_from(self):
        rng, (x, y) = np.random.default_rng(0), smooth(8000)
        groups, effects = rng.integers(24, size=8000), rng.normal(size=24)
        X = pd.DataFrame(x).add_prefix("x").assign(site=pd.Categorical(groups))
        model = fitted(X, y := y + effects[groups], groups=groups)
        assert model.held_out_["model"] > 0.5
        assert error(model, X, y) < 0.3

    def test_constraints_and_a_stated_shape_are_kept(self):
        x, y = smooth(6000)
        model = fitted(x, y, monotonic_cst=[1, 0, 0], addends=20, nodes=5)
        rising = np.column_stack([np.linspace(-1, 1, 50), np.full((50, 2), -0.9)])
        assert (np.diff(model.predict(rising)) >= -1e-9).all()
        assert (model.n_addends_, len(model._model.nodes[1])) == (20, 5)

    def test_a_season_goes_on_past_the_last_date(self):
        days = np.random.default_rng(0).uniform(0, 4 * 365, 8000)
        X = pd.DataFrame({"when": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")})
        y, is_past = np.sin(2 * np.pi * days / 365.25), days < 3 * 365
        assert error(fitted(X[is_past], y[is_past]), X[~is_past], y[~is_past]) < 0.15
