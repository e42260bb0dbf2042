"""Rewritings that shorten a formula and leave its values as they are.

They may raise `ArithmeticError` or `ValueError`, for a formula that has no value.
"""

import math

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.terms import (
    COS,
    EXP,
    FUNCTION_NAMES,
    GROUP,
    LOG,
    SIN,
    Factor,
    Sum,
    Term,
    constant,
)

_ROUND = {round(power, 9): float(power) for power in (0, *constants.POWERS)}
_COSTS = {0.0: 0.0} | {power: 1.2 + cost for power, cost in constants.POWERS.items()}
_SAME = 1e-9


def tidied(formula: Sum) -> Sum:
    """It has no term at all if it is 0."""
    merged: dict[tuple[object, ...], Term] = {}
    for given in formula:
        if not given.coefficient:
            continue
        term = _tidy_term(given) if given.factors else given
        powers = tuple([p if p in _COSTS else _ROUND.get(round(p, 9), p) for p in term.powers])
        term = Term(term.coefficient, powers, term.odd, term.factors)
        for part in _without_brackets(term):
            if (like := merged.get(part[1:])) is not None:
                part = Term(part.coefficient + like.coefficient, *part[1:])
            merged[part[1:]] = part
    return tuple([term for term in merged.values() if term.coefficient])


def _without_brackets(term: Term) -> Sum:
    if len(term.factors) != 1 or term.odd or any(term.powers):
        return (term,)
    function, argument, power, odd, _ = term.factors[0]
    if (function, power, odd) != (GROUP, 1, True):
        return (term,)
    return tuple([inner.scaled(term.coefficient) for inner in argument])


def _tidy_term(given: Term) -> Term:
    term, waiting = Term(*given[:3]), list(given.factors)
    kept: list[Factor] = []
    exponent: Sum = ()
    while waiting:
        factor = waiting.pop(0)
        if not factor.power and not (factor.odd and factor.crosses):
            continue
        factor = factor._replace(argument=tidied(factor.argument))
        if factor.function == EXP:
            exponent += tuple([inner.scaled(factor.power) for inner in factor.argument])
            continue
        outside, left = _taken_out(factor, len(term.powers))
        term, waiting = term.times(Term(*outside[:3])), [*outside.factors, *waiting]
        if left:
            _join(kept, left)
    if exponent := tidied(exponent):
        term = term.scaled(math.exp(sum(t.coefficient for t in exponent if t.is_constant)))
        if varying := tuple([inner for inner in exponent if not inner.is_constant]):
            kept.append(Factor(EXP, varying))
    kept = [factor for factor in kept if factor.power or (factor.odd and factor.crosses)]
    term = term.with_factors(*sorted(kept, key=lambda factor: factor.function))
    for place in range(len(kept)):
        term = _cheapest_gauge(term, place) if term.factors[place].function == GROUP else term
    return term


def _join(factors: list[Factor], new: Factor) -> None:
    power = _ROUND.get(round(new.power, 9), new.power)
    for place, old in enumerate(factors):
        if old[:2] == new[:2]:
            factors[place] = old._replace(power=old.power + power, odd=old.odd != new.odd)
            return
    # A base of one sign can have either parity. The one that suits the power survives a new sign.
    factors.append(new._replace(power=power))


def _taken_out(factor: Factor, inputs: int) -> tuple[Term, Factor | None]:
    """What of a factor can go into its term, and what is left of it."""
    function, argument, power, odd, _ = factor
    if not argument or (len(argument) == 1 and argument[0].is_constant):
        value = argument[0].coefficient if argument else 0.0
        value = getattr(math, FUNCTION_NAMES[function])(value) if function else value
        return constant(value, inputs).raised(power, odd), None
    if function == GROUP and len(argument) == 1:
        return argument[0].raised(power, odd), None
    if (
        function == LOG
        and len(argument) == 1
        and not argument[0].factors
        and max(argument[0].powers) <= 0
    ):
        flipped = factor._replace(argument=(argument[0].raised(-1, True),))
        return constant(-1.0 if odd else 1.0, inputs), flipped
    if function in (SIN, COS):
        return _least_phase(factor, inputs)
    if function not in (GROUP, LOG) and all(term.coefficient < 0 for term in argument):
        flipped = factor._replace(argument=tuple([term.scaled(-1) for term in argument]))
        return constant(-1.0 if odd else 1.0, inputs), flipped
    return constant(1.0, inputs), factor


def _least_phase(wave: Factor, inputs: int) -> tuple[Term, Factor]:
    """Sine or cosine, whichever needs the smaller phase, and with a first coefficient above 0."""
    varying = [term for term in wave.argument if not term.is_constant]
    phase = sum(term.coefficient for term in wave.argument if term.is_constant)
    phase, sign = phase + math.pi / 2 * (wave.function == COS), 1.0
    if varying[0].coefficient < 0:
        varying, phase, sign = [term.scaled(-1) for term in varying], -phase, -1.0
    quarters = round(phase / (math.pi / 2))
    phase, sign = phase - quarters * math.pi / 2, -sign if quarters % 4 > 1 else sign
    varying += [constant(phase, inputs)] if abs(phase) > _SAME else []
    wave = Factor(COS if quarters % 2 else SIN, tuple(varying), *wave[2:])
    return constant(sign if wave.odd else 1.0, inputs), wave


def _cheapest_gauge(term: Term, place: int) -> Term:
    """Powers can move into a group or out of it, as in x*(1 + y/x) = x + y."""
    group, shifts, odd = term.factors[place], [], 0
    for index, outer in enumerate(term.powers):
        inner = [each.powers[index] for each in group.argument]

        def cost(shift: float, inner: list[float] = inner, outer: float = outer) -> float:
            powers = [outer + group.power * shift, *(power - shift for power in inner)]
            return sum([_COSTS.get(round(power, 9), 8.0) for power in powers])

        choices = {0.0, *inner, -outer / group.power if group.power else 0.0}
        shift = min(sorted(choices, key=abs), key=cost) if len(choices) > 1 else 0.0
        shifts.append(shift)
        # The sign moves too, if that leaves the first term with the parity of its power.
        if (bits := [each.odd >> index & 1 for each in group.argument]) != [0] * len(bits):
            odd |= (bits[0] ^ (round(inner[0] - shift) & 1)) << index
    first = group.argument[0].coefficient
    if not (any(shifts) or odd) and abs(first) == 1:
        return term
    moved = Term(abs(first), tuple(shifts), odd)
    inverse = moved.raised(-1, True)
    group = group._replace(argument=tidied(tuple([t.times(inverse) for t in group.argument])))
    if not group.argument:
        raise ZeroDivisionError
    factors = (*term.factors[:place], group, *term.factors[place + 1 :])
    return Term(*term[:3], factors).times(moved.raised(group.power, group.odd))
