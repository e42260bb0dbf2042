"""What the protocols of a part and of uncertainty promise, for every kind."""

import numpy as np
import pandas as pd
import pytest
from kinds import every

from kaurysohn import InputError, load
from kaurysohn.model.effects import Effects
from kaurysohn.model.parts.part import Curves


def model_and_rows(case, rows=200):
    estimator, (X, y) = case.fitted(), case.table(rows, seed=1)
    return estimator._model, estimator._encode(X), y


@every()
def test_slopes_are_those_of_finite_differences(case):
    model, x, _ = model_and_rows(case)
    slopes, step = model.slopes(x), 1e-7
    assert slopes.shape == (len(x), len(model.intercept), x.shape[1])
    for index, levels in enumerate(model.schema.level_counts):
        moved = x + step * (np.arange(x.shape[1]) == index) * (not levels)
        differences = (model.scores(moved) - model.scores(x)) / step
        # A few rows lie at a node or a threshold.
        assert np.isclose(slopes[:, :, index], differences, rtol=1e-4, atol=1e-5).mean() > 0.98
    assert np.abs(slopes[:, :, 0]).mean() > 0.05


@every()
def test_a_part_has_functions_or_no_methods_for_them(case):
    for part in case.fitted()._model.parts:
        assert isinstance(part, Curves) == hasattr(part, "with_function") == case.has_curves


@every()
def test_the_additive_share_is_that_of_the_mean_effects(case):
    model, x, _ = model_and_rows(case, 120)
    scores, left = model.scores(x), model.scores(x)
    for index in range(x.shape[1]):
        for row, value in enumerate(x[:, index]):
            changed = x.copy()
            changed[:, index] = value
            left[row] -= model.scores(changed).mean(axis=0)
    effects = Effects(model, x)
    expected = 1 - left.var(axis=0).sum() / scores.var(axis=0).sum()
    assert effects.additive_share == pytest.approx(expected, abs=0.03)
    assert np.ptp(effects.curve(0).mean) > 0.1


@every(lambda case: not case.classifies and case.validates)
def test_quantiles_hold_their_levels_and_survive_the_file(case):
    (X, y), levels = case.table(3000, seed=1), [0.1, 0.3, 0.5, 0.7, 0.9]
    case.fitted().save("m.json")
    found, loaded = (
        each.predict_quantiles(X, levels).T for each in (case.fitted(), load("m.json"))
    )
    np.testing.assert_array_equal(found, loaded)
    assert (np.diff(found, axis=0) >= 0).all()
    # A compact model has held out only an eighth of the rows.
    allowed = 0.17 if case.kind == "compact" else 0.08
    assert ((y < found).mean(axis=1) < np.add(levels, allowed)).all()
    assert ((y <= found).mean(axis=1) > np.subtract(levels, allowed)).all()


@every(lambda case: not case.classifies and not case.validates)
def test_a_model_that_held_nothing_out_refuses_an_interval(case):
    assert case.fitted().held_out_ is None
    with pytest.raises(InputError, match="no held-out residuals"):
        case.fitted().predict_interval(case.table()[0])


@every(lambda case: case.task in ("squared", "gamma") and case.validates)
def test_a_row_in_a_gap_or_beyond_the_range_gets_a_wider_interval_or_is_named(case, caplog):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": np.r_[rng.uniform(0, 4, 60), rng.uniform(6.5, 10, 60)]})
    model = case.fit(X, case.draw(2 * np.sin(X.a.to_numpy()), rng))
    caplog.clear()
    usual = np.ptp(model.predict_interval(X), axis=0).mean()
    assert not caplog.text
    for place, words in ((5.2, "in a gap"), (12, "far outside")):
        caplog.clear()
        # One such row among many is enough.
        widths = np.ptp(model.predict_interval(X.assign(a=np.r_[X.a[:-1], place])), axis=0)
        assert (words in caplog.text and "rows are: 120." in caplog.text) or (
            case.kind == "kriging" and widths[-1] > 1.1 * usual
        )


@every(lambda case: case.task == "squared" and case.validates)
def test_thirty_rows_give_an_interval_and_only_a_model_of_the_noise_a_band(case):
    model, (new, y) = case.fit(*case.table(30)), case.table(1000, seed=1)
    lower, upper = model.predict_interval(new, 0.9)
    assert np.mean((lower <= y) & (y <= upper)) > 0.75
    if case.has_curves:
        with pytest.raises(InputError, match="no band"):
            model.predict_band(new)
        return
    inner_lower, inner_upper = model.predict_band(new, 0.9)
    assert ((lower < inner_lower) & (inner_lower < inner_upper) & (inner_upper < upper)).all()
