"""Sobol indices, slopes, and an input from a reading, against known answers."""

import numpy as np
import pandas as pd
import pytest
from helpers import kau, predicted, refused, write
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

from kaurysohn import InputError, UrysohnFormulaRegressor, UrysohnTreeRegressor, load


def formula(text, X, y, **more):
    return UrysohnFormulaRegressor(formula=text, random_state=0, **more).fit(X, y)


def test_sobol_indices_are_salibs(caplog):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.permutation(np.linspace(-np.pi, np.pi, 600)) for name in "abc"})
    y = np.sin(X.a) + 7 * np.sin(X.b) ** 2 + 0.1 * X.c**4 * np.sin(X.a)
    model = formula("p*sin(a) + q*sin(b)^2 + r*c^4*sin(a)", X, y)
    problem = {"num_vars": 3, "names": [*"abc"], "bounds": [[-np.pi, np.pi]] * 3}
    rows = pd.DataFrame(sampling.sample(problem, 2**14, seed=0), columns=[*"abc"])
    expected = analysis.analyze(problem, model.predict(rows), num_resamples=2, seed=0)
    caplog.clear()
    found, pairs = model.sensitivity(), model.sensitivity(pairs=True)
    assert not caplog.text
    assert found["first"].to_numpy() == pytest.approx(expected["S1"], abs=0.01)
    assert found.total.to_numpy() == pytest.approx(expected["ST"], abs=0.01)
    assert pairs.index[0] == ("a", "c")
    assert pairs.second.to_numpy() == pytest.approx([expected["S2"][0, 2], 0, 0], abs=0.015)


def test_the_intervals_of_sobol_indices_hold_the_exact_ones():
    rng, holds = np.random.default_rng(0), []
    for _ in range(12):
        X = pd.DataFrame(rng.uniform(0, 1, (50, 4)), columns=[*"abcd"])
        found = formula("k*a*b*c*d", X, X.prod(axis=1)).sensitivity()
        # Of a product of independent inputs, the indices follow from their means and variances.
        ratios = X.var(ddof=0) / X.mean() ** 2
        first = ratios / ((1 + ratios).prod() - 1)
        total = first * (1 + ratios).prod() / (1 + ratios)
        holds += [first.between(found.first_lower, found.first_upper)]
        holds += [total.between(found.total_lower, found.total_upper)]
        assert (found.total_upper - found.total_lower).max() < 0.1
    assert np.mean(holds) > 0.88


def test_dependent_inputs_are_named_and_a_constant_has_no_indices(caplog):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.dirichlet([1, 1, 1], 100), columns=[*"abc"])
    tables = {
        "a + b + c = 1": X,
        "'a' and 'b' were correlated": X.assign(b=X.a + 0.3 * X.b, c=rng.random(100)),
    }
    for words, table in tables.items():
        UrysohnTreeRegressor(kind="linear").fit(table, table.a).sensitivity()
        assert words in caplog.text
    line = UrysohnTreeRegressor(kind="linear").fit(X, X.a)
    line.partial_fit(X, X.a).sensitivity()
    assert "does not record" in caplog.text
    assert not UrysohnTreeRegressor(kind="linear").fit(X, np.ones(100)).sensitivity().any(axis=None)


def test_the_gradient_is_near_the_true_one_with_rules_and_over_decades():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": 10 ** rng.uniform(-3, 1, 1500), "heat": rng.uniform(0, 2, 1500)})
    y = np.log(X.dose) + X.heat**2
    true = np.c_[1 / X.dose, 2 * X.heat]
    smooth = UrysohnTreeRegressor(random_state=0).fit(X, y)
    assert np.median(np.abs(smooth.gradient(X) / true - 1), axis=0).max() < 0.05
    line = UrysohnTreeRegressor(kind="linear").fit(X, 3 * X.heat)
    assert line.gradient(X)[:, 1] == pytest.approx(3, rel=0.01)
    assert line.gradient(X[:1].assign(heat=9))[0, 1] == 0
    assert np.isnan(line.gradient(X[:1].assign(heat=np.nan))[0]).tolist() == [False, True]
    stairs = UrysohnTreeRegressor(random_state=0).fit(X, np.floor(8 * X.heat) / 8)
    assert len(stairs._model.parts) > 1
    assert stairs.gradient(X)[:, 1].mean() == pytest.approx(1, abs=0.1)


def test_the_command_gives_slopes_of_totals_for_each_target():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(60), "site": [*"ab"] * 30, "time": rng.uniform(1, 3, 60)})
    write(table.assign(up=table.time * (1 + 2 * table.x), down=table.time * (5 - table.x)))
    flags = "--target up,down --exposure time --kind kriging -o m.json"
    kau("fit", "table.csv", *flags.split())
    found = predicted("m.json", "table.csv", "--gradient")
    assert list(found.columns[2:]) == ["gradient_up_x", "gradient_down_x"]
    expected = np.outer(table.time, [2, -1])
    assert found.iloc[:, 2:].to_numpy() == pytest.approx(expected, rel=0.01)
    assert load("m.json").gradient(table)[:, :, 0] == pytest.approx(expected, rel=0.01)
    assert "has 2" in refused("predict", "m.json", "table.csv", "--solve", "x")
    assert "not a number that" in refused("predict", "m.json", "table.csv", "--solve", "site")
    write(table.assign(down=table.time * 4.5).drop(columns="x"), "new.csv")
    assert predicted("m.json", "new.csv", "--solve", "x").x.to_numpy() == pytest.approx(
        0.5, abs=0.01
    )


def test_intervals_of_a_calibration_hold_their_level():
    rng, holds = np.random.default_rng(0), []
    X = pd.DataFrame({"conc": np.repeat([0.1, 0.3, 1, 3, 10, 30], 3)})

    def reading(conc):
        return 2.4 * conc / (3 + conc) + rng.normal(0, 0.02, len(conc))

    for _ in range(25):
        model = formula("top*conc/(half + conc)", X, reading(X.conc), start={"top": 2, "half": 2})
        true = 10 ** rng.uniform(-0.5, 1, 40)
        _, lower, upper = model.solve(None, reading(true), "conc", level=0.9)
        holds.append((lower <= true) & (true <= upper))
    assert np.mean(holds) == pytest.approx(0.9, abs=0.04)


def test_a_reading_with_no_answer_or_several_gets_a_blank_and_a_notice(caplog):
    X = pd.DataFrame({"x": np.linspace(-1, 3, 21)})
    model = formula("a*x^2", X, X.x**2)
    found = model.solve(X[:5], [4, 9, 0.25, -1, np.nan], "x")
    assert found == pytest.approx([2, 3, np.nan, np.nan, np.nan], nan_ok=True)
    assert "1 of 5 readings are met by no 'x'" in caplog.text
    assert "1 of 5 readings are met by several" in caplog.text
    # The sign also changes across the pole.
    pole = formula("a/(x - 0.33)", X, 1 / (X.x - 0.33))
    assert pole.solve(None, [2, 0], 0) == pytest.approx([0.83, np.nan], nan_ok=True)
    with pytest.raises(InputError, match="no column 'z'"):
        model.solve(None, [1], "z")


def test_an_interval_that_the_curve_does_not_close_is_infinite(caplog):
    x = np.repeat(np.linspace(0, 10, 11), 3)
    noise = np.random.default_rng(0).normal(0, 0.02, 33)
    model = formula("a*(1 - exp(-x/b))", pd.DataFrame({"x": x}), 1 - np.exp(-x / 2) + noise)
    [value], [lower], [upper] = model.solve(None, [0.97], "x", level=0.95)
    assert lower < value < upper == np.inf
    assert "given as infinite" in caplog.text
