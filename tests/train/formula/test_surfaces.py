"""Response surfaces, and the coefficients of a linear model, against statsmodels."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load


def fitted(X, y, kind="quadratic", per_row={}, **options):  # noqa: B006
    return UrysohnTreeRegressor(kind=kind, random_state=0, **options).fit(X, y, **per_row)


def factorial(levels, names):
    return pd.DataFrame(itertools.product(levels, repeat=len(names)), columns=[*names], dtype=float)


def noise(size, rows):
    return np.random.default_rng(0).normal(0, size, rows)


def assert_alike(model, theirs, tolerance=1e-4):
    found = model.constants_[["value", "standard_error", "p_value"]]
    np.testing.assert_allclose(found.T, [theirs.params, theirs.bse, theirs.pvalues], tolerance)


def test_a_hill_has_its_effects_its_top_and_its_lack_of_fit():
    coded = pd.concat([factorial([-1, 0, 1], "ab")] * 2, ignore_index=True)
    y = 9 - 3 * (coded.a - 0.2) ** 2 - 2 * (coded.b + 0.5) ** 2 + noise(0.05, 18)
    model = fitted(coded * [5, 20] + [40, -100], y)
    assert [*model.constants_.index] == ["intercept", "a", "b", "a^2", "b^2"]
    theirs = smf.ols("y ~ a + b + I(a**2) + I(b**2)", coded.assign(y=y)).fit()
    assert_alike(model, theirs)
    model.save("m.json")
    findings = load("m.json")._model.formula.findings
    cells = smf.ols("y ~ C(a)*C(b)", coded.assign(y=y)).fit()
    assert findings.tests[0].p_value == pytest.approx(cells.compare_f_test(theirs)[1])
    top = findings.surface.stationary
    assert (top.kind, top.inside, findings.surface.left_out) == ("maximum", True, ["a*b"])
    np.testing.assert_allclose([*top.at.values(), top.value], [41, -110, 9], atol=0.3)
    assert load("m.json").get_params()["kind"] == "quadratic"


def test_an_interaction_keeps_its_factors_and_two_levels_have_no_square():
    X = factorial([-1, 1], "abcd")
    model = fitted(X, 5 * X.a * X.c + noise(0.3, 16))
    assert {"a", "c", "a*c"} <= set(model.constants_.index)
    assert not any("^" in name for name in model.constants_.index)


def test_of_aliased_terms_that_of_the_strong_factors_is_kept_and_the_other_named(caplog):
    X = pd.concat([factorial([-1, 1], "abc")] * 2, ignore_index=True).eval("d = a*b*c")
    model = fitted(X, 4 * X.c + 3 * X.d + 2 * X.c * X.d + noise(0.2, 16))
    assert "c*d" in model.constants_.index
    assert "cannot tell 'a*b' from 'c*d'" in caplog.text


def test_centre_points_show_curvature_but_no_top(caplog):
    X = pd.concat([factorial([-1, 1], "ab"), *[factorial([0], "ab")] * 4], ignore_index=True)
    model = fitted(X, X.a - 3 * X.b**2 + noise(0.1, 8))
    assert "^2' from '" in caplog.text
    assert model._model.formula.findings.surface.stationary is None


def test_a_saturated_design_keeps_what_stands_out():
    X = factorial([-1, 1], "abcd").eval("e = a*b*c*d")
    model = fitted(X, 5 * X.a + 4 * X.b + 3 * X.a * X.b + noise(0.3, 16))
    assert [*model.constants_.index] == ["intercept", *"abcde", "a*b"]


def test_levels_have_effects_that_add_up_to_zero():
    X = pd.DataFrame([*itertools.product("pqr", [-1.0, 1])] * 3, columns=["tool", "x"])
    y = X.tool.map({"p": 1, "q": 2, "r": 6}) * (2 + X.x) + noise(0.1, 18)
    found = fitted(X, y).constants_.value
    assert [*found.index] == ["intercept", "tool[q]", "tool[r]", "x", "tool[q]*x", "tool[r]*x"]
    np.testing.assert_allclose(found, [6, -2, 6, 3, -1, 3], atol=0.1)


def test_too_many_factors_and_classes_are_refused():
    X = np.random.default_rng(0).normal(size=(40, 25))
    with pytest.raises(InputError, match="Ignore some columns"):
        fitted(X, X[:, 0])
    with pytest.raises(InputError, match="has classes"):
        UrysohnTreeClassifier(kind="quadratic").fit(X[:, :2], X[:, 0] > 0)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(2000, 1, 120), "site": rng.choice([*"pqr"], 120)})
    return X, 0.5 * (X.a - 2000) + (X.site == "r"), rng


def test_a_line_has_the_coefficients_of_least_squares_until_it_is_edited(table):
    X, signal, rng = table
    y, weights = rng.normal(signal), rng.integers(1, 4, 120)
    fitted(X, y, "linear", {"sample_weight": weights}).save("m.json")
    model = load("m.json")
    assert [*model.constants_.index] == ["intercept", "a", "site[q]", "site[r]"]
    design = np.column_stack([np.ones(120), X.a, X.site == "q", X.site == "r"])
    assert_alike(model, sm.WLS(y, design, weights).fit())
    assert not hasattr(model.set_function("a", 0), "constants_")


@pytest.mark.parametrize("task", ["poisson", "classes"])
def test_a_link_gives_the_coefficients_of_a_generalised_linear_model(table, task):
    X, signal, rng = table
    if task == "classes":
        y, family = 1 * (rng.random(120) < expit(signal)), sm.families.Binomial()
        model = UrysohnTreeClassifier(kind="linear", random_state=0).fit(X, y)
    else:
        y, family = rng.poisson(np.exp(signal)), sm.families.Poisson()
        model = fitted(X, y, "linear", loss=task)
    design = np.column_stack([np.ones(120), X.a, X.site == "q", X.site == "r"])
    assert_alike(model, sm.GLM(y, design, family).fit(scale="X2", use_t=True), 1e-3)


def test_groups_widen_a_lines_errors_and_twin_inputs_have_none(table):
    X, signal, rng = table
    groups = X.a.rank().to_numpy() // 12
    y = signal + rng.normal(0, 2, 11)[groups.astype(int)]
    plain, grouped = (fitted(X, y, "linear", more).constants_ for more in ({}, {"groups": groups}))
    assert grouped.standard_error.a > 2 * plain.standard_error.a
    twins = fitted(X.assign(b=2 * X.a), y, "linear").constants_.standard_error
    assert twins.isna().tolist() == [False, True, False, False, True]
