"""How good every model must be, and what must not change that."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import CASES, CLASSES, every


def gain(case, model, change=lambda X: X):
    """The share of a constant's loss on new rows that the model saves."""
    y = case.table(3000, seed=1)[1]
    return 1 - case.new_loss(model, change) / case.loss(y, case.constant(case.table()[1]))


@every()
def test_units_offsets_order_and_names_do_not_matter(case):
    def change(X):
        names = {"north": "z", "south": "M", "west": "a b", 0: 5.0, 1: -2.0}
        return X.assign(a=X.a * -1e6 + 3e9, b=X.b * 1e-7, site=X.site.map(names)).iloc[:, ::-1]

    (X, y), (new, actual) = case.table(), case.table(3000, seed=1)
    if case.classifies:
        # The new labels sort the other way round.
        labels = {label: -number for number, label in enumerate(CLASSES[case.task])}
        answers = case.fit(change(X), [*map(labels.get, y)]).predict_proba(change(new))[:, ::-1]
    else:
        offset = 0 if case.task in ("poisson", "gamma") else -5e7
        answers = (case.answers(case.fit(change(X), y * 1e4 + offset), change(new)) - offset) / 1e4
    # Without noise the losses are near zero, where their ratio says little.
    least = 0 if case.validates else 0.05 * case.loss(actual, case.constant(actual))
    expected = pytest.approx(case.new_loss(case.fitted()), rel=0.07, abs=least)
    assert case.loss(actual, answers) == expected


@every(lambda case: case.validates)
def test_noise_gives_a_constant_and_a_notice(case, caplog):
    rng, new = np.random.default_rng(0), case.table(3000, seed=1)[0]
    y, fresh = case.draw(np.zeros(500), rng), case.draw(np.zeros(3000), rng)
    answers = case.answers(case.fit(case.table()[0], y), new)
    assert case.loss(fresh, answers) < 1.03 * case.loss(fresh, case.constant(y))
    assert "hardly better than a constant" in caplog.text


@every(lambda case: case.predicts_the_mean)
def test_a_small_grid_gives_the_means_of_its_cells(case):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"p": rng.choice(list("ab"), 3000), "q": rng.choice(list("xy"), 3000)})
    # Only a tree can hold an interaction, so a single operator is asked for a sum.
    X["q"] = X.q if case.kind in ("tree", "compact") or not case.has_curves else "x"
    y = case.draw((1.0 * (X.p == "a") - 1.5 * ((X.p == "b") & (X.q == "x"))).to_numpy(), rng)
    y = y if case.classifies else np.ceil(y)
    X = X if case.takes_symbols else 1.0 * X.isin(["a", "x"])
    answers = case.answers(case.fit(X, y), X)
    for rows in X.groupby(["p", "q"]).indices.values():
        spread = y[rows].std() if case.validates and not case.classifies else 0.5
        mean = case.constant(y[rows])
        mean = mean[np.isin(CLASSES[case.task], y)] if case.classifies else mean
        np.testing.assert_allclose(answers[rows[0]], mean, atol=0.1 * spread)


@every()
def test_a_signal_is_found_and_no_kind_loses_to_a_linear_model(case):
    linear = replace(case, kind="linear").fitted()
    assert gain(case, case.fitted()) > 0.1
    assert case.new_loss(case.fitted()) < 1.02 * case.new_loss(linear)


@settings(max_examples=40)
@given(
    case=st.sampled_from([case for case in CASES if case.validates]),
    rows=st.sampled_from([40, 100, 300]),
    idle=st.sampled_from([0, 3, 20]),
    strength=st.sampled_from([0, 0.3, 1]),
    seed=st.integers(0, 99),
)
def test_no_small_table_gives_a_model_far_worse_than_a_constant(case, rows, idle, strength, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(4, (rows + 2000, 1 + idle))
    y = case.draw(strength * np.tanh(X[:, 0]), rng)
    if not case.classifies or len(set(y[:rows])) == len(set(y)):
        loss = case.loss(y[rows:], case.answers(case.fit(X[:rows], y[:rows]), X[rows:]))
        assert loss < (1 + 2 / rows**0.5) * case.loss(y[rows:], case.constant(y[:rows]))


# A law has no free offset by which it could be balanced, and kriging must still meet exact rows.
# The paper's solver has no such step.
@every(lambda case: case.predicts_the_mean and case.has_curves and case.validates)
def test_predictions_add_up_to_the_training_total(case):
    (X, y), rng = case.table(), np.random.default_rng(3)
    if case.classifies:
        y = np.where(rng.random(len(y)) < 0.8, CLASSES[case.task][0], y)
    else:
        # A few large amounts, and otherwise zeros where the loss takes them.
        y = (
            y
            * rng.lognormal(0, 1.3, len(y))
            * ((rng.random(len(y)) < 0.1) | (case.task == "gamma"))
        )
    weights = rng.uniform(0.2, 3, len(y))
    answers = case.answers(case.fit(X, y, sample_weight=weights), X)
    found = np.average(answers, axis=0, weights=weights)
    np.testing.assert_allclose(
        found, case.constant(y, weights), rtol=0.02 if case.classifies else 1e-6
    )


@every(lambda case: not case.classifies and case.validates)
def test_intervals_hold_their_share(case):
    X, y = case.table(3000, seed=1)
    lower, upper = case.fitted().predict_interval(X, 0.8)
    assert 0.7 < np.mean((lower <= y) & (y <= upper)) < 0.92


@every(lambda case: case.validates)
def test_the_held_out_figures_are_those_of_new_rows(case):
    held_out, y = case.fitted().held_out_, case.table(3000, seed=1)[1]
    assert held_out["model"] == pytest.approx(case.new_loss(case.fitted()), rel=0.2)
    assert held_out["constant"] == pytest.approx(case.loss(y, case.constant(y)), rel=0.2)
    linear = replace(case, kind="linear").fitted()
    assert held_out["linear"] == pytest.approx(case.new_loss(linear), rel=0.2)


@every(lambda case: case.task in ("squared", "poisson", "gamma"))
def test_totals_follow_the_exposure(case):
    def table(rows, seed):
        rng = np.random.default_rng(seed)
        X, years = pd.DataFrame({"a": rng.uniform(-1, 1, rows)}), rng.choice([1, 4, 25], rows)
        rate = 3 + X.a.to_numpy()
        y = rng.gamma(years, rate) if case.task == "gamma" else rng.poisson(rate * years)
        return X, y, years, rate

    (X, y, years, _), (new, actual, later, rate) = table(800, 0), table(3000, 1)
    model = case.fit(X, y, exposure=years)
    total = model.predict(X, exposure=years).sum()
    unbalanced = 0.01 if case.validates else 0.02
    is_balanced = case.has_curves and case.validates
    assert total == pytest.approx(y.sum(), rel=1e-6 if is_balanced else unbalanced)
    assert np.abs(model.predict(new, exposure=later) / later / rate - 1).mean() < 0.05
    for length in (1, 25) if case.validates else ():
        lower, upper = model.predict_interval(new, 0.8, exposure=later)
        assert 0.68 < ((lower <= actual) & (actual <= upper))[later == length].mean() < 0.95
