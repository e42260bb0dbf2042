"""Parsing, printing and arithmetic, against Python's own parser and finite differences."""

from xml.etree import ElementTree

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from kaurysohn import InputError
from kaurysohn.model.expression.arithmetic import derivatives, evaluate, shares
from kaurysohn.model.expression.nodes import FUNCTIONS, PI, Constant, Variable, call
from kaurysohn.model.expression.parse import parse
from kaurysohn.model.expression.symbolic import to_sympy
from kaurysohn.model.expression.text import as_text, with_numbers
from kaurysohn.model.expression.typeset import LATEX, MATHML, typeset

X = np.random.default_rng(0).uniform(0.2, 0.9, (7, 2))
VALUES = {"a": 0.7, "b": -1.3}
PYTHON = {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "min": np.minimum,
    "max": np.maximum,
}
PYTHON = {name: PYTHON.get(name) or getattr(np, name) for name in [*FUNCTIONS, "pi"]}
ARITIES = FUNCTIONS | dict.fromkeys(["+", "-", "*", "/", "**"], 2) | {"neg": 1}
expressions = st.recursive(
    st.sampled_from([Variable(0), Variable(1), Constant("a"), Constant("b"), PI, 2.0, 0.25, 1e-7]),
    lambda inner: st.sampled_from([*ARITIES, *"+-*/" * 3, "**", "neg"]).flatmap(
        lambda name: st.tuples(*[inner] * ARITIES[name]).map(lambda each: call(name, *each))
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(
    expressions, st.sampled_from([("u", "v"), ("speed (m/s)", "a`b"), ("pi", "sin"), ("1", "x y")])
)
def test_text_reads_back_as_the_same_expression(expression, names):
    assert parse(as_text(expression, names), names) == expression


@settings(max_examples=200)
@given(expressions)
def test_the_text_with_numbers_means_to_python_what_the_expression_does(expression):
    text = as_text(with_numbers(expression, VALUES), ["u", "v"])
    found = evaluate(expression, X, VALUES)
    np.testing.assert_array_equal(evaluate(parse(text, ["u", "v"]), X, {}), found)
    try:
        with np.errstate(all="ignore"):
            expected = eval(text, PYTHON | {"u": X[:, 0], "v": X[:, 1]}) + np.zeros(len(X))
    except (ArithmeticError, TypeError, ValueError):
        return
    known = ~np.isnan(found)
    np.testing.assert_allclose(found[known], expected[known], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("function", ARITIES)
def test_derivatives_and_sympy_agree_with_differences_and_values(function):
    inner = [
        call("*", Constant("a"), Variable(0)),
        call("-", Variable(1), call("/", Constant("b"), 9.0)),
    ]
    expression = call(function, *inner[: ARITIES[function]])
    names = ["a", "b"][: ARITIES[function]]
    found, slopes = derivatives(expression, X, VALUES, names)
    for name, slope in zip(names, slopes.T, strict=True):
        up, down = (
            evaluate(expression, X, VALUES | {name: VALUES[name] + h}) for h in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(slope, (up - down) / 2e-6, rtol=1e-6, atol=1e-9)
    symbolic = to_sympy(expression, ["u", "v"], VALUES).subs(
        zip(sympy.symbols("u v", real=True), X[0], strict=False)
    )
    assert float(symbolic) == pytest.approx(found[0])


@settings(max_examples=150)
@given(expressions)
def test_shares_add_up_to_the_change_from_the_usual_row(expression):
    values = evaluate(expression, X, VALUES)
    if (np.abs(values) < 1e6).all():
        total = shares(expression, X, X[0], VALUES).sum(axis=1)
        np.testing.assert_allclose(total, values - values[0], atol=1e-7)


def test_shares_of_a_product_are_shapley_values():
    found = shares(parse("u*v + u", ["u", "v"]), np.array([[3.0, 5.0]]), np.array([1.0, 1.0]), {})
    np.testing.assert_allclose(found, [[2 * 3 + 2, 4 * 2]])


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("-x^2", "-(x**2)"),
        ("2^3^x", "2**(3**x)"),
        ("x^-2*a", "(x**(-2))*a"),
        ("y = a × x² − ln(π)", "a*x**2 - log(pi)"),
        ("a*T (K)/flow rate + v[t-1]", "a*`T (K)`/'flow rate' + \"v[t-1]\""),
    ],
)
def test_usual_spellings_are_read(text, same):
    names = ["x", "T", "T (K)", "flow rate", "v[t-1]"]
    assert parse(text, names, "y") == parse(same, names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a*exp(-b*t", "character 6.*never closed"),
        ("a*t)", "character 4.*closes nothing"),
        ("2t", r"character 2.*Write \* for a product"),
        ("a*exq(t)", "character 3.*Did you mean 'exp'"),
        ("a(t + 1)", r"write a\*\("),
        ("a*Size (m)", r"Did you mean 'size \(m\)'"),
        ("a*t +", "at its end"),
        ("sin*t", r"as in sin\(x\)"),
        ("1,5*t", "decimals with a point"),
        ("max(t)", "takes 2"),
        ("`tt`", "Did you mean 't'"),
        ("a*y", "is the target"),
        ("t-u", "could be arithmetic"),
        ("1e999", "too large"),
        ("__import__('os').system('x')", "no meaning here"),
        ("t.real", "no meaning here"),
        ("(" * 2000 + "t" + ")" * 2000, "nested over"),
        ("-" * 3000 + "t", "nested over"),
        ("t+" * 2000 + "t", "in a row"),
        ("t" * 10**6, "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_gets_its_place_and_advice(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, ["t", "u", "t-u", "size (m)"], "y")


def test_sympy_is_given_no_tower_of_powers_to_work_out():
    with pytest.raises(InputError, match="Correct its powers"):
        to_sympy(parse("((((2*x)^29)^29)^29)^99999", ["x"]), ["x"], {})


def test_names_stay_text_when_typeset():
    names = ["<script>&$2", r"50% \input{x}", "alpha_1"]
    expression = call("+", call("*", Variable(0), Variable(1)), Variable(2))
    assert "<mtext>&lt;script&gt;&amp;$2</mtext>" in typeset("y", expression, names, MATHML)
    assert r"\text{50\% \textbackslash{}input\{x\}} + \alpha_{1}" in typeset(
        "y", expression, names, LATEX
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*exp(-t/tau)", r"a \, \operatorname{exp}\left(\frac{-t}{\tau}\right)"),
        ("t - (a - b)*2", r"t - \left(a - b\right) \times 2"),
        ("(t/2)^2*(-a)", r"\left(\frac{t}{2}\right)^{2} \, \left(-a\right)"),
        ("(2.5e-7)^t", r"\left(2.5 \times 10^{-7}\right)^{t}"),
    ],
)
def test_typesetting_keeps_the_order_and_the_meaning(text, expected):
    assert typeset("y", parse(text, ["t"]), ["t"], LATEX) == f"y = {expected}"


@settings(max_examples=50)
@given(expressions)
def test_mathml_is_well_formed(expression):
    root = ElementTree.fromstring(typeset("y", expression, ["u_1", "a<b"], MATHML))
    assert all(len(node) == 2 for node in root.iter() if node.tag in ("mfrac", "msup", "msub"))
