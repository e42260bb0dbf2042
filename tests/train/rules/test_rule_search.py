import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, smooth
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import log_loss
from sklearn.tree import DecisionTreeRegressor

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.train.common.control import Control

RULED = QUICK | {"rules": True}


def price_list(rows, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((rows, 4)), columns=[*"abcd"])
    frame["shop"] = rng.choice([*"pqrst"], rows)
    frame.loc[rng.random(rows) < 0.1, "d"] = np.nan
    cases = [(frame.a > 0.7) & (frame.b < 0.4), frame.shop.isin([*"pt"]) & frame.d.isna()]
    truth = np.select(cases, [4.0, -3.0], 1.0 * (frame.c > 0.25))
    return frame, truth + rng.normal(0, 0.2, rows), truth


def choose(engine, bins, residuals, depth, bar=0.0, size=1.0):
    count, rows = bins.shape
    layout = np.arange(count), np.zeros(count, dtype=np.int64), np.full(count, 8)
    derivatives = (size * np.array([residuals, np.ones(rows)])).astype(np.float32)
    jitter = np.zeros(depth * 8 * count, dtype=np.float32)
    return Control(engine).kernels("rules").choose(
        bins, *layout, np.arange(rows, dtype=np.uint32), *derivatives, jitter, depth, 0.0,
        1e-6 * size, bar,
    )  # fmt: skip


@given(
    st.integers(0, 10**6),
    st.integers(1, 8),
    st.sampled_from([0.0, 1.0]),
    st.sampled_from([1e-6, 1.0, 1e6]),
)
def test_the_first_condition_is_the_best_split_and_the_engines_agree(seed, depth, bar, size):
    rng = np.random.default_rng(seed)
    bins = rng.integers(8, size=(3, 200), dtype=np.uint8)
    residuals = rng.integers(-100, 100, 200) + 40 * (bins[seed % 3] > 4)
    found, others = (choose(e, bins, residuals, depth, bar, size) for e in ("numba", "numpy"))
    for ours, other in zip(found, others, strict=True):
        np.testing.assert_array_equal(ours, other)
    stump = DecisionTreeRegressor(max_depth=1).fit(bins.T, residuals).tree_
    assert (found[0][0], found[1][0]) == (stump.feature[0], int(stump.threshold[0]))


def test_two_seeds_find_nearly_the_same_model():
    """Every row judges the rules, so little depends on which rows were held out."""
    (x, y, _), (new, later, _) = price_list(800, 0), price_list(3000, 1)
    noise = np.random.default_rng(2).normal(0, 1, 800)
    each = [UrysohnTreeRegressor(random_state=s).fit(x, y + noise).predict(new) for s in range(4)]
    errors = [np.mean((predicted - later) ** 2) for predicted in each]
    assert np.mean(errors) + 1 < 1.02 * (np.mean((np.mean(each, axis=0) - later) ** 2) + 1)


def test_a_price_list_is_found_by_rules_and_not_without():
    (x, y, _), (new, _, truth) = price_list(3000, 0), price_list(3000, 1)
    ruled, plain = (
        np.abs(UrysohnTreeRegressor(solver=solver, random_state=0).fit(x, y).predict(new) - truth)
        for solver in ("newton", {"rules": False})
    )
    assert ruled.mean() < min(0.05, plain.mean() / 2)


def test_conjunctions_among_idle_inputs_come_near_the_least_possible_loss():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8000, 15))
    chance = np.where((x[:, 3] > 1) & (x[:, 7] < 0) | (x[:, 1] < -1) & (x[:, 9] > 0.5), 0.95, 0.05)
    y = rng.random(8000) < chance
    model = UrysohnTreeClassifier(random_state=0).fit(x[:4000], y[:4000])
    least = log_loss(y[4000:], chance[4000:])
    assert log_loss(y[4000:], model.predict_proba(x[4000:])) < 1.08 * least


def test_two_inputs_that_act_only_together_are_found_among_many():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 50))
    truth = x[:, 0] + np.tanh(2 * x[:, 20]) * np.tanh(2 * x[:, 41])
    model = UrysohnTreeRegressor(solver={"rules": False}, random_state=0)
    model.fit(x[:3000], truth[:3000] + rng.normal(0, 0.3, 3000))
    assert np.std(model.predict(x[3000:]) - truth[3000:]) < 0.2


def test_rules_do_not_spoil_a_smooth_law():
    (x, y), (new, truth) = smooth(2000), smooth(2000, 1)
    ruled, plain = (
        np.std(UrysohnTreeRegressor(solver=solver, random_state=0).fit(x, y).predict(new) - truth)
        for solver in ("newton", {"rules": False})
    )
    assert ruled < 1.03 * plain


def test_a_stated_shape_gets_rules_only_if_it_asks():
    x, y, _ = price_list(600, 0)
    counts = [
        UrysohnTreeRegressor(addends=4, solver=solver, random_state=0).fit(x, y).n_addends_
        for solver in (QUICK, RULED)
    ]
    assert counts[0] == 8 < counts[1]


@pytest.mark.parametrize("classes", [0, 2, 4])
def test_engines_find_the_same_rules(classes):
    x, y, truth = price_list(500, 0)
    task = UrysohnTreeClassifier if classes else UrysohnTreeRegressor
    y = np.unique(truth, return_inverse=True)[1] % classes if classes else y
    first, second = (
        task(solver=RULED | {"epochs": 2}, engine=engine, random_state=0).fit(x, y)
        for engine in ("numba", "numpy")
    )
    assert first.n_addends_ == second.n_addends_ > 64
    np.testing.assert_allclose(first.contributions(x), second.contributions(x), atol=1e-9)


def test_no_rule_reads_a_constrained_input():
    # The prices step up along c, so a rule would gain by breaking this constraint.
    x, y, _ = price_list(2000, 0)
    model = UrysohnTreeRegressor(solver=RULED, monotonic_cst={"c": -1}, random_state=0).fit(x, y)
    assert model.n_addends_ > 64
    along = [model.predict(x.assign(c=value)) for value in np.linspace(0, 1, 30)]
    assert np.diff(along, axis=0).max() < 1e-9


def test_partial_fit_keeps_the_rules_and_learns_beside_them():
    (x, y, _), (new, later, truth) = price_list(1500, 0), price_list(3000, 1)
    model = UrysohnTreeRegressor(random_state=0).fit(x, y)
    count = model.n_addends_
    model.partial_fit(new, later + 1)
    assert model.n_addends_ == count > 256
    assert np.abs(model.predict(new) - truth - 1).mean() < 0.15


def test_a_constant_target_and_pure_noise_get_no_rules():
    x, _, _ = price_list(300, 0)
    for seed in range(6):
        y = np.random.default_rng(seed).normal(size=300) * seed
        untaught = UrysohnTreeRegressor(solver={"trees": 8}, random_state=seed)
        assert untaught.fit(x, y).n_addends_ == 256
