"""What a weight means."""

import numpy as np
import pandas as pd
import pytest
from kinds import CLASSES, DESCENT, RECORDING_KINDS, TABLE_KINDS, every

from kaurysohn.support.options import choices
from kaurysohn.train.common.design import Design


def test_every_kind_is_registered():
    assert {*TABLE_KINDS, *RECORDING_KINDS} == set(choices(Design, "kind"))


@every()
def test_a_weight_counts_rows_whatever_its_unit(case):
    X, y = case.table(300)
    counts = np.random.default_rng(0).choice([0, 1, 2], len(X), p=[0.1, 0.7, 0.2])
    # A row of no weight may be anything.
    X.loc[counts == 0, ["a", "site"]] = 1e6, "nowhere" if case.takes_symbols else -5.0
    new, rows = case.table(200, seed=1)[0], np.arange(len(X)).repeat(counts)
    written_out = case.answers(case.fit(X.iloc[rows], y[rows]), new)
    for weights in (counts * 0.0137, np.where(counts == 2, 2.001, counts)):
        weighed = case.answers(case.fit(X, y, sample_weight=weights), new)
        np.testing.assert_allclose(weighed, written_out, rtol=1e-3)


@every(lambda case: case.predicts_the_mean and case.task != "gamma")
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_frequency_table_teaches_what_its_long_form_would(case, unit, request):
    if case.kind == "tree" and not case.validates:
        reason = "On so few distinct rows, the paper's tree stalls before it fits them."
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    rng = np.random.default_rng(0)
    long = pd.DataFrame({"site": rng.choice(list("abcde"), 6000)})
    y = case.draw(long.site.map(dict(zip("abcde", [-1, 1, 0, 0.5, -0.4], strict=True))).values, rng)
    long["y"] = y if case.classifies else y.round()
    if not case.takes_symbols:
        long["site"] = long.site.map(dict(zip("abcde", [-1, 1, 0, 0.5, -0.4], strict=True)))
    counts = long.value_counts().reset_index()
    # An epoch has as many visits as the table has rows, and `descent` counts epochs.
    more = {} if case.validates else {"solver": DESCENT | {"epochs": 5000}}
    model = case.estimator(**more)
    model.fit(counts[["site"]], counts.y, sample_weight=counts["count"] * unit)
    # A formula does not fit each site by itself.
    pooled = None if case.takes_symbols else case.fit(long[["site"]], long.y)
    for site, rows in long.groupby("site"):
        spread = rows.y.std() if case.validates and not case.classifies else 0.5
        found = case.answers(model, pd.DataFrame({"site": [site]}))[0]
        expected = (
            case.constant(rows.y) if case.takes_symbols else pooled.predict(rows[["site"]])[0]
        )
        np.testing.assert_allclose(found, expected, atol=0.07 * spread)


@every(lambda case: case.task in ("squared", *CLASSES) and case.validates)
def test_copies_of_noise_teach_nothing(case):
    X, _ = case.table(150)
    y, rows = case.draw(np.zeros(150), np.random.default_rng(1)), np.arange(150).repeat(6)
    model, new = case.fit(X.iloc[rows], y[rows]), case.table(2000, seed=1)[0]
    fresh = case.draw(np.zeros(2000), np.random.default_rng(2))
    assert case.loss(fresh, case.answers(model, new)) < 1.1 * case.loss(fresh, case.constant(y))
