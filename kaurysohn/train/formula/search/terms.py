"""The form in which formulas are searched, and rewritings that shorten one.

A formula is a sum of terms, each a product of powers. A power's base is an input, or a function of
another such sum. It stands for |base| ** power, times the base's sign if it is `odd`, so every
power has a value and can be fitted. Inputs count in units of their geometric means, which keeps
coefficients near 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from kaurysohn.train.formula.search import constants

GROUP, EXP, LOG, SIN, COS, TANH, ASIN, ATAN = range(8)
FUNCTION_NAMES = ("", "exp", "log", "sin", "cos", "tanh", "asin", "atan")
# Powers and phases that agree to so many decimals are the same.
_DECIMALS = 9
_ROUND_POWERS = {round(power, _DECIMALS): float(power) for power in (0, *constants.POWERS)}
# About what an input costs to name with each round power, and with any other.
_POWER_COSTS = {0.0: 0.0} | {power: 1.2 + cost for power, cost in constants.POWERS.items()}
_OTHER_POWER_COST = 8.0


class Factor(NamedTuple):
    """A `GROUP` is its argument as it is. A base `crosses` zero if the last fit saw both signs."""

    function: int
    argument: "Sum"
    power: float = 1.0
    odd: bool = True
    crosses: bool = False

    @property
    def has_effect(self) -> bool:
        return bool(self.power or (self.odd and self.crosses))


class Term(NamedTuple):
    """`powers` has one for each input, and `odd` one bit for each."""

    coefficient: float
    powers: tuple[float, ...]
    odd: int = 0
    factors: tuple[Factor, ...] = ()

    @property
    def is_constant(self) -> bool:
        return not (self.factors or self.odd or any(self.powers))

    def scaled(self, scale: float) -> "Term":
        return Term(self.coefficient * scale, *self[1:])

    def with_factors(self, *more: Factor) -> "Term":
        return Term(*self[:3], self.factors + more)

    def without(self, factor: Factor) -> "Term":
        return Term(*self[:3], tuple(other for other in self.factors if other is not factor))

    def times(self, other: "Term") -> "Term":
        powers = tuple([a + b for a, b in zip(self.powers, other.powers, strict=True)])
        coefficient = self.coefficient * other.coefficient
        return Term(coefficient, powers, self.odd ^ other.odd, self.factors + other.factors)

    def raised(self, power: float, odd: bool) -> "Term":
        """May raise `ArithmeticError`."""
        size = abs(self.coefficient) ** power
        factors = [f._replace(power=f.power * power, odd=f.odd and odd) for f in self.factors]
        return Term(
            -size if odd and self.coefficient < 0 else size,
            tuple([each * power for each in self.powers]),
            self.odd if odd else 0,
            tuple(factors),
        )


Sum = tuple[Term, ...]


def group(terms: Sum, power: float = 1.0) -> Factor:
    return Factor(GROUP, terms, power, power % 2 == 1)


def constant(value: float, inputs: int) -> Term:
    return Term(value, (0.0,) * inputs)


def scaled(terms: Sum, scale: float) -> Sum:
    return tuple(term.scaled(scale) for term in terms)


def sums_of(formula: Sum) -> list[Sum]:
    """Each distinct sum once, after those inside it. Equal sums share their constants in a fit."""
    found: list[Sum] = []

    def visit(terms: Sum) -> None:
        for term in terms:
            for factor in term.factors:
                if factor.argument not in found:
                    visit(factor.argument)
        found.append(terms)

    visit(formula)
    return found


def replaced(formula: Sum, old: Sum, new: Sum) -> Sum:
    """Wherever `old` stands."""
    if formula == old:
        return new
    terms = []
    for term in formula:
        factors = [f._replace(argument=replaced(f.argument, old, new)) for f in term.factors]
        terms.append(Term(*term[:3], tuple(factors)) if factors else term)
    return tuple(terms)


def terms_of(formula: Sum) -> list[Term]:
    return [term for terms in sums_of(formula) for term in terms]


def mapped(formula: Sum, change: Callable[[Term], Term]) -> Sum:
    """With every term changed, from the inside out."""

    def within(term: Term) -> Term:
        factors = (f._replace(argument=mapped(f.argument, change)) for f in term.factors)
        return Term(*term[:3], tuple(factors))

    return tuple(change(within(term)) for term in formula)


def simplified(formula: Sum) -> Sum:
    """With the same values, and no term if those are 0.

    It may raise `ArithmeticError` or `ValueError`, for a formula that has no value.
    """
    like_terms: dict[tuple[object, ...], Term] = {}
    for given in formula:
        if not given.coefficient:
            continue
        term = _simplified_term(given) if given.factors else given
        term = Term(term.coefficient, tuple(map(_snapped, term.powers)), *term[2:])
        for new in _without_brackets(term):
            if (like := like_terms.get(new[1:])) is not None:
                new = Term(new.coefficient + like.coefficient, *new[1:])
            like_terms[new[1:]] = new
    return tuple(term for term in like_terms.values() if term.coefficient)


def _snapped(power: float) -> float:
    return power if power in _POWER_COSTS else _ROUND_POWERS.get(round(power, _DECIMALS), power)


def _without_brackets(term: Term) -> Sum:
    if len(term.factors) == 1 and not (term.odd or any(term.powers)):
        function, argument, power, odd, _ = term.factors[0]
        if (function, power, odd) == (GROUP, 1, True):
            return scaled(argument, term.coefficient)
    return (term,)


def _simplified_term(given: Term) -> Term:
    term, waiting = Term(*given[:3]), list(given.factors)
    by_base: dict[tuple[object, ...], Factor] = {}
    exponent: Sum = ()
    while waiting:
        factor = waiting.pop(0)
        if not factor.has_effect:
            continue
        factor = factor._replace(argument=simplified(factor.argument))
        if factor.function == EXP:
            exponent += scaled(factor.argument, factor.power)
            continue
        outside, rest = _taken_out(factor, len(term.powers))
        term = term.times(Term(*outside[:3]))
        waiting[:0] = outside.factors
        if rest:
            if like := by_base.get(rest[:2]):
                rest = like._replace(power=like.power + rest.power, odd=like.odd != rest.odd)
            by_base[rest[:2]] = rest._replace(power=_snapped(rest.power))
    factors = [factor for factor in by_base.values() if factor.has_effect]
    offset, varying = _constant_and_rest(simplified(exponent))
    if varying:
        factors.append(Factor(EXP, varying))
    factors.sort(key=lambda factor: factor.function)
    term = term.scaled(math.exp(offset)).with_factors(*factors)
    for place, factor in enumerate(factors):
        if factor.function == GROUP:
            term = _with_cheapest_powers(term, place)
    return term


def _constant_and_rest(terms: Sum) -> tuple[float, Sum]:
    offset = sum(term.coefficient for term in terms if term.is_constant)
    return offset, tuple(term for term in terms if not term.is_constant)


def _taken_out(factor: Factor, inputs: int) -> tuple[Term, Factor | None]:
    """What of a factor can go into its term, and what is left of it."""
    function, argument, power, odd, _ = factor
    offset, varying = _constant_and_rest(argument)
    if not varying:
        value = getattr(math, FUNCTION_NAMES[function])(offset) if function else offset
        return constant(value, inputs).raised(power, odd), None
    first, sign = argument[0], 1.0
    if function == GROUP and len(argument) == 1:
        return first.raised(power, odd), None
    if function == LOG and len(argument) == 1 and not first.factors and max(first.powers) <= 0:
        sign, argument = -1.0, (first.raised(-1, True),)
    elif function in (SIN, COS):
        # Sine or cosine, whichever needs the smaller phase, with a first coefficient above 0.
        sign = math.copysign(1, varying[0].coefficient)
        phase = sign * (offset + math.pi / 2 * (function == COS))
        quarters = round(phase / (math.pi / 2))
        phase -= quarters * math.pi / 2
        argument = scaled(varying, sign)
        if round(phase, _DECIMALS):
            argument += (constant(phase, inputs),)
        function = COS if quarters % 2 else SIN
        sign *= -1 if quarters % 4 > 1 else 1
    elif function not in (GROUP, LOG) and all(term.coefficient < 0 for term in argument):
        sign, argument = -1.0, scaled(argument, -1)
    return constant(sign if odd else 1.0, inputs), Factor(function, argument, *factor[2:])


def _with_cheapest_powers(term: Term, place: int) -> Term:
    """Powers can move into a group or out of it, as in x*(1 + y/x) = x + y."""
    factor, shifts, odd = term.factors[place], [], 0
    for index, outer in enumerate(term.powers):
        inner = [each.powers[index] for each in factor.argument]
        costs = {}
        for shift in sorted({0.0, *inner, -outer / (factor.power or math.inf)}, key=abs):
            powers = [outer + factor.power * shift, *(power - shift for power in inner)]
            costs[shift] = sum(_POWER_COSTS.get(_snapped(p), _OTHER_POWER_COST) for p in powers)
        shifts.append(shift := min(costs, key=costs.__getitem__))
        # The sign moves too, if that leaves the first term with the parity of its power.
        if any(bits := [each.odd >> index & 1 for each in factor.argument]):
            odd |= (bits[0] ^ (round(inner[0] - shift) & 1)) << index
    moved = Term(abs(factor.argument[0].coefficient), tuple(shifts), odd)
    if moved.is_constant and moved.coefficient == 1:
        return term
    inverse = moved.raised(-1, True)
    if not (argument := simplified(tuple(each.times(inverse) for each in factor.argument))):
        raise ZeroDivisionError
    factors = list(term.factors)
    factors[place] = factor._replace(argument=argument)
    return Term(*term[:3], tuple(factors)).times(moved.raised(factor.power, factor.odd))
