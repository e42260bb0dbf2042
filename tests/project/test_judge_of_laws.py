"""The benchmark of known laws must not count a wrong formula as strictly recovered."""

import numpy as np
import pytest
import sympy
from laws import Law, is_recovered

RANGE = {"low": 1, "high": 5, "scale": "linear", "sign": "+", "integer": False}
LAW = Law(0, "a ratio", "a*b/c", [RANGE | {"name": name} for name in "abc"], True)


@pytest.mark.parametrize(
    ("text", "verdicts"),
    [
        ("1.01*x0*x1/x2", [True, True]),
        ("1.1*x0**0.8*x1**1.3/x2", [True, False]),
        ("1.2*x0*x1/x2", [True, False]),
        ("x0*x1 - 0.5*x2", [False, False]),
    ],
)
def test_the_lenient_and_the_strict_verdict(text, verdicts):
    formula = sympy.sympify(text, {symbol.name: symbol for symbol in LAW.symbols})
    rng = np.random.default_rng(0)
    assert [is_recovered(formula, LAW, rng, True, strict) for strict in (False, True)] == verdicts
