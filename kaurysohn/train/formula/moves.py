"""The changes by which one formula leads to others. A fit then sets their numbers.

Any of them may raise `ArithmeticError`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from random import Random

import numpy as np

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.dictionary import Dictionary
from kaurysohn.train.formula.program import Program, values_of
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import (
    ASIN,
    ATAN,
    COS,
    EXP,
    GROUP,
    LOG,
    SIN,
    TANH,
    Factor,
    Sum,
    Term,
    constant,
    factors_of,
    mapped,
    replaced,
    sums_of,
)

_POWERS = (1.0, -1.0, -1.0, 2.0, -2.0, 0.5, -0.5)


def _group(terms: Sum, power: float) -> Factor:
    return Factor(GROUP, terms, power, power % 2 == 1)


class Moves:
    """`donors` are other good formulas, whose factors may be borrowed."""

    def __init__(self, sample: Sample, dictionary: Dictionary, luck: Random) -> None:
        self._sample, self._dictionary, self._luck = sample, dictionary, luck
        self._one, self._functions = constant(1.0, sample.inputs), dictionary.functions
        self.donors: Sequence[Sum] = ()

    def guided(self, formula: Sum) -> Iterator[Sum]:
        """With what the score tests find lacking, at a few random places."""
        luck, sums, line = self._luck, sums_of(formula), Program(formula).linearised(self._sample)
        if not np.isfinite(line.jacobian.sum() + line.errors.sum()):
            return
        basis = np.linalg.qr(line.jacobian.T)[0]
        errors = line.errors - basis @ (line.errors @ basis)
        for _ in range(min(1 + len(sums), 3)):
            terms = sums[number := luck.randrange(len(sums))]
            host = luck.choice(terms)
            base = luck.choice([host, host, host, self._one, self._beside(host, formula)])
            if is_whole := len(terms) > 1 and luck.random() < 0.25:
                host = base = self._one.with_factors(Factor(GROUP, terms))
            slopes = line.slopes[number] * values_of((base,), self._sample)
            if not np.isfinite(slopes @ slopes):
                continue
            if luck.random() < 0.12:
                many = self._dictionary.pursued(
                    slopes, errors, basis, luck.choice([2, 3, 5, 10, 16])
                )
                yield replaced(formula, terms, (*terms, *map(base.times, many)))
            lacking, raised = self._dictionary.lacking(slopes, errors, basis, luck)
            products = []
            if raised and base is host:
                products.append(host.times(raised))
            for new, size in lacking:
                new = self._with_phase(new) if luck.random() < 0.3 else new
                if not is_whole:
                    yield replaced(formula, terms, (*terms, base.times(new)))
                products += [self._corrected(host, new, size) for _ in range(2 * (base is host))]
            for product in products:
                others = () if is_whole else tuple([term for term in terms if term is not host])
                yield replaced(formula, terms, (*others, product))

    def _one_of(self, *functions: int) -> int:
        """If the island has none of them, it will refuse the result."""
        return self._luck.choice([f for f in functions if f in self._functions] or functions)

    def _beside(self, host: Term, formula: Sum) -> Term:
        """What a new term might share with this one, or with the rest of the formula."""
        luck, known = self._luck, list(factors_of(formula))
        if not known:
            return self._one
        factor = luck.choice(known)
        power = luck.choice([1.0, 1.0, -1.0, 2.0, factor.power])
        factor = factor._replace(power=power, odd=power % 2 == 1)
        return luck.choice([self._one, host, host.monomial]).with_factors(factor)

    def _corrected(self, host: Term, new: Term, size: float) -> Term:
        """The host, times something that is about 1 + `new`."""
        luck, choice = self._luck, self._luck.random()
        if new.factors and choice < 0.35:
            power = luck.choice([1.0, 1.0, 1.0, 2.0, -1.0])
            return host.times(new.scaled(1 / new.coefficient).raised(power, power != 2))
        new = new.scaled(min(1, luck.choice([0.3, 0.8, 2]) / size))
        if choice > 0.87 and EXP in self._functions:
            return host.with_factors(Factor(EXP, (new,)))
        if choice > 0.65 and not new.factors and len(self._functions) > 1:
            return self._saturated(host, new)
        power = luck.choice([*_POWERS, *(p for p in host.powers if abs(p) > 0.4)])
        if luck.random() < 0.5:
            power = math.copysign(power, new.coefficient)
        return host.with_factors(_group((self._one, new.scaled(1 / power)), power))

    def _saturated(self, host: Term, new: Term) -> Term:
        """Functions begin as 1 + c*t or 1 + c*t**2, once divided by their first term."""
        function = self._one_of(SIN, SIN, COS, COS, TANH, ASIN, ATAN, LOG, EXP, EXP)
        if function in (LOG, EXP):
            inner = new.scaled(2 * self._luck.choice([1, -1]))
            power = 1.0 if (function == EXP) == (inner.coefficient * new.coefficient > 0) else -1.0
        else:
            inner = new.scaled(2 if function == ASIN else 4).raised(0.5, False)
            inner = inner._replace(odd=self._sample.parity(inner.powers))
            power = self._luck.choice([1, 1, 2]) * math.copysign(1, -new.coefficient)
            power = -power if function == ASIN else power
        factor = self._through_zero(function, inner)._replace(power=power, odd=power % 2 == 1)
        host = host.with_factors(factor)
        return host if function == COS else host.times(inner.raised(-power, factor.odd))

    def _through_zero(self, function: int, inner: Term) -> Factor:
        if function == EXP:
            return _group((self._one.with_factors(Factor(EXP, (inner,))), self._one.scaled(-1)), 1)
        return Factor(function, (self._one, inner) if function == LOG else (inner,))

    def _with_phase(self, term: Term) -> Term:
        phase = self._one.scaled(0.01)
        factors = (
            f._replace(argument=(*f.argument, phase)) if f.function in (SIN, COS) else f
            for f in term.factors
        )
        return term._replace(factors=tuple(factors))

    @staticmethod
    def _swapped(formula: Sum, terms: Sum, old: Term, *new: Term) -> Sum:
        place = terms.index(old)
        return replaced(formula, terms, (*terms[:place], *new, *terms[place + 1 :]))

    def random(self, formula: Sum) -> Sum:
        """It may give the formula itself."""
        luck, choice = self._luck, self._luck.random()
        terms = luck.choice(sums_of(formula))
        if choice < 0.16:
            return luck.choice([self._rounded, self._shifted, self._shifted])(formula)
        if choice < 0.32:
            whole = luck.choice(
                [self._regrouped, self._regrouped, self._inside_a_function, self._one_fraction]
            )
            return replaced(formula, terms, whole(terms))
        term = luck.choice(terms)
        changes: list[Callable[[Term], Sum]] = [self._wrapped, self._with_any, self._with_any]
        changes += [self._borrowed, self._other_power] + [lambda _: ()] * (2 * (len(terms) > 1))
        if LOG in self._functions and not term.is_constant:
            changes += [self._as_logarithm] * 3
        if LOG in self._functions and EXP in self._functions and not term.is_constant:
            changes += [self._with_varying_power] * 2
        if term.factors:
            changes += [self._other_factor] * 4 + [self._without_factor, self._expanded]
        return self._swapped(formula, terms, term, *luck.choice(changes)(term))

    def _rounded(self, formula: Sum) -> Sum:
        def rounded(term: Term) -> Term:
            powers = tuple([float(round(power)) for power in term.powers])
            factors = (f._replace(power=round(2 * f.power) / 2 or f.power) for f in term.factors)
            return Term(term.coefficient, powers, self._sample.parity(powers), tuple(factors))

        return mapped(formula, rounded)

    def _unit(self, index: int) -> Term:
        powers = tuple([float(index == other) for other in range(self._sample.inputs)])
        return Term(1.0, powers, self._sample.parity(powers))

    def _shifted(self, formula: Sum) -> Sum:
        """An input acts only through its sum with a constant, or with another input."""
        luck, sample = self._luck, self._sample
        index, other = luck.randrange(sample.inputs), luck.randrange(sample.inputs)
        unit, is_everywhere = self._unit(index), luck.random() < 0.7
        if index == other or luck.random() < 0.25:
            shift = self._one.scaled(luck.choice([-1.5, -1, -0.5, -0.2, 0.3, 1]))
        else:
            ratio = math.exp(sample.centres[other] - sample.centres[index])
            shift = self._unit(other).scaled(luck.choice([-ratio, -ratio, ratio, -0.2, 0.5]))
        stated = luck.choice([None, None, 2.0, 1.0])

        def shifted(term: Term) -> Term:
            power = term.powers[index]
            if not power or not (is_everywhere or luck.random() < 0.5):
                return term
            dropped = (index, other) if any(shift.powers) and stated else (index,)
            powers = tuple([0.0 if j in dropped else p for j, p in enumerate(term.powers)])
            odd = term.odd & ~sum(1 << j for j in set(dropped))
            power = math.copysign(stated, power) if stated else round(power) or power
            return Term(
                term.coefficient, powers, odd, (*term.factors, _group((unit, shift), power))
            )

        return mapped(formula, shifted)

    def _regrouped(self, terms: Sum) -> Sum:
        """Some of the terms become the power of one sum, such as the root of their squares."""
        luck = self._luck
        count = len(terms) if luck.random() < 0.6 else luck.randint(1, len(terms))
        some = luck.sample(terms, count)
        power, first = luck.choice([1.0, 1.0, *_POWERS]), some[0]
        shared = [f for f in first.factors if all(f in other.factors for other in some[1:])]
        shared = shared if some[1:] else []
        inner = [
            term._replace(factors=tuple(f for f in term.factors if f not in shared)).raised(
                1 / power, True
            )
            for term in some
        ]
        inner += [] if some[1:] else [self._dictionary.any_monomial(luck).scaled(0.3)]
        new = self._one.with_factors(
            *shared, Factor(GROUP, tuple(inner), power, luck.random() < 0.8)
        )
        return (new, *(term for term in terms if term not in some))

    def _one_fraction(self, terms: Sum) -> Sum:
        """Over a common denominator, or with another factor taken out."""
        groups = [f for term in terms for f in term.factors if f.function == GROUP]
        if not groups:
            return self._regrouped(terms)
        shared, above = self._luck.choice(groups), []
        for term in terms:
            others = tuple([f for f in term.factors if f.argument != shared.argument])
            if others != term.factors:
                above.append(term._replace(factors=others))
            elif shared.power == -1:
                above += [term.times(inner) for inner in shared.argument]
            else:
                above.append(term.with_factors(shared._replace(power=-shared.power)))
        return (self._one.with_factors(shared, Factor(GROUP, tuple(above))),)

    def _inside_a_function(self, terms: Sum) -> Sum:
        luck, values = self._luck, values_of(terms, self._sample)
        function = self._one_of(SIN, TANH, ASIN, ATAN, LOG, LOG, EXP, EXP, GROUP)
        reach = 0.9 if function in (ASIN, LOG) else luck.choice([0.7, 1.5, 3])
        scale = reach / float(np.abs(values).max())
        inner = tuple([term.scaled(scale) for term in terms])
        if function == GROUP:
            inner = (*inner, self._one.scaled(-luck.choice(values.tolist()) * scale))
        inner = (self._one, *inner) if function == LOG else inner
        factor = Factor(function, inner, odd=function != GROUP)
        return (self._one.scaled(1 / scale).with_factors(factor),)

    def _wrapped(self, term: Term) -> Sum:
        """Some of a term's powers and factors go into a function that begins as a line."""
        luck = self._luck
        powers = [
            luck.choice([0, power, power, math.copysign(1, power) * bool(power)])
            for power in term.powers
        ]
        factors = tuple([factor for factor in term.factors if luck.random() < 0.4])
        inner = Term(
            luck.choice([0.3, 0.7, 1.5]), tuple(powers), self._sample.parity(powers), factors
        )
        function = self._one_of(SIN, SIN, TANH, ASIN, ATAN, LOG, LOG, EXP)
        inner = inner.scaled(luck.choice([1, -1])) if function == EXP else inner
        factor = self._through_zero(function, inner)
        return (term.times(inner.raised(-1, True)).with_factors(factor),)

    def _as_logarithm(self, term: Term) -> Sum:
        """c*t**k is about c*(1 + k*log(t)), most of all if k is small."""
        powers = [*term.powers, *(factor.power for factor in term.factors)]
        power = self._luck.choice([power for power in powers if power] or [1.0])
        power /= self._luck.choice([1, 1, 2])
        inner = term._replace(coefficient=1.0).raised(1 / power, False)
        scale = self._one.scaled(term.coefficient)
        if abs(power) < 0.02 or self._luck.random() < 0.3:
            return scale, scale.scaled(power).with_factors(Factor(LOG, (inner,)))
        return (
            scale.scaled(power).with_factors(Factor(LOG, (inner.scaled(math.exp(1 / power)),))),
        )

    def _with_varying_power(self, term: Term) -> Sum:
        """b**p becomes b**(p*x), which is exp(p*x*log(b))."""
        luck, sample = self._luck, self._sample
        if term.factors and luck.random() < 0.5:
            old = luck.choice(term.factors)
            power, base = old.power, self._one.with_factors(old._replace(power=1.0))
            term = term._replace(factors=tuple([f for f in term.factors if f is not old]))
        else:
            index = luck.randrange(sample.inputs)
            power, unit = term.powers[index] or 0.3, self._unit(index)
            term, base = (
                term.times(unit.raised(-term.powers[index], False)),
                unit.scaled(math.exp(sample.centres[index])),
            )
        exponent = self._unit(luck.randrange(sample.inputs)).scaled(power)
        return (term.with_factors(Factor(EXP, (exponent.with_factors(Factor(LOG, (base,))),))),)

    def _with_any(self, term: Term) -> Sum:
        luck = self._luck
        if luck.random() < 0.4:
            wave = self._dictionary.any_wave(luck)
            return luck.choice([(term.times(wave),), (term, wave.scaled(0.1))])
        new = luck.choice([self._dictionary.any_monomial(luck)] * 3 + [self._one])
        new = new.scaled(luck.choice([-0.2, -0.05, 0.1, 0.5]))
        if luck.random() < 0.3:
            return term, luck.choice([new, term.times(new)])
        return (self._corrected(term, new, abs(new.coefficient)),)

    def _borrowed(self, term: Term) -> Sum:
        luck, donor = self._luck, self._luck.choice(self.donors)
        factors = list(factors_of(donor))
        if not factors or luck.random() < 0.25:
            return term, luck.choice(luck.choice(sums_of(donor))).scaled(0.3)
        return (luck.choice([term, Term(*term[:3])]).with_factors(luck.choice(factors)),)

    def _other_power(self, term: Term) -> Sum:
        unit = self._unit(self._luck.randrange(self._sample.inputs))
        power = self._luck.choice([1, -1, 1, -1, 2, -2, 0])
        return (term.times(unit.raised(power, abs(power) < 2)),)

    def _without_factor(self, term: Term) -> Sum:
        dropped = self._luck.choice(term.factors)
        return (term._replace(factors=tuple([f for f in term.factors if f is not dropped])),)

    def _other_factor(self, term: Term) -> Sum:
        luck, old = self._luck, self._luck.choice(term.factors)
        rest = term._replace(factors=tuple([f for f in term.factors if f is not old]))
        choice, inner = luck.random(), luck.choice(old.argument)
        if choice < 0.25:
            power = luck.choice(_POWERS)
            terms = old.argument
            if old.function == GROUP:
                terms = (terms[0], *(t.scaled(old.power / power) for t in terms[1:]))
            new = Factor(old.function, terms, power, power % 2 == 1)
        elif choice < 0.45:
            new = old._replace(function=self._one_of(SIN, COS, TANH, EXP, GROUP, LOG, ATAN))
        elif choice < 0.6 and old.function in (SIN, COS):
            scale = luck.choice([0.5, 2])
            power = 2.0 if scale < 1 else 1.0
            terms = tuple([each.scaled(scale) for each in old.argument])
            new = Factor(luck.choice([SIN, COS]), terms, math.copysign(power, old.power), scale > 1)
        elif choice < 0.7:
            return (rest.times(inner.raised(old.power, old.odd)),)
        else:
            if old.function == GROUP:
                inner = old.argument[-1].times(old.argument[0].raised(-1, True))
                rest = rest.times(old.argument[0].raised(old.power, old.odd))
            elif old.function != EXP:
                inner = inner.raised(2, False).scaled(luck.choice([-0.3, 0.3]))
            return (self._corrected(rest, inner.scaled(old.power), luck.choice([0.3, 1])),)
        return (rest.with_factors(new),)

    def _expanded(self, term: Term) -> Sum:
        old = self._luck.choice(term.factors)
        rest = term._replace(factors=tuple([f for f in term.factors if f is not old]))
        if old.function != GROUP:
            return (self._with_phase(term),)
        if old.power > 1.5:
            pairs = [(a, b) for i, a in enumerate(old.argument) for b in old.argument[i:]]
            return tuple([rest.times(a).times(b).scaled(1 + (a is not b)) for a, b in pairs])
        if old.power > 0:
            return tuple([rest.times(each.raised(old.power, True)) for each in old.argument])
        # The rest of the term goes inside, where other terms can join it.
        inverse = rest.raised(1 / old.power, True)
        terms = tuple([each.times(inverse) for each in old.argument])
        return (self._one.with_factors(old._replace(argument=terms, odd=True)),)


def ruined(formula: Sum, luck: Random) -> Sum:
    """Without some of its terms and factors, most likely those that look like approximations."""

    def is_kept(powers: Sequence[float]) -> bool:
        is_round = all(power == 0 or power in constants.POWERS for power in powers)
        return luck.random() < (0.85 if is_round else 0.3)

    def pruned(term: Term) -> Term:
        factors = (f._replace(argument=ruined(f.argument, luck)) for f in term.factors)
        return term._replace(factors=tuple(f for f in factors if is_kept([f.power])))

    kept = [term for term in formula if is_kept(term.powers)] or [luck.choice(formula)]
    return tuple(map(pruned, kept))


def without_signs(formula: Sum, sample: Sample) -> Sum:
    """With no absolute value or sign. Two of them can cancel, as in sign(x)*abs(sin(x))."""

    def plain(term: Term) -> Term:
        factors = (f._replace(odd=f.power % 2 == 1) if f.crosses else f for f in term.factors)
        return Term(term.coefficient, term.powers, sample.parity(term.powers), tuple(factors))

    return mapped(formula, plain)
