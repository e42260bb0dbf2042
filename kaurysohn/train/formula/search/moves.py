"""The changes by which one formula leads to others. A fit then sets their numbers.

Most progress comes from score tests of a random dictionary, and the rest from a few mutations. Any
move may raise `ArithmeticError`.
"""

import math
from collections.abc import Collection, Iterator
from itertools import combinations_with_replacement
from random import Random
from typing import Any

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.formula.search import constants
from kaurysohn.train.formula.search.constants import CHANCES, DICTIONARY_SIZE
from kaurysohn.train.formula.search.fitting import Program, Sample
from kaurysohn.train.formula.search.terms import (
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
    group,
    mapped,
    replaced,
    sums_of,
)

_NUMPY = {SIN: np.sin, COS: np.cos, EXP: np.exp, TANH: np.tanh, LOG: np.log, GROUP: np.reciprocal}
_HUGE = 1e100
# Of a column's squared length. What a projection leaves below this share is rounding.
_ROUNDING = 1e-10
# An argument's phase is how far it runs between these quantiles of its values.
_BULK = (1 / 7, 6 / 7)
# The logarithms of the least phase, and of the greatest for a sine or cosine.
_LEAST_PHASE, _WAVE_PHASES = -0.5, (3, 3, 3, 5.5)


class Dictionary:
    """Its entries are monomials, functions of one monomial or of a difference, and logarithms.

    Their values are followed by the logarithms of the functions, which test those as factors.
    """

    def __init__(
        self, sample: Sample, functions: Collection[int], rng: np.random.Generator
    ) -> None:
        self._sample, self._rng, identity = sample, rng, np.eye(sample.inputs)
        powers: list[Floats] = [identity * power for power in (0, 1, -1, 2, -2, 3, 4, 1 / 2, 5, 6)]
        powers += [identity + row for row in identity]
        powers.append(self._draw_powers([2, 2, 2, 3, 3, 4, 5], [1, 1, 1, -1, -1, -1, 2, -2]))
        powers.append(self._draw_powers([2, 2, 3], [2, -2])[: DICTIONARY_SIZE // 4])
        self._powers = np.unique(np.vstack(powers), axis=0)
        logarithms = (sample.logs + sample.centres[:, None]) * (LOG in functions)
        nonlinear = np.vstack([self._draw_functions(functions), logarithms])
        sizes = np.log(np.abs(nonlinear) + _ROUNDING)
        values = np.vstack([sample.monomials(self._powers), nonlinear, sizes])
        values[~(np.abs(values) < _HUGE).all(axis=1)] = 0
        self._values, self._squares = values, values**2

    def _choices(self, options: Any) -> Any:
        return self._rng.choice(options, DICTIONARY_SIZE)

    def _draw_ranks(self) -> Ints:
        return self._rng.random((DICTIONARY_SIZE, self._sample.inputs)).argsort(axis=1)

    def _draw_powers(self, input_counts: list[int], powers: list[int]) -> Floats:
        is_used = self._draw_ranks() < self._choices(input_counts)[:, None]
        return np.where(is_used, self._rng.choice(powers, is_used.shape), 0.0)

    def _draw_functions(self, allowed: Collection[int]) -> Floats:
        """Each is a function of frequency * (first + ratio * second), or of 1 plus that."""
        sample, choices = self._sample, self._choices
        kinds = [SIN, COS] * 4 + [GROUP, EXP, LOG] * 2 + [TANH]
        functions = choices([function for function in kinds if function in allowed])
        is_wave = np.isin(functions, (SIN, COS))

        ranks, has_two = self._draw_ranks(), choices([sample.inputs > 1, False, False, False])
        first = self._draw_powers([1, 1, 1, 2, 2, 3], [1, 1, 1, 1, -1, 2])
        first[has_two] = ranks[has_two] == 0
        second = 1.0 * (ranks == 1)
        # In the table's own units, the ratio is 1 or -1.
        ratios = (
            _bounded_exp((second - first) @ sample.centres) * has_two * choices([-1, -1, -1, 1])
        )
        arguments = sample.monomials(first) + ratios[:, None] * sample.monomials(second)

        low, high = np.quantile(arguments, _BULK, axis=1)
        spans = np.maximum(high - low, np.abs(high) / 10) + 1 / _HUGE
        log_phases = self._rng.uniform(_LEAST_PHASE, np.where(is_wave, choices(_WAVE_PHASES), 2))
        frequencies = np.exp(log_phases) / spans
        round_ones = choices(constants.ROUND_FREQUENCIES) * _bounded_exp(first @ sample.centres)
        least, most = constants.ROUND_PHASES
        is_round = (
            choices([True, False]) & (least < round_ones * spans) & (round_ones * spans < most)
        )
        frequencies = np.where(is_wave & is_round, round_ones, frequencies)
        frequencies *= np.where(functions == EXP, choices([-1, -1, 1 / 3]), 1)
        has_pole = (functions == GROUP) & choices([True, True, False, False, False])
        to_poles = choices(constants.POLE_PLACES) / (np.abs(arguments).max(axis=1) + 1 / _HUGE)
        frequencies = np.where(has_pole, -to_poles, frequencies)

        self._drawn = functions, first, second, frequencies, ratios
        values = arguments * frequencies[:, None] + np.isin(functions, (GROUP, LOG))[:, None]
        for function, apply in _NUMPY.items():
            values[functions == function] = apply(values[functions == function])
        return values

    def function(self, place: int) -> Term:
        sample = self._sample
        if (index := place - DICTIONARY_SIZE) >= 0:
            size = Term(math.exp(sample.centres[index]), sample.input(index).powers)
            return sample.one.with_factors(Factor(LOG, (size,)))
        function, first, second, frequency, ratio = (each[place] for each in self._drawn)
        argument = [sample.one] if function in (GROUP, LOG) else []
        argument.append(sample.monomial(first, frequency))
        if ratio:
            argument.append(sample.monomial(second, frequency * ratio))
        power = -1.0 if function == GROUP else 1.0
        return sample.one.with_factors(Factor(int(function), tuple(argument), power))

    def tested(
        self, slopes: Floats, errors: Floats, basis: Floats
    ) -> tuple[list[tuple[Term, float]], Term | None]:
        """What would lower the errors much, if it were added with these slopes.

        That is a monomial and a function, each with its coefficient and its root mean square, and
        then a power of a function. `basis` [rows, any] spans what the formula can do already.
        """
        products = self._values @ (np.column_stack([errors, basis]) * slopes[:, None])
        squares = self._squares @ slopes**2
        explained = np.einsum("ij,ij->i", products[:, 1:], products[:, 1:])
        coefficients = -products[:, 0] / (squares * (1 + _ROUNDING) - explained)
        gains = np.nan_to_num(-coefficients * products[:, 0], posinf=0)
        starts = len(self._powers) + (DICTIONARY_SIZE + self._sample.inputs) * np.arange(2)
        terms, factor = [], None
        for section, start in enumerate([0, *starts]):
            rivals = gains[start : [*starts, None][section]]
            rank = min(self._rng.geometric(CHANCES["best in dictionary"]), len(rivals)) - 1
            place = int(np.argpartition(-rivals, rank)[rank])
            if rivals[place] <= 0:
                continue
            entry = self.function(place) if section else self._sample.monomial(self._powers[place])
            coefficient = float(coefficients[start + place])
            if section < len(starts):
                size = abs(coefficient) * float(np.sqrt(squares[start + place] / (slopes @ slopes)))
                terms.append((entry.scaled(coefficient), size))
            elif abs(coefficient) < max(constants.POWERS):
                is_odd = abs(round(coefficient)) != 2 and self._rng.random() < CHANCES["odd power"]
                factor = entry.raised(coefficient, is_odd)
        return terms, factor

    def pursued(self, slopes: Floats, errors: Floats, basis: Floats) -> list[Term]:
        """Some monomials that lower the errors together, by orthogonal least squares."""
        count, degree = self._rng.choice([2, 3, 5, 10, 16]), self._rng.integers(2, 7)
        is_polynomial = (self._powers >= 0).all(axis=1) & (self._powers.sum(axis=1) <= degree)
        places = np.flatnonzero(is_polynomial | (self._rng.random() < CHANCES["any powers"]))
        columns = self._values[places] * slopes
        floors = _ROUNDING * np.einsum("ij,ij->i", columns, columns) + 1 / _HUGE
        columns -= (columns @ basis) @ basis.T
        orthogonal, residuals, chosen = columns.copy(), errors, list[int]()
        while len(chosen) < count and residuals @ residuals > _ROUNDING * (errors @ errors):
            squares = np.einsum("ij,ij->i", orthogonal, orthogonal) + floors
            chosen.append(best := int(np.argmax((orthogonal @ residuals) ** 2 / squares)))
            direction = orthogonal[best] / np.sqrt(squares[best])
            orthogonal -= np.outer(orthogonal @ direction, direction)
            residuals = residuals - direction * (direction @ residuals)
        coefficients = np.linalg.lstsq(columns[chosen].T, -errors, rcond=_ROUNDING)[0]
        return list(map(self._sample.monomial, self._powers[places[chosen]], coefficients))


def _bounded_exp(logs: Floats) -> Floats:
    return np.exp(logs).clip(1 / _HUGE, _HUGE)


class Moves:
    """For one island, which may use these `functions`."""

    def __init__(
        self, sample: Sample, functions: Collection[int], rng: np.random.Generator
    ) -> None:
        self._sample, self._one, self._functions = sample, sample.one, functions
        self._dictionary = Dictionary(sample, functions, rng)
        # NumPy takes many times as long to draw one number.
        self._rng = Random(int(rng.integers(2**63)))

    def _happens(self, choice: str) -> bool:
        return self._rng.random() < CHANCES[choice]

    def guided(self, formula: Sum) -> Iterator[Sum]:
        """With what the score tests find lacking, at a few random places."""
        sums, linearised = sums_of(formula), Program(formula).linearised(self._sample)
        if not np.isfinite(linearised.jacobian.sum() + linearised.errors.sum()):
            return
        basis = np.linalg.qr(linearised.jacobian.T)[0]
        errors = linearised.errors - basis @ (linearised.errors @ basis)
        for _ in range(min(1 + len(sums), 3)):
            terms = sums[number := self._rng.randrange(len(sums))]
            # What is found multiplies the host, which is a term, the whole sum, or a new 1.
            host = self._rng.choice(terms)
            others = tuple(term for term in terms if term is not host)
            if is_whole := bool(others) and self._happens("whole sum"):
                host, others = self._one.with_factors(group(terms)), ()
            elif self._happens("new term"):
                host = self._one
            slopes = linearised.slopes[number] * self._sample.values((host,))
            if not np.isfinite(slopes @ slopes):
                continue
            if self._happens("pursuit"):
                several = self._dictionary.pursued(slopes, errors, basis)
                yield replaced(formula, terms, (*terms, *map(host.times, several)))
            lacking, factor = self._dictionary.tested(slopes, errors, basis)
            products = [host.times(factor)] if factor else []
            for new, size in lacking:
                if not is_whole:
                    yield replaced(formula, terms, (*terms, host.times(new)))
                products += [self._corrected(host, new, size) for _ in range(2)]
            for product in () if host is self._one else products:
                yield replaced(formula, terms, (*others, product))

    def _corrected(self, host: Term, new: Term, size: float) -> Term:
        """The host, times something that is about 1 + `new`, which has this `size`."""
        rng = self._rng
        if new.factors and self._happens("bare factor"):
            power = rng.choice([1.0, 1.0, 1.0, 2.0, -1.0])
            return host.times(new._replace(coefficient=1.0).raised(power, power != 2))
        new = new.scaled(min(1, rng.choice(constants.CORRECTION_SIZES) / size))
        if EXP in self._functions and self._happens("exponential"):
            return host.with_factors(Factor(EXP, (new,)))
        if len(self._functions) > 1 and not new.factors and self._happens("saturating"):
            return self._saturated(host, new)
        its_powers = [power for power in host.powers if round(2 * power)]
        power = rng.choice([*constants.CORRECTION_POWERS, *its_powers])
        power = rng.choice([power, math.copysign(power, new.coefficient)])
        return host.with_factors(group((self._one, new.scaled(1 / power)), power))

    def _saturated(self, host: Term, new: Term) -> Term:
        """Over its first term, a function's series begins as 1 + c*t or as 1 + c*t**2."""
        rng, one = self._rng, self._one
        kinds = SIN, SIN, COS, COS, TANH, ASIN, ATAN, LOG, EXP, EXP
        function = rng.choice([kind for kind in kinds if kind in self._functions])
        power = math.copysign(1, new.coefficient) * (1 if function in (EXP, ASIN) else -1)
        if function in (LOG, EXP):
            inner = new.scaled(rng.choice([2, -2]))
            power *= math.copysign(1, inner.coefficient)
        else:
            inner = new.scaled(2 if function == ASIN else 4).raised(1 / 2, False)
            inner = self._sample.monomial(inner.powers, inner.coefficient)
            power *= rng.choice([1, 1, 2])
        factor = Factor(function, (one, inner) if function == LOG else (inner,))
        if function == EXP:
            factor = group((one.with_factors(factor), one.scaled(-1)))
        host = host.with_factors(factor._replace(power=power, odd=power % 2 == 1))
        return host if function == COS else host.times(inner.raised(-power, power % 2 == 1))

    def mutated(self, formula: Sum) -> Sum:
        terms = self._rng.choice(sums_of(formula))
        term = terms[place := self._rng.randrange(len(terms))]
        may_log = LOG in self._functions and not term.is_constant
        suits = {
            "drop_term": len(terms) > 1,
            "expand": any(factor.function == GROUP for factor in term.factors),
            "take_logarithm": may_log,
            "vary_power": may_log and EXP in self._functions,
        }
        weights = [weight * suits.get(name, True) for name, weight in constants.MUTATIONS.items()]
        [name] = self._rng.choices(list(constants.MUTATIONS), weights)
        if name == "round_powers":
            return mapped(formula, self._with_round_powers)
        new = () if name == "drop_term" else getattr(self, f"_{name}")(term)
        return replaced(formula, terms, (*terms[:place], *new, *terms[place + 1 :]))

    def _with_round_powers(self, term: Term) -> Term:
        factors = [f._replace(power=round(2 * f.power) / 2 or f.power) for f in term.factors]
        rounded = self._sample.monomial(map(round, term.powers), term.coefficient)
        return rounded.with_factors(*factors)

    def _any_input(self) -> Term:
        return self._sample.input(self._rng.randrange(self._sample.inputs))

    def _change_power(self, term: Term) -> Sum:
        """A power of 0 takes the sign away."""
        power = self._rng.choice([1, -1, 1, -1, 2, -2, 0])
        return (term.times(self._any_input().raised(power, abs(power) < 2)),)

    def _draw_function(self, term: Term) -> Sum:
        """Any of the dictionary's joins the sum or the term, or takes the place of a factor."""
        new = self._dictionary.function(self._rng.randrange(DICTIONARY_SIZE))
        if old := self._rng.choice([None, *term.factors]):
            kept = term.without(old).factors
            return (
                self._sample.monomial(term.powers, term.coefficient).with_factors(*kept).times(new),
            )
        return self._rng.choice([(term.times(new),), (term, new.scaled(term.coefficient / 10))])

    def _expand(self, term: Term) -> Sum:
        """A group is multiplied out or, if it is a divisor, takes in the rest of its term."""
        factor = self._rng.choice([factor for factor in term.factors if factor.function == GROUP])
        rest, terms = term.without(factor), factor.argument
        if round(factor.power) > 1:
            pairs = combinations_with_replacement(terms, 2)
            return tuple(rest.times(a).times(b).scaled(1 if a is b else 2) for a, b in pairs)
        if factor.power > 0:
            return tuple(rest.times(inner.raised(factor.power, True)) for inner in terms)
        root = rest.raised(1 / factor.power, True)
        argument = tuple(map(root.times, terms))
        return (self._one.with_factors(factor._replace(argument=argument, odd=True)),)

    def _take_logarithm(self, term: Term) -> Sum:
        """For a small k, c*t**k is about c + c*k*log(t), which is c*k*log(e**(1/k)*t)."""
        powers = [*term.powers, *(factor.power for factor in term.factors)]
        power = self._rng.choice([*filter(None, powers)] or [1.0]) / self._rng.choice([1, 1, 2])
        base = term._replace(coefficient=1.0).raised(1 / power, False)
        offset = self._one.scaled(term.coefficient)
        if self._happens("new term"):
            return offset, offset.scaled(power).with_factors(Factor(LOG, (base,)))
        return (
            offset.scaled(power).with_factors(Factor(LOG, (base.scaled(math.exp(1 / power)),))),
        )

    def _vary_power(self, term: Term) -> Sum:
        """b**p becomes b**(p*x), which is exp(p*x*log(b))."""
        sample = self._sample
        if factor := self._rng.choice([None, *term.factors]):
            power, base = factor.power, self._one.with_factors(factor._replace(power=1.0))
            term = term.without(factor)
        else:
            index = self._rng.randrange(sample.inputs)
            power = term.powers[index] or 1 / 3
            base = sample.input(index).scaled(math.exp(sample.centres[index]))
            term = term.times(sample.input(index).raised(-term.powers[index], False))
        exponent = self._any_input().scaled(power).with_factors(Factor(LOG, (base,)))
        return (term.with_factors(Factor(EXP, (exponent,))),)
