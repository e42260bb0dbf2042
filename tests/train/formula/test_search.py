"""The search finds known laws, and says what its result is worth."""

import numpy as np
import pandas as pd
import pytest
import sympy
from sklearn.datasets import make_regression
from sklearn.preprocessing import scale

from kaurysohn import InputError, UrysohnFormulaRegressor

REAL = {name: sympy.Symbol(name, real=True) for name in "uvwfc"}


def searched(X, y, effort=0.3, **more):
    arguments = {key: more.pop(key) for key in ("sigma",) if key in more}
    return UrysohnFormulaRegressor(effort=effort, random_state=0, **more).fit(X, y, **arguments)


def table(low, high, rows=300, seed=0, names="uvw"):
    return pd.DataFrame(
        np.random.default_rng(seed).uniform(low, high, (rows, len(names))), columns=[*names]
    )


def noise(rows, size):
    return np.random.default_rng(1).normal(0, size, rows)


@pytest.mark.parametrize(
    ("law", "low", "high"),
    [
        ("3*u**2/(4*pi*sqrt(v))", 1, 5),
        ("u*v/(u + v)", 1, 5),
        ("u*exp(-1.7*v/w)", 1, 3),
        ("u**3 - 2*u*v + 0.4", -2, 2),
        ("u*sin(v)", -3, 3),
        ("1/(1 + u**2 + v**2)", -2, 2),
        ("2.5*u**1.37", 0, 9),
    ],
)
def test_an_exact_law_is_found_and_holds_outside_the_training_range(law, low, high):
    function = sympy.lambdify(sympy.symbols("u v w"), sympy.sympify(law))
    X, new = table(low, high).round(1), table(high, 3 * high, seed=1)
    model = searched(X, function(*X.T.values), effort=1)
    np.testing.assert_allclose(model.predict(new), function(*new.T.values), rtol=1e-8)
    assert model.to_sympy().free_symbols == sympy.sympify(law, REAL).free_symbols
    assert sympy.count_ops(model.to_sympy()) <= sympy.count_ops(sympy.sympify(law)) + 3


def test_round_numbers_are_named_and_others_keep_their_digits():
    X = table(1, 5)
    assert searched(X, 4 * np.pi * X.u**3 / 3).formula_ == "4*pi*u**3/3"
    assert searched(X, 9.80665 * X.u * X.v).formula_ == "9.80665*u*v"
    near = searched(X, 2.02 * X.u + noise(300, 0.02))
    assert near.constants_.lower["c1"] < 2.02 < near.constants_.upper["c1"] < 2.03


def test_twenty_decades_choose_relative_errors_and_even_noise_absolute_ones():
    X = 10 ** table(-10, 10)
    y = 3e-7 * X.u / X.v**0.5 * np.exp(noise(300, 0.05))
    model = searched(X, y, effort=0.1)
    assert (model.errors_, model.formula_[model.formula_.index("*") :]) == (
        "relative",
        "*u/sqrt(v)",
    )
    lower, upper = model.predict_interval(X)
    for is_small in (y < y.median(), y >= y.median()):
        assert 0.8 < ((lower < y) & (y < upper))[is_small].mean() < 0.98
    X = table(1, 5)
    assert searched(X, X.u * X.v + noise(300, 0.3), effort=0.1).errors_ == "absolute"


def test_the_seed_alone_decides_and_the_text_is_the_model():
    X = table(1, 3).set_axis(["flow rate", "T (K)", "c1"], axis=1)
    y = np.tanh(X.iloc[:, 0]) * X.iloc[:, 1] ** 1.3 + noise(300, 0.05)
    one, two = (searched(X, y, effort=0.06, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.formulas_, two.formulas_)
    np.testing.assert_allclose(
        X.eval(one.formula_.replace("pi", repr(np.pi))), one.predict(X), rtol=1e-13
    )
    listed = one.formulas_
    assert listed.formula[listed.chosen].tolist() == [one.formula_]
    assert listed["size"].is_monotonic_increasing
    assert listed.held_out.iloc[-1] < listed.held_out[0] / 5
    assert "c1" not in one.constants_.index


def test_noise_gives_a_constant_and_a_rough_target_is_called_an_approximation(caplog):
    X = table(0, 1, 600)
    assert not searched(X, 3 + noise(600, 1), effort=0.1).to_sympy().free_symbols
    assert "approximation" not in caplog.text
    steps = np.random.default_rng(2).normal(size=(2, 9))
    searched(X, steps[0][(X.u * 9).astype(int)] + steps[1][(X.v * 9).astype(int)], effort=0.05)
    assert "an approximation, and not a law" in caplog.text


def test_the_shortest_search_finds_a_line_among_idle_inputs_with_any_seed():
    X, y = make_regression(200, 10, n_informative=1, noise=20, random_state=42)
    X, y = scale(X), scale(y)
    for seed in range(8):
        assert UrysohnFormulaRegressor(effort=0.01, random_state=seed).fit(X, y).score(X, y) > 0.75


def test_a_pole_is_offered_only_if_it_fits_exactly(caplog):
    X = pd.DataFrame({"u": np.r_[np.linspace(-1, -0.2, 40), np.linspace(0.2, 1, 40)]})
    between = pd.DataFrame({"u": np.linspace(-1, 1, 20001)})
    assert np.abs(searched(X, 1 / X.u + noise(80, 0.1), effort=0.1).predict(between)).max() < 400
    assert searched(X, 1 / X.u).formula_ == "1/u"
    assert "has a pole" in caplog.text


def test_a_long_table_is_searched_on_a_sample_and_fitted_on_all_of_it():
    X = table(1, 5, 60_000, names="u")
    y = 1.37 * X.u**2 + noise(60_000, 1)
    found = searched(X, y, effort=0.05).constants_.loc["c1"]
    assert found.value == pytest.approx(X.u**2 @ y / (X.u**4).sum(), abs=1e-3)
    assert found.standard_error == pytest.approx((X.u**4).sum() ** -0.5, rel=0.02)


def test_of_many_inputs_the_strongest_are_searched(caplog):
    X = np.random.default_rng(0).uniform(1, 3, (300, 30))
    assert searched(X, X[:, 17] / X[:, 28] ** 2).formula_ == "x17/x28**2"
    assert "left out those that matter least" in caplog.text


@pytest.mark.parametrize("rows", [1, 2, 3, 6])
def test_a_few_rows_give_a_formula(rows):
    X = table(1, 9, rows, names="u")
    model = searched(X, 365.25 * X.u**1.5, effort=0.05)
    assert model.formula_ == "365.25*u**(3/2)" or (rows < 3 and not model.to_sympy().free_symbols)


def test_units_guide_the_search_and_name_the_unit_of_a_constant():
    X = table(1, 3, names=["m", "k", "h"])
    units = {"m": "kg", "k": "N/m", "h": "m"}
    model = searched(X, 9.81 * X.m * X.h, units=units, target_unit="J")
    assert (model.formula_, model.constants_.unit.tolist()) == ("9.81*m*h", ["J/(kg*m)"])
    X = table(1, 3, names=["f", "u", "c"])
    y = X.f * X.c / (X.c + X.u) + noise(300, 0.01)
    model = searched(X, y, effort=0.2, units={"f": "Hz", "u": "m/s", "c": "m/s"}, target_unit="Hz")
    assert sympy.simplify(model.to_sympy() - sympy.sympify("f*c/(c + u)", REAL)) == 0
    for unit, message in (
        ({"f": "Hz"}, "'u', 'c', 'y' has none"),
        (units | {"m": "9**9**9**9"}, "no column"),
    ):
        with pytest.raises(InputError, match=message):
            searched(X, y, units=unit)
    for text in ("furlongs per", "9**9**9**9", "m/"):
        with pytest.raises(InputError, match="not a known unit"):
            searched(X, y, units=dict.fromkeys(X, text), target_unit="1")


def test_what_a_formula_cannot_take_is_named_with_what_to_do(caplog):
    X = table(1, 3, 40)
    with pytest.raises(InputError, match=r"'site' has symbols.*--ignore site.*'compact'"):
        searched(X.assign(site=["a", "b"] * 20), X.u)
    with pytest.raises(InputError, match="most often 'w'"):
        searched(X.assign(w=X.w.where(X.index < 5)), X.u)
    with pytest.raises(InputError, match="one target"):
        searched(X, X[["u", "v"]])
    with pytest.raises(InputError, match="needs Numba"):
        searched(X, X.u, engine="numpy")
    model = searched(holed := X.assign(u=X.u.mask(X.index < 3)), X.u * X.v)
    assert "3 row(s) with a blank" in caplog.text
    assert np.isnan(model.predict(holed)).tolist() == [True] * 3 + [False] * 37
    assert "gets a blank prediction: 'u' in 3" in caplog.text


def test_inputs_far_from_zero_give_a_line_and_an_exponential():
    X = table(0, 50, 60, names="u")
    model = searched(X + 1e9, 3 * X.u + noise(60, 0.5), effort=0.5)
    new = np.array([-100, 200.0])
    np.testing.assert_allclose(model.predict(pd.DataFrame({"u": new + 1e9})), 3 * new, rtol=0.01)
    growth = searched(X + 1970, np.exp(0.03 * X.u + noise(60, 0.02)), effort=0.5)
    assert growth.predict(pd.DataFrame({"u": [2120]})) == pytest.approx(np.exp(4.5), rel=0.08)


def test_an_exponential_of_over_a_hundred_decades_is_found():
    X = 10 ** table(0, 1.25)
    y = X.u * np.exp(X.v * X.w)
    assert y.max() > 1e110
    assert searched(X, y, effort=1).formula_ == "u*exp(v*w)"
