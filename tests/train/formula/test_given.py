"""A given formula's constants, against SciPy's curve_fit and against repeated experiments."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from sklearn.utils.estimator_checks import parametrize_with_checks

from kaurysohn import InputError, UrysohnFormulaRegressor

T = pd.DataFrame({"t": np.linspace(0, 400, 30)})
DECAY = "a*exp(-b*t) + c"


def decay(t, a=5e3, b=0.01, c=-200):
    return a * np.exp(-b * t) + c


def noise(size, seed=0, rows=30):
    return np.random.default_rng(seed).normal(0, size, rows)


def fitted(formula, y, X=T, sigma=None, weights=None, **more):
    model = UrysohnFormulaRegressor(formula=formula, random_state=0, **more)
    return model.fit(X, y, sample_weight=weights, sigma=sigma)


@pytest.mark.parametrize("sigma", [None, np.linspace(10, 90, 30)])
def test_values_and_standard_errors_are_those_of_curve_fit(sigma):
    y = decay(T.t) + noise(40 if sigma is None else sigma)
    values, covariance = curve_fit(
        decay, T.t, y, [5e3, 0.01, -200], sigma, sigma is not None, xtol=1e-14, ftol=1e-14
    )
    model = fitted(DECAY, y, sigma=sigma)
    np.testing.assert_allclose(model.constants_.value, values, rtol=1e-5)
    np.testing.assert_allclose(
        model.constants_.standard_error, np.diag(covariance) ** 0.5, rtol=1e-3
    )
    if sigma is None:
        assert model.chi_squared_ is None
    else:
        assert model.chi_squared_ == pytest.approx((((decay(T.t, *values) - y) / sigma) ** 2).sum())
    np.testing.assert_allclose(T.eval(model.formula_), model.predict(T), rtol=1e-14)


def test_intervals_of_few_rows_hold_their_share():
    X, held = T[::6], []
    for seed in range(80):
        found = fitted("a + b*t", 1 + 2 * X.t + noise(3, seed, 5), X).constants_
        held += [*(found.lower < [1, 2]) & (found.upper > [1, 2])]
    assert 0.9 < np.mean(held) < 0.99


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("a*exp(-t/tau)*sin(w*t + p)", {"a": 2, "tau": 300, "w": 0.83, "p": 0.5}),
        (
            "a*exp(-((t - m)/s)^2) + b*exp(-((t - n)/r)^2)",
            {"a": 2, "m": 90, "s": 12, "b": 1, "n": 310, "r": 30},
        ),
        ("top/(1 + (half/t)^n)", {"top": 3e-9, "half": 120, "n": 2.5}),
        ("a + b*max(t - knee, 0)", {"a": 1, "b": 0.02, "knee": 170}),
    ],
)
def test_no_starting_values_are_needed(formula, truth):
    X = pd.DataFrame({"t": np.linspace(0, 400, 250)})
    with np.errstate(all="ignore"):
        clean = eval(formula.replace("^", "**"), vars(np) | {"max": np.maximum, "t": X.t} | truth)
    y = clean + noise(0.02 * clean.std(), rows=250)
    model = fitted(formula, y, X)
    assert ((model.predict(X) - y) ** 2).sum() <= ((clean - y) ** 2).sum()
    assert abs(model.constants_.value.get("w", 0.83)) == pytest.approx(0.83, rel=0.01)


def test_a_start_chooses_among_equal_fits_and_a_hopeless_one_is_replaced(caplog):
    y = np.sin(0.05 * T.t) + noise(0.01)
    alias = 0.05 + 2 * np.pi / T.t[1]
    assert fitted("sin(w*t)", y, start={"w": alias}).constants_.value["w"] == pytest.approx(
        alias, 1e-3
    )
    assert "starting values" not in caplog.text
    model = fitted("sin(w*t)", y, start={"w": 0.17})
    assert model.constants_.value["w"] == pytest.approx(0.05, rel=0.01)
    assert "starting values led to a poor fit" in caplog.text


def test_constants_that_cannot_be_told_apart_get_a_notice_and_no_error(caplog):
    found = fitted("a*b*t + c + 0*d", 3 * T.t + noise(1)).constants_
    assert "'a', 'b' cannot be told apart" in caplog.text
    assert "'d' has no effect" in caplog.text
    assert found.standard_error.isna().tolist() == [True, True, False, True]
    assert found.value["a"] * found.value["b"] == pytest.approx(3, rel=0.01)


def test_a_wrong_sigma_and_a_wrong_form_are_named(caplog):
    X = pd.DataFrame({"t": np.linspace(0, 400, 200)})
    fitted(DECAY, y := decay(X.t) + noise(40, rows=200), X, sigma=40)
    assert not caplog.text
    fitted(DECAY, y, X, sigma=4)
    assert "or sigma is too small" in caplog.text
    fitted("a + b*t", y, X)
    assert "an approximation, and not a law" in caplog.text


def test_constants_get_units_and_a_clash_gets_a_notice(caplog):
    units = {"units": {"t": "ms"}, "target_unit": "mV"}
    assert fitted(DECAY, decay(T.t), **units).constants_.unit.tolist() == ["mV", "1/ms", "mV"]
    assert fitted("a*t^b", T.t**1.5, **units).constants_.unit.tolist() == ["mV/ms^1.5", "1"]
    assert "balance" not in caplog.text
    fitted("a + t", T.t, **units)
    assert "units do not balance" in caplog.text


def test_e_is_eulers_number_only_as_a_base():
    assert fitted("a*e^(-b*t)", decay(T.t, c=0)).formula_ == "5000*exp(-0.01*t)"
    assert fitted("d + e*t", 1 - 2 * T.t).formula_ == "1 - 2*t"


def test_a_row_outside_the_domain_is_blank_with_a_notice(caplog):
    model = fitted("a*sqrt(t)/(b - t)", T.t**0.5 / (500 - T.t), T.assign(site="north"))
    new = pd.DataFrame({"t": [100, -1, 500]})
    np.testing.assert_allclose(model.predict(new), [0.025, np.nan, np.nan])
    assert "2 of 3 rows lie outside the formula's domain" in caplog.text
    assert np.isnan(model.predict_interval(new)[0][1:]).all()
    assert model.contributions(new).sum(axis=1)[0] == pytest.approx(0.025)


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        ("a*t + b*presure", {}, "character 9.*Did you mean 'pressure'"),
        ("a*T", {}, "Did you mean 't'"),
        ("a*x + b", {}, "names no column"),
        ("a*site", {}, "'site' has symbols"),
        ("a*t + pressure", {"ignore": ["pressure"]}, "not among the numeric inputs"),
        ("a*t", {"start": {"aa": 1}}, "no constant 'aa'. Did you mean 'a'"),
        ("a*log(t)", {}, r"no finite value in 1 row\(s\), such as data row 1"),
        ("+".join(f"c{k}*t^{k}" for k in range(31)), {}, "31 constant.*only 30 row"),
        (" ", {}, "empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_likely_slip_is_refused(formula, more, message):
    with pytest.raises(InputError, match=message):
        fitted(formula, T.t, T.assign(pressure=T.t**2, site="north"), **more)


@parametrize_with_checks([UrysohnFormulaRegressor(effort=0.01, random_state=0, n_jobs=1)])
def test_scikit_learn_accepts_the_estimator(estimator, check):
    check(estimator)
