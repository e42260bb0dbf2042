"""The search's own form of a formula, against NumPy and against the expression that spells it."""

from contextlib import suppress
from random import Random

import numpy as np
import pytest

from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.train.formula.search import evaluation
from kaurysohn.train.formula.search.evaluation import backward, forward, workspace
from kaurysohn.train.formula.search.finalists import Writer, in_table_units
from kaurysohn.train.formula.search.fitting import Program, Sample
from kaurysohn.train.formula.search.moves import Moves
from kaurysohn.train.formula.search.substitutions import from_gradients, power_law
from kaurysohn.train.formula.search.terms import (
    FUNCTION_NAMES,
    GROUP,
    SIN,
    Factor,
    Term,
    simplified,
)

RNG = np.random.default_rng(0)
X = RNG.uniform([0.5, -2, 10], [2, 2, 30], (40, 3))
SAMPLE = Sample.of(X, X[:, 0] + X[:, 1] * X[:, 2], np.ones(len(X)))


def test_the_polynomials_agree_with_numpy():
    x = np.append(RNG.uniform(-200, 200, 1000), [1e-300, np.nan])
    evaluation.exponentiate(found := x.copy())
    np.testing.assert_allclose(found, np.exp(x), rtol=1e-15)
    evaluation.log_of_size(x, found)
    np.testing.assert_allclose(found, np.log(np.abs(x)), rtol=1e-15, atol=1e-15)
    for half_turns, function in ((0.0, np.sin), (0.5, np.cos)):
        evaluation.sine(x, half_turns, found)
        np.testing.assert_allclose(found, function(x), atol=1e-15)


@np.errstate(all="ignore")
def tame_formulas(count=600):
    """From chains of moves, and with values that rounding does not swamp."""
    rng, formulas = Random(0), [(power_law(SAMPLE),)]
    moves = Moves(SAMPLE, range(len(FUNCTION_NAMES)), np.random.default_rng(0))
    for step in range(count):
        parent = formulas[-1 if step % 5 else 0]
        with suppress(ArithmeticError):
            child = (
                moves.mutated(parent) if step % 2 else rng.choice([*moves.guided(parent), parent])
            )
            _, jacobian, _, values = Program(child).linearised(SAMPLE)
            if (np.abs(values) < 1e3).all() and (np.abs(jacobian) < 1e3).all():
                # A fit would have noted which bases cross zero.
                formulas.append(with_crossings(child))
    return formulas


def with_crossings(formula):
    def noted(factor):
        argument = with_crossings(factor.argument)
        return factor._replace(argument=argument, crosses=True)

    return tuple(term._replace(factors=tuple(map(noted, term.factors))) for term in formula)


def test_simplifying_and_writing_keep_the_values():
    formulas = tame_formulas()
    assert len(formulas) > 200
    for formula in formulas:
        expected, tidy = SAMPLE.values(formula), simplified(formula)
        if not tidy:
            assert np.abs(expected).max() < 1e-9
            continue
        np.testing.assert_allclose(SAMPLE.values(tidy), expected, 1e-7, 1e-9, err_msg=str(formula))
        spelled = Writer(in_table_units(tidy, SAMPLE), [0, 1, 2], SAMPLE.signed, [], {})
        found = evaluate(spelled.expression, X, spelled.values) / SAMPLE.gains
        np.testing.assert_allclose(found, expected, 1e-7, 1e-9, err_msg=str(tidy))


@pytest.mark.parametrize("sample", [SAMPLE, SAMPLE.relative(0.3)])
@pytest.mark.parametrize("function", range(len(FUNCTION_NAMES)))
def test_the_jacobian_is_that_of_finite_differences(sample, function):
    inner = (Term(0.3, (1.0, 0.0, -0.5)), Term(0.04, (0.0, 1.0, 0.0), 2))
    factor = Factor(function, inner, 1.5)
    program = Program(
        (Term(2.0, (0.5, 2.0, 0.0), 0, (factor,)), Term(-1.0, (0.0,) * 3, 0, (factor,)))
    )
    theta, space = program._theta, workspace(program.tables, sample.arrays)

    def errors(point):
        forward(program.tables, point, sample.arrays, space)
        return space[-1].copy()

    expected = [(errors(theta + h) - errors(theta - h)) / 2e-7 for h in 1e-7 * np.eye(len(theta))]
    errors(theta)
    found = backward(program.tables, theta, np.ones(len(theta), bool), sample.arrays, space)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7)


def test_gradients_show_a_difference_inside_a_ratio():
    x = RNG.uniform(1, 3, (200, 4))
    sample = Sample.of(x, np.ones(200), np.ones(200))
    first, second = (
        Term(np.exp(sample.centres[j]) * (-1) ** j, tuple(np.eye(4)[j])) for j in (0, 1)
    )
    ratio = Term(1.0, (0.0, 0.0, -1.0, 0.0), 0, (Factor(GROUP, (first, second)),))
    formula = (Term(1.0, (0.0, 0.0, 0.0, 2.0), 0, (Factor(SIN, (ratio,)),)),)
    found = from_gradients(formula, sample, 0.05, np.random.default_rng(0))
    [new] = found.applied(sample).logs
    assert abs(np.corrcoef(new, np.log(np.abs(x[:, 0] - x[:, 1]) / x[:, 2]))[0, 1]) > 1 - 1e-9
    assert found.unit.powers[3] == 2
