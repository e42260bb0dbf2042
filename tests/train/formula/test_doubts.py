"""Poles, swings and units: what a formula must be warned of, and a search must not offer."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from kaurysohn import InputError, UrysohnFormulaRegressor
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.enclosure import enclosure
from kaurysohn.model.expression.nodes import FUNCTIONS
from kaurysohn.model.expression.parse import parse
from kaurysohn.train.formula.least_squares import Finalist, Observations
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.search.finalists import FormulaSearch

TEXTS = [f"{name}({', '.join(['u - v', 'u'][:count])})" for name, count in FUNCTIONS.items()]
TEXTS += ["u*v - u", "u/v", "u^2", "u^3", "u^-2", "u^v", "-u^0.5", "pi*u"]


def poles(inputs=2, rows=40):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 5, (rows, inputs))
    return Poles(Observations(x, x[:, 0], np.ones(rows)), [*range(inputs)], rng)


def searched(X, y, effort=0.1):
    return UrysohnFormulaRegressor(effort=effort, random_state=0).fit(X, y)


@given(st.sampled_from(TEXTS), st.integers(0, 10**6))
def test_an_enclosure_holds_every_value_in_its_box(text, seed):
    rng, expression = np.random.default_rng(seed), parse(text, ["u", "v"])
    low = rng.uniform(-4, 4, (1, 2))
    high = low + rng.exponential(1, (1, 2))
    values = evaluate(expression, rng.uniform(low, high, (300, 2)), {})
    least, most = enclosure(expression, low, high, {})
    assert not ((values < least - 1e-9) | (values > most + 1e-9)).any()


@pytest.mark.parametrize(
    ("text", "has_one"),
    [
        ("u + 1e-9/(u^2 - 6.0001*u + 9.0003)", True),
        ("u + 1e-9/(u - 3.3)^2", True),
        ("u + 1e-9/((u - 3)^2 + (v - 2)^2 - 1e-8)", True),
        ("u + sqrt((u - 3)^2 + (v - 2)^2 - 1e-7)", True),
        ("u + 1e-7*tan(u/2)", True),
        ("u + 0.01/(u^2 - 6*u + 9.01)", False),
        ("u + sin(u - 3)/(u - 3)", False),
        ("u + sqrt((u - 3)^2 + (v - 2)^2)", False),
    ],
)
def test_a_pole_is_found_however_narrow(text, has_one):
    assert poles().are_in(parse(text, ["u", "v"]), {}) == has_one


def test_a_fast_wave_swings_between_rows_and_a_slow_one_does_not():
    swings = [poles(1, 10).swings(parse(f"2*sin({rate}*u)", ["u"]), {}) for rate in (1, 20)]
    assert swings == [False, True]


def test_a_designed_experiment_gets_its_surface():
    X = pd.DataFrame(itertools.product([-1.0, 1], repeat=4), columns=[*"abcd"])
    truth = 50 + 9 * X.a - 6 * X.b + 5 * X.d + 8 * X.a * X.b - 7 * X.b * X.d
    model = searched(X, truth + np.random.default_rng(0).normal(0, 3, 16), 0.03)
    assert np.sqrt(np.mean((model.predict(X) - truth) ** 2)) < 3


def test_on_few_rows_the_printed_error_is_that_of_searches_that_never_saw_the_row(monkeypatch):
    def by_heart(search, *_):
        """A polynomial through the very rows that it is given."""
        powers = np.polyfit(search.rows.x[:, 0], search.rows.y, len(search.rows) - 1)[::-1]
        text = " + ".join(f"({factor})*u^{power}" for power, factor in enumerate(powers))
        return [Finalist(parse(f"{text} + c", ["u"]), {"c": 0.0})]

    monkeypatch.setattr(FormulaSearch, "finalists", by_heart)
    monkeypatch.setattr(Observations, "are_met_exactly", lambda *_: False)
    model = searched(np.linspace(-1, 1, 6)[:, None], np.random.default_rng(0).normal(size=6))
    assert model.formulas_.held_out.item() < 1e-6
    assert model.held_out_["model"] > model.held_out_["constant"]


def test_a_damped_wave_of_many_cycles_is_found():
    t = np.random.default_rng(0).uniform(0, 60, 500)
    y = 3 + 5 * np.exp(-t / 25) * np.sin(9.3 * t) + np.random.default_rng(1).normal(0, 0.1, 500)
    assert searched(t[:, None], y).held_out_["model"] < 0.12


def test_a_tiny_smooth_bias_does_not_lengthen_a_law():
    x = np.linspace(1, 3, 300)
    assert searched(x[:, None], 2.7 * x**2 + 1e-5 * np.abs(x - 2) ** 2.5).n_parameters_ == 1


def test_the_bias_of_a_numerical_derivative_leaves_a_pendulum_its_three_constants():
    def slopes(_, state):
        return [state[1], -2 * np.sin(state[0]) - 0.13 * state[1]]

    time = np.arange(0, 20, 0.02)
    path = solve_ivp(slopes, (0, 20), [2.5, 0], t_eval=time, rtol=1e-10, atol=1e-10).y.T
    model = searched(path[1:-1], np.gradient(path[:, 1], time)[1:-1])
    np.testing.assert_allclose(model.predict([[1, 1]]), slopes(0, [1, 1])[1], rtol=1e-3)
    assert model.n_parameters_ <= 3


def with_units(formula, units, target, **more):
    X = pd.DataFrame({"p": np.linspace(1, 3, 12), "q": np.geomspace(1, 2, 12)})
    model = UrysohnFormulaRegressor(formula=formula, units=units, target_unit=target, **more)
    return model.fit(X, X.p + X.q**3).constants_.unit.to_dict()


@pytest.mark.parametrize(
    ("unit", "of_slope"),
    [("dB/km", "dB/(Hz*km)"), ("(m/s)^2/K^2", "m^2/(Hz*s^2*K^2)"), ("s/m^0.333", "s/(Hz*m^0.333)"),
     ("m²", "m^2/Hz"), ("V/Hz**(1/2)", "V/Hz^1.5"), ("dBm", "dBm/Hz")],
)  # fmt: skip
def test_ordinary_units_are_read(unit, of_slope):
    assert with_units("a*p + b", {"p": "Hz"}, unit)["a"] == of_slope


@pytest.mark.parametrize(
    "unit", ["9^(99*99*99)", "m^9^9^9", "9⁹⁹⁹⁹⁹⁹⁹⁹", "((9^99)^99)^99", "m^9e9"]
)
def test_a_huge_power_is_refused(unit):
    with pytest.raises(InputError, match="not a known unit"):
        with_units("a*p", {"p": unit}, "m")


def test_a_derived_quantity_has_its_unit():
    derived = {"half": "log(2)/k"}
    assert with_units("a*exp(k*p)", {"p": "min"}, "V", derived=derived)["half"] == "min"


@pytest.mark.parametrize(
    ("formula", "units", "is_noticed"),
    [
        ("a*(p + q)", ("m", "km"), True),
        ("a*(p + 1000*q)", ("m", "km"), False),
        ("p + a*q", ("m", "km"), False),
        ("a*p*sin(2*q)", ("m", "deg"), True),
        ("a*p*sin(2*q*pi/180)", ("m", "deg"), False),
        ("a*p*sin(q)", ("m", "rad"), False),
    ],
)
def test_a_missing_conversion_gets_a_notice(formula, units, is_noticed, caplog):
    with_units(formula, dict(zip("pq", units, strict=True)), "m")
    assert ("without converting" in caplog.text) == is_noticed
