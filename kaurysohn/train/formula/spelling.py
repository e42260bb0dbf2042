"""A formula of the search as an expression that a person would write, in the table's own units."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import count

import numpy as np

from kaurysohn.model.expression.nodes import PI, Constant, Expression, Variable, call
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Values
from kaurysohn.train.formula.program import values_of
from kaurysohn.train.formula.rounding import Round
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import (
    EXP,
    FUNCTION_NAMES,
    GROUP,
    LOG,
    Factor,
    Sum,
    Term,
    constant,
    mapped,
)


def in_own_units(formula: Sum, sample: Sample) -> Sum:
    """Each group is positive if it can be, with a coefficient of 1. May raise `ArithmeticError`."""

    def with_signs(term: Term) -> Term:
        sign, factors = 1.0, []
        for factor in term.factors:
            base = values_of(
                (constant(1.0, sample.inputs).with_factors(Factor(*factor[:2])),), sample
            )
            is_negative, crosses = base.max() < 1e-100, base.min() < 0 < base.max()
            if is_negative and factor.function == GROUP:
                factor = factor._replace(argument=tuple(t.scaled(-1) for t in factor.argument))
                sign, is_negative = -sign if factor.odd else sign, False
            if not crosses and (factor.power % 1 == 0 or not is_negative):
                sign = -sign if is_negative and factor.odd != (factor.power % 2 == 1) else sign
                factor = factor._replace(odd=factor.power % 2 == 1)
            factors.append(factor._replace(crosses=bool(crosses or is_negative)))
        return Term(sign * term.coefficient, *term[1:3], tuple(factors))

    def with_units(term: Term) -> Term:
        scale, factors = math.exp(-float(np.dot(term.powers, sample.centres))), []
        for factor in term.factors:
            if factor.function == GROUP:
                unit = abs(min(factor.argument, key=lambda t: not t.is_constant).coefficient)
                inner = (t._replace(coefficient=t.coefficient / unit) for t in factor.argument)
                factor, scale = factor._replace(argument=tuple(inner)), scale * unit**factor.power
            factors.append(factor)
        return Term(scale * term.coefficient, *term[1:3], tuple(factors))

    with np.errstate(all="ignore"):
        own = mapped(mapped(formula, with_signs), with_units)
    return tuple(term.scaled(float(sample.gains[0])) for term in own)


class Spelling:
    """`formula` is from `in_own_units`, and its inputs are the model's of the numbers `inputs`.

    Constants are named c1, c2 and so on, but for the `taken` names. Those that are `rounded` are
    written as numbers. `coefficients` names the others that are not exponents.
    """

    def __init__(
        self, formula: Sum, inputs: Sequence[int], signed: int, taken: Sequence[str],
        rounded: Mapping[str, Round] | None = None,
    ) -> None:  # fmt: skip
        self._inputs, self._signed, self._rounded = inputs, signed, rounded or {}
        self._names, self._known = constant_names_beside(taken), dict[Sum, Expression]()
        self.values: Values = {}
        self.coefficients: list[str] = []
        self.expression = self._sum(formula)

    def _sum(self, terms: Sum) -> Expression:
        if terms not in self._known:
            first, *rest = sorted(
                terms, key=lambda t: (t.coefficient < 0, t.is_constant and abs(t.coefficient) != 1)
            )
            total = self._term(first, is_negative=first.coefficient < 0)
            for term in rest:
                total = call("-" if term.coefficient < 0 else "+", total, self._term(term))
            self._known[terms] = total
        return self._known[terms]

    def _term(self, term: Term, is_negative: bool = False) -> Expression:
        above, below = self._coefficient(abs(term.coefficient))
        powers = [
            (Variable(self._inputs[j]), power, bool(term.odd >> j & 1), bool(self._signed >> j & 1))
            for j, power in enumerate(term.powers)
        ]
        bases = ((self._base(f), *f[2:]) for f in term.factors if f.power or (f.odd and f.crosses))
        for base, power, odd, crosses in (*powers, *bases):
            if crosses and power % 2 != odd:
                is_smooth = odd and power >= 2
                above += [base if is_smooth else call("sign", base)] * odd
                base, power = call("abs", base), power - is_smooth
            if power:
                (above if power > 0 else below).append(self._power(base, abs(power)))
        first, *rest = above or [1.0]
        top = _product([call("neg", first) if is_negative else first, *rest])
        return call("/", top, _product(below)) if below else top

    def _coefficient(self, size: float) -> tuple[list[Expression], list[Expression]]:
        if size == 1:
            return [], []
        if (name := next(self._names)) in self._rounded:
            above, below = _sides(self._rounded[name])
            return above, below
        self.values[name] = size
        self.coefficients.append(name)
        return [Constant(name)], []

    def _power(self, base: Expression, power: float) -> Expression:
        if power % 0.5 == 0 or round(power, 9) in (round(p, 9) for p in constants.POWERS):
            return _raised(base, power)
        self.values[name := next(self._names)] = power
        return call("**", base, Constant(name))

    def _base(self, factor: Factor) -> Expression:
        if factor.function == EXP and len(factor.argument) == 1:
            [term] = factor.argument
            for log in (f for f in term.factors if (f.function, f.power) == (LOG, 1)):
                if log.odd:
                    rest = term._replace(factors=tuple(f for f in term.factors if f is not log))
                    return call("**", self._sum(log.argument), self._sum((rest,)))
        argument = self._sum(factor.argument)
        return call(FUNCTION_NAMES[factor.function], argument) if factor.function else argument


def constant_names_beside(taken: Sequence[str]) -> Iterator[str]:
    return (name for number in count(1) if (name := f"c{number}") not in taken)


def _sides(number: Round) -> Iterator[list[Expression]]:
    """Its factors above the line, and then those below it."""
    for whole, power in ((number.above, number.pi_power), (number.below, -number.pi_power)):
        side: list[Expression] = [float(whole)] * (whole > 1)
        side += [_raised(PI, float(power))] if power > 0 else []
        yield [call("sqrt", _product(side))] if number.is_root and side else side


def _product(factors: Sequence[Expression]) -> Expression:
    return reduce(lambda a, b: call("*", a, b), factors)


def _raised(base: Expression, power: float) -> Expression:
    if power in (1, 0.5):
        return base if power == 1 else call("sqrt", base)
    below = next(n for n in (1, 2, 3, 4) if abs(power * n - round(power * n)) < 1e-6)
    return call(
        "**", base, call("/", float(round(power * below)), float(below)) if below > 1 else power
    )
