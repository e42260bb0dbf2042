"""The errors, intervals and tests of a given formula, against statsmodels, SciPy and textbooks."""

import itertools

import intervals
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, optimize, stats

from kaurysohn import InputError, UrysohnFormulaRegressor, load

# Treloar's enzyme, as in Bates and Watts.
ENZYME = pd.DataFrame(
    {
        "s": np.tile(np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2), 2)[:23],
        "state": ["treated"] * 12 + ["plain"] * 11,
    }
)
RATES = np.array([76, 47, 97, 107, 123, 139, 159, 152, 191, 201, 207, 200, 67, 51, 84, 86, 98,
                  115, 131, 124, 144, 158, 160.0])  # fmt: skip
X = pd.DataFrame({"x": np.linspace(0, 4, 20)})


def fitted(formula, X, y, per_row={}, **options):  # noqa: B006
    return UrysohnFormulaRegressor(formula=formula, random_state=0, **options).fit(X, y, **per_row)


def noise(size, rows=20, seed=0):
    return np.random.default_rng(seed).normal(0, size, rows)


def ends(model, name):
    return model.constants_.loc[name, ["lower", "upper"]].to_numpy(float)


def test_a_line_has_the_intervals_band_and_criterion_of_statsmodels():
    y, new = 1 + 2 * X.x + noise(1), pd.DataFrame({"x": [1.0, 9]})
    model, theirs = fitted("a + b*x", X, y - 9), sm.OLS(y - 9, sm.add_constant(X)).fit()
    np.testing.assert_allclose(model.constants_[["lower", "upper"]], theirs.conf_int(), 1e-6)
    frame = theirs.get_prediction(sm.add_constant(new)).summary_frame().to_numpy().T
    np.testing.assert_allclose(model.predict_band(new), frame[2:4], 1e-4)
    np.testing.assert_allclose(model.predict_interval(new, 0.95), frame[4:], 1e-4)
    assert model.aicc_ == pytest.approx(sm.tools.eval_measures.aicc(theirs.llf, 20, 3))


@pytest.mark.parametrize(
    ("errors", "family"),
    [("relative", sm.families.Gamma(sm.families.links.Log())), ("counts", sm.families.Poisson())],
)
def test_growing_errors_are_those_of_a_generalised_linear_model(errors, family):
    means, rng = np.exp(1.5 + 1.2 * X.x), np.random.default_rng(0)
    y = rng.poisson(means) if errors == "counts" else rng.normal(means, 0.15 * means)
    theirs = sm.GLM(y, sm.add_constant(X), family).fit(scale="X2")
    model = fitted("exp(a + b*x)", X, y, errors=errors)
    np.testing.assert_allclose(model.constants_.value, theirs.params, 1e-4)
    np.testing.assert_allclose(model.constants_.standard_error, theirs.bse, 1e-3)
    assert model.errors_ == errors


def test_noise_that_grows_is_named_or_chosen_and_even_noise_is_left_alone(caplog):
    means = np.exp(1.8 * X.x)
    y = means * (1 + noise(0.1))
    assert fitted("a*exp(b*x)", X, y).predict_interval(X)[0].min() == 0
    assert "--errors relative" in caplog.text
    caplog.clear()
    assert fitted("a*exp(b*x)", X, y, errors="auto").errors_ == "relative"
    assert fitted("a*exp(b*x)", X, means + noise(3), errors="auto").errors_ == "absolute"
    assert "--errors" not in caplog.text


def test_groups_get_the_errors_and_freedom_of_bell_and_mccaffrey():
    groups = np.repeat(np.arange(5), [2, 3, 4, 5, 6])
    y, design = X.x + noise(2, 5)[groups] + noise(0.5, seed=1), sm.add_constant(X).to_numpy()
    model = fitted("a + b*x", X, y, {"groups": groups})
    inverse = np.linalg.pinv(design)
    leaves = np.eye(20) - design @ inverse
    columns = []
    for rows in (groups == group for group in range(5)):
        correction = np.linalg.inv(linalg.sqrtm(leaves[np.ix_(rows, rows)]))
        columns.append(leaves[:, rows] @ correction @ inverse[1, rows])
    error = np.linalg.norm(np.array(columns) @ y)
    eigenvalues = np.linalg.eigvalsh(np.array(columns) @ np.transpose(columns))
    reach = error * stats.t.ppf(0.975, eigenvalues.sum() ** 2 / (eigenvalues**2).sum())
    assert model.constants_.standard_error.b == pytest.approx(error)
    assert np.ptp(ends(model, "b")) == pytest.approx(2 * reach)


def test_with_groups_the_test_of_levels_is_that_of_their_means(caplog):
    animal = np.repeat(np.arange(8), 3)
    frame = pd.DataFrame({"diet": np.array(["a", "b"])[animal % 2], "animal": animal})
    y = 1.0 * (animal % 2) + noise(1, 8)[animal] + noise(0.1, 24, 1)
    model = fitted("mean[diet]", frame[["diet"]], y, {"groups": animal})
    means = y.reshape(8, 3).mean(axis=1)
    assert model.tests_.p_value["mean[diet]"] == pytest.approx(
        stats.ttest_ind(means[::2], means[1::2]).pvalue
    )
    assert "Only one group" not in caplog.text
    own = fitted("mean[animal]", frame[["animal"]], y, {"groups": animal}, symbolic=["animal"])
    assert "Only one group tells 'mean[0]'" in caplog.text
    assert own.constants_.standard_error.between(0.03, 0.1).all()


@pytest.mark.parametrize("X", [X, X.round()], ids=["distinct", "replicated"])
@pytest.mark.parametrize("per_row", [{}, {"sigma": 0.5}])
def test_copies_of_rows_add_no_certainty(per_row, X):
    y = 3 * np.exp(-X.x) + noise(0.5)
    once = fitted("a*exp(-k*x)", X, y, per_row)
    thrice = fitted("a*exp(-k*x)", pd.concat([X] * 3), np.tile(y, 3), per_row)
    pd.testing.assert_frame_equal(once.constants_, thrice.constants_, rtol=1e-3)


def profile_ends(model, loss_with, name):
    """By brute force, from the loss with one quantity held."""
    value, freedom = model.constants_.value[name], model._formula.findings.degrees_of_freedom
    limit = loss_with(value) * (1 + stats.f.ppf(0.95, 1, freedom) / freedom)
    return [
        optimize.brentq(lambda v: loss_with(v) - limit, value, value * far) for far in (0.05, 20)
    ]


def test_profile_intervals_are_those_of_a_brute_force_search():
    s, y = ENZYME.s[:12].to_numpy(), RATES[:12] + noise(20, 12)
    derived = {"twice": "2*K", "slope": "top/K"}
    model = fitted("top*s/(K + s)", ENZYME[["s"]][:12], y, derived=derived)

    def with_k(k):
        return np.linalg.lstsq((s / (k + s))[:, None], y)[1][0]

    def with_slope(slope):
        def loss(log_k):
            return np.sum((slope * s / (1 + s / np.exp(log_k)) - y) ** 2)

        return optimize.minimize_scalar(loss, bounds=(-10, 5)).fun

    np.testing.assert_allclose(ends(model, "K"), profile_ends(model, with_k, "K"), 5e-3)
    np.testing.assert_allclose(ends(model, "twice"), 2 * ends(model, "K"), 5e-3)
    np.testing.assert_allclose(ends(model, "slope"), profile_ends(model, with_slope, "slope"), 5e-3)


def test_a_curve_that_never_levels_off_has_an_open_end():
    model = fitted("top*x/(K + x)", X, 50 * X.x / (30 + X.x) + noise(0.3))
    model.save("m.json")
    for name in ("top", "K"):
        lower, upper = ends(load("m.json"), name)
        assert 0 < lower < model.constants_.value[name] < upper == np.inf


@pytest.mark.parametrize("rate", [0.33, 0.1, -0.3])
def test_calendar_years_give_what_years_from_the_first_do(rate):
    years = pd.DataFrame({"x": np.arange(15.0)})
    y = 80 * np.exp(rate * years.x)
    y += noise(0.01 * y.mean(), 15)
    near, far = (fitted("a*exp(b*x)", years + first, y) for first in (0, 2000))
    pd.testing.assert_series_equal(near.constants_.loc["b"], far.constants_.loc["b"], rtol=1e-3)
    np.testing.assert_allclose(near.predict_band(years), far.predict_band(years + 2000), 1e-3)
    decades = np.log(ends(far, "a") / far.constants_.value.a)
    np.testing.assert_allclose(decades[::-1] / -2010, ends(far, "b") - far.constants_.value.b, 0.05)


@pytest.mark.parametrize("rate", [0.5, -0.5, -2])
def test_a_factor_that_no_float_holds_is_refused_with_advice_that_works(rate):
    years = pd.DataFrame({"year": 2000 + np.arange(12.0)})
    y = np.exp(rate * (years.year - 2000)) * (1 + noise(0.01, 12))
    with pytest.raises(InputError, match=r"as in a\*exp\(b\*\(year - 2000\)\)"):
        fitted("a*exp(b*year)", years, y)
    assert fitted("a*exp(b*(year - 2000))", years, y).constants_.value.b == pytest.approx(
        rate, 0.05
    )


def test_bounds_give_scipys_minimum_and_end_the_interval():
    y = 5 * np.exp(-X.x) - 0.1 + noise(0.1)
    theirs = optimize.curve_fit(
        lambda x, a, k, c: a * np.exp(-k * x) + c, X.x, y, [5, 1, 0.1], bounds=(0, np.inf)
    )[0]
    model = fitted("a*exp(-k*x) + c", X, y, bounds={"c": (0, np.inf)})
    np.testing.assert_allclose(model.constants_.value, theirs, atol=1e-4)
    assert model.constants_.value.c == ends(model, "c")[0] == 0 < ends(model, "c")[1]


@pytest.mark.parametrize("order", [("p", "q"), ("q", "p")])
def test_bounds_choose_among_equal_minima(order):
    y = 6 * np.exp(-5 * X.x) + 4 * np.exp(-0.4 * X.x)
    bounds = dict(zip(order, [(2, None), (0, 2)], strict=True))
    found = fitted("a*exp(-p*x) + b*exp(-q*x)", X, y, bounds=bounds).constants_.value
    np.testing.assert_allclose(found[[*order]], [5, 0.4], 1e-5)


def test_the_enzyme_has_its_published_constants_and_tests():
    derived = {"gain": "top[treated] - top['plain']", "share": "gain/top[plain]"}
    shared = fitted("top[state]*s/(K + s)", ENZYME, RATES, derived=derived)
    assert [*shared.constants_.index] == ["top[treated]", "top[plain]", "K", "gain", "share"]
    np.testing.assert_allclose(shared.constants_.value[:4], [208.63, 166.6, 0.05797, 42.03], 2e-4)
    np.testing.assert_allclose(shared.constants_.standard_error[2:4], [0.00591, 6.27], 1e-3)
    apart = fitted("top[state]*s/(K[state] + s)", ENZYME, RATES, start={"K": 0.1})
    np.testing.assert_allclose(apart.constants_.value, [212.68, 160.28, 0.06412, 0.04771], 2e-4)
    # Their sums of squares are 2,241, 2,055 and, of the replicates, 1,094.
    assert apart.tests_.statistic["K[state]"] == pytest.approx(186 / (2055 / 19), 0.01)
    lack = shared.tests_.loc["lack of fit"]
    assert lack.p_value == pytest.approx(stats.f.sf((2241 - 1094) / 9 / (1094 / 11), 9, 11), 0.01)
    wrong = fitted("a[state] + b*s", ENZYME, RATES)
    assert wrong.tests_.p_value["lack of fit"] < 0.001
    assert shared.aicc_ < apart.aicc_ < wrong.aicc_


def test_levels_whose_constants_lie_decades_apart_are_all_found():
    halves = {"b": 0.01, "c": 30.0, "a": 1.0, "d": 0.1}
    frame = pd.DataFrame(
        itertools.product(halves, np.geomspace(1e-3, 300, 7)), columns=["drug", "x"]
    )
    y = 100 / (1 + (frame.drug.map(halves) / frame.x) ** 1.3) + noise(1, 28)
    found = fitted("top/(1 + (half[drug]/x)^hill)", frame, y).constants_.value
    np.testing.assert_allclose(found[1:5], [*halves.values()], 0.15)


def test_a_formula_by_level_reads_back_and_an_unknown_level_is_a_blank():
    frame = ENZYME.replace({"treated": "a]=`b", "plain": "no drug"})
    model = fitted("top[state]*s/(K + s)", frame, RATES)
    np.testing.assert_allclose(
        fitted(model.formula_, frame, RATES).predict(frame), model.predict(frame)
    )
    model.save("m.json")
    pd.testing.assert_frame_equal(load("m.json").constants_, model.constants_)
    np.testing.assert_array_equal(load("m.json").predict_band(frame), model.predict_band(frame))
    assert np.isnan(model.predict(frame.assign(state="other"))).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a[stat]*s", {}, "Did you mean 'state'"),
        ("a[s]", {}, "--symbolic s"),
        ("a[state]*s", {"ignore": ["state"]}, "It was left out"),
        ("a*s + state", {}, r"write a\[state\]"),
        ("a*[state=treatd]", {}, "Did you mean 'treated'"),
        ("a*s", {"bounds": {"b": (0, 1)}}, "bounds: the formula has no constant 'b'"),
        ("a*s", {"bounds": {"a": (1, 1)}}, "write it as a number"),
        ("a*s", {"bounds": {"a": (0, 1)}, "start": {"a": 2}}, "outside its bounds"),
        ("a*s", {"derived": {"d": "a*s"}}, "derived, for 'd': the formula has no constant 's'"),
        ("a*s", {"derived": {"a": "2*a"}}, "a constant of that name"),
        ("a*s", {"derived": {"d": "2a"}}, "derived, for 'd': The formula, character 2"),
        ("a*s", {"errors": "percent"}, "'relative'"),
        (None, {"bounds": {"a": (0, 1)}}, "for the constants of a given formula"),
        ("a*s" + "^1" * 22, {}, "nested"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(InputError, match=message):
        fitted(formula, ENZYME, RATES, **options)


def test_exact_is_judged_by_the_spread_and_by_the_settings():
    def is_exact(X, y):
        return fitted("a + b*x + c*x^2", X, y)._formula.findings.exact

    assert is_exact(X, 1e10 + X.x)
    assert not is_exact(X, 1e10 + X.x + noise(0.1))
    assert not is_exact(X.round() % 3, np.exp(X.x.round() % 3))


def test_a_law_with_no_constant_is_tested_and_has_intervals():
    model = fitted("3*x", X, 3 * X.x + noise(0.1))
    model.save("m.json")
    assert load("m.json").constants_.empty
    assert 0.1 < np.ptp(load("m.json").predict_interval(X[9:10])) < 0.5


@pytest.mark.parametrize("name", ["eight groups", "proportional noise"])
def test_intervals_hold_in_simulated_experiments(name):
    assert intervals.coverage(name, 40).min() > 0.8
