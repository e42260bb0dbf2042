"""Simpler problems for an island: fewer inputs, and a target with some parts taken off.

An accurate formula shows them, even if its own form is wrong, as in AI Feynman. Its gradients show
the sums and products through which alone the inputs act, and its values which inputs act apart from
the others. A wrong guess costs only one island.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations, combinations_with_replacement, product
from math import comb

import numpy as np
from scipy import linalg

from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula.constants import LEAST_LOSS
from kaurysohn.train.formula.search import constants
from kaurysohn.train.formula.search.fitting import Sample
from kaurysohn.train.formula.search.terms import (
    ASIN,
    EXP,
    GROUP,
    LOG,
    Factor,
    Sum,
    Term,
    constant,
    group,
    mapped,
    simplified,
)

# The functions, and their powers, that may be inverted on the target.
OUTERS = [Factor(GROUP, (), power) for power in (-1.0, -1.0, -1.0, 0.5, 0.5, -0.5, 2.0, -2.0)]
OUTERS += [Factor(function, ()) for function in (EXP, EXP, LOG, LOG, ASIN)]
_STEP = 1e-6
_HUGE, _LARGEST_LOG = 1e100, 99
_MOST_SUBSETS = 30


@dataclass(frozen=True)
class Substitution:
    """The target is `offset` plus `unit` times a function of the new `inputs`.

    That is the `outer` function of another, if there is one. `centres` are as a `Sample`'s.
    """

    unit: Term
    inputs: tuple[Term, ...]
    centres: Floats
    outer: Factor | None = None
    offset: Sum = ()

    @classmethod
    def identity(cls, sample: Sample) -> "Substitution":
        return cls(sample.one, tuple(map(sample.input, range(sample.inputs))), sample.centres)

    def applied(self, sample: Sample) -> Sample:
        """May raise `ArithmeticError`."""
        unit, *columns = np.nan_to_num([sample.values((t,)) for t in (self.unit, *self.inputs)])
        if self.offset:
            offset = sample.gains * np.nan_to_num(sample.values(self.offset))
            sample = replace(sample, y=sample.y - offset, softness=0.0)
        x, gains = np.transpose(columns), sample.gains * unit
        sample = replace(sample, x=x, centres=self.centres, gains=gains)
        return sample if self.outer is None else _inverted(sample, self.outer)

    def undone(self, formula: Sum) -> Sum:
        """A formula of the new inputs as one of the old. It fails as `simplified` does."""
        formula = mapped(formula, self._of_old_inputs)
        if self.outer or self.unit.factors:
            outer = (self.outer or group(()))._replace(argument=formula)
            return simplified((*self.offset, self.unit.with_factors(outer)))
        return simplified((*self.offset, *map(self.unit.times, formula)))

    def _of_old_inputs(self, term: Term) -> Term:
        raised = [
            new.raised(power, bool(term.odd >> index & 1))
            for index, (new, power) in enumerate(zip(self.inputs, term.powers, strict=True))
            if power or term.odd >> index & 1
        ]
        start = constant(term.coefficient, len(self.unit.powers))
        return reduce(Term.times, raised, start).with_factors(*term.factors)

    def with_outer(self, outer: Factor, sample: Sample) -> "Substitution":
        """The search is then for the argument of that function. A logarithm's needs its scale."""
        if outer.function not in (LOG, ASIN):
            is_negative = np.median(sample.y / (sample.gains * sample.values((self.unit,)))) < 0
            return replace(self, unit=self.unit.scaled(-1 if is_negative else 1), outer=outer)
        if self.unit.factors or any(self.unit.powers):
            return self
        return replace(self, unit=sample.one.scaled(1 / float(sample.gains[0])), outer=outer)

    def in_products(self, unit: Floats, products: Floats) -> "Substitution":
        """By the powers of the present inputs: [inputs] for the unit, and [products, inputs]."""
        terms = []
        for powers in (unit.tolist(), *products.tolist()):
            odd = sum((power % 2 == 1) << index for index, power in enumerate(powers))
            terms.append(self._of_old_inputs(Term(1.0, powers, odd)))
        return Substitution(self.unit.times(terms[0]), tuple(terms[1:]), products @ self.centres)


def _inverted(sample: Sample, outer: Factor) -> Sample:
    """The target with the outer function undone, and weights that keep the errors' sizes."""
    ratios = sample.y / sample.gains
    if outer.function == GROUP:
        inner = np.sign(ratios) * np.abs(ratios) ** (1 / outer.power)
        slopes = outer.power * ratios / inner
    elif outer.function == EXP:
        inner, slopes = np.log(ratios), ratios
    elif outer.function == LOG:
        inner, slopes = np.exp(ratios), np.exp(-ratios)
    else:
        inner, slopes = np.sin(ratios), 1 / np.cos(ratios)
    slopes = slopes * sample.gains / sample.stretch(sample.y)
    is_known = np.abs(inner) + np.abs(slopes) < _HUGE
    if 10 * np.count_nonzero(~is_known) > len(sample):
        raise FloatingPointError
    weights = sample.weights * (slopes / np.abs(slopes[is_known]).max()) ** 2
    inverted = replace(sample, y=inner, gains=np.ones(len(inner)), weights=weights, softness=0.0)
    return inverted.take(np.flatnonzero(is_known))


def power_law(sample: Sample) -> Term:
    """The product of powers from a regression of logarithms, with the signs that suit best."""
    ratios = sample.y / sample.gains
    rows = (ratios != 0) & (sample.logs > -_LARGEST_LOG).all(axis=0)
    features = np.column_stack([np.ones(len(sample)), sample.logs.T])[rows]
    level, *powers = np.linalg.lstsq(features, np.log(np.abs(ratios[rows])), rcond=_STEP)[0]
    odd_bits = np.unique(np.arange(sample.signed + 1) & sample.signed)
    agreements = sample.signs(odd_bits) @ np.sign(ratios)
    best, largest = np.argmax(np.abs(agreements)), max(constants.POWERS)
    coefficient = np.copysign(np.exp(level.clip(-_LARGEST_LOG, _LARGEST_LOG)), agreements[best])
    powers = np.clip(powers, -largest, largest).tolist()
    return Term(float(coefficient), tuple(powers), int(odd_bits[best]))


def without_plain_powers(sample: Sample) -> Substitution | None:
    """An input whose exponent in a power law is all but whole may be a mere factor."""
    powers = np.array(power_law(sample).powers)
    unit = np.where(np.abs(powers - powers.round()) < constants.NEARLY_WHOLE, powers.round(), 0)
    if unit.all() or not unit.any():
        return None
    return Substitution.identity(sample).in_products(unit, np.eye(len(powers))[unit == 0])


def from_gradients(
    formula: Sum, sample: Sample, tolerance: float, rng: np.random.Generator
) -> Substitution | None:
    """`tolerance` is the share by which the gradients may depart from a symmetry."""
    nudged = [replace(sample, x=sample.x * (1 + _STEP * row)) for row in np.eye(sample.inputs)]
    # These are the slopes of the formula's logarithm by those of the inputs.
    slopes = (
        np.array([each.values(formula) for each in nudged]) / sample.values(formula) - 1
    ) / _STEP
    if not (is_known := np.isfinite(slopes).all(axis=0)).any():
        return None
    sample, slopes = sample.take(np.flatnonzero(is_known)), slopes[:, is_known]
    found = Substitution.identity(sample)
    while merged := _with_a_sum(found, slopes, sample, tolerance):
        found, slopes = merged
    # Slopes of the logarithm are huge near a zero, so each row is scaled to a like size.
    rows = np.vstack([slopes, np.ones(len(sample))]).T
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    spanning = directions[sizes > tolerance * sizes[0] / 4]
    powers, offsets = spanning[:, :-1], spanning[:, -1]
    if 1 < len(spanning) <= len(slopes) and np.abs(offsets).max() > tolerance:
        unit = offsets @ powers / (offsets @ offsets)
        products = linalg.null_space(offsets[None]).T @ powers
        found = found.in_products(*_in_whole_powers(unit, products, rng))
    return found if len(found.inputs) < sample.inputs else None


def _in_whole_powers(
    unit: Floats, products: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A random echelon basis of the `products`, and the `unit` less those, both in round powers."""
    preferences = rng.uniform(1, 3, len(unit))
    pivots = linalg.qr(products * preferences, pivoting=True)[2][: len(products)]
    products = np.linalg.solve(products[:, pivots], products)
    unit = np.round(2 * (unit - unit[pivots] @ products)) / 2
    products = np.round(2 * products) / 2
    products[(products % 1).any(axis=1)] *= 2
    return unit, products


def _with_a_sum(
    found: Substitution, slopes: Floats, sample: Sample, tolerance: float
) -> tuple[Substitution, Floats] | None:
    """Two inputs a and b act only through a + r*b, or through a**2 + r*b**2."""
    values, options = [sample.values((term,)) for term in found.inputs], []
    for (a, b), power in product(combinations(range(len(values)), 2), (1, 2)):
        ratios = slopes[b] / slopes[a] * (values[a] / values[b]) ** power
        ratio = np.median(ratios)
        if (scatter := np.median(np.abs(ratios / ratio - 1))) < tolerance:
            options.append((scatter, a, b, power, ratio))
    if not options:
        return None
    _, a, b, power, ratio = min(options)
    # In the table's own units, the ratio is most often 1 or -1.
    plain = np.copysign(np.exp(power * (found.centres[b] - found.centres[a])), ratio)
    ratio = float(plain if abs(ratio / plain - 1) < tolerance else ratio)
    size = float(np.median(np.abs(values[a] ** power + ratio * values[b] ** power))) ** (1 / power)
    if not 0 < size < np.inf:
        return None
    first, second = (found.inputs[index].raised(power, power == 1) for index in (a, b))
    root = Factor(GROUP, (first, second.scaled(ratio)), 1 / power)
    kept = [index for index in range(len(values)) if index not in (a, b)]
    inputs = (
        *(found.inputs[index] for index in kept),
        sample.one.scaled(1 / size).with_factors(root),
    )
    centres = np.append(found.centres[kept], found.centres[a] + np.log(size))
    return Substitution(found.unit, inputs, centres), np.vstack(
        [slopes[kept], slopes[a] + slopes[b]]
    )


def separated(
    formula: Sum, sample: Sample, tolerance: float, rng: np.random.Generator
) -> Substitution | None:
    """A few inputs that act by a term or a factor of their own. The formula gives the rest."""

    def holding(inputs: Collection[int]) -> Sum:
        """With these inputs at their geometric means."""
        bits = sum(1 << index for index in inputs)

        def without_them(term: Term) -> Term:
            powers = tuple(0.0 if j in inputs else power for j, power in enumerate(term.powers))
            return term._replace(powers=powers, odd=term.odd & ~bits)

        return mapped(formula, without_them)

    every = set(range(sample.inputs))
    whole, middle = sample.values(formula), sample.values(holding(every))
    sizes = sorted({1, 2, 3, len(every) - 1} & every)
    subsets = [list(subset) for size in sizes for subset in combinations(every, size)]
    found = []
    for place in rng.permutation(len(subsets))[:_MOST_SUBSETS]:
        subset = subsets[place]
        rest = holding(subset)
        of_rest, of_subset = sample.values(rest), sample.values(holding(every - set(subset)))
        # A plain power is no use to look for again.
        features = np.column_stack([np.ones(len(sample)), sample.logs[subset].T])
        if np.linalg.lstsq(features, np.nan_to_num(np.log(np.abs(of_subset))))[1].sum() < _STEP:
            continue
        allowed = tolerance / 4 * np.median(np.abs(whole - of_rest))
        inputs, centres = tuple(map(sample.input, subset)), sample.centres[subset]
        if np.median(np.abs(whole - of_rest * of_subset / middle)) < allowed:
            found.append(Substitution(sample.one.with_factors(group(rest)), inputs, centres))
        elif np.median(np.abs(whole - of_rest - of_subset + middle)) < allowed:
            found.append(Substitution(sample.one, inputs, centres, offset=rest))
    return min(found, key=lambda each: len(each.inputs) + 3 / 2 * rng.random(), default=None)


def polynomials(substitution: Substitution, sample: Sample) -> Iterator[Sum]:
    """Those that one linear fit gives: by themselves, and inside each outer function."""
    for outer in (None, *dict.fromkeys(OUTERS)):
        with suppress(ArithmeticError, ValueError):
            inverted = substitution.with_outer(outer, sample) if outer else substitution
            polynomial = _polynomial(inverted.applied(sample))
            if polynomial and (formula := inverted.undone(polynomial)):
                yield formula


def _polynomial(sample: Sample) -> Sum:
    """Of the lowest degree that fits about as well as any, and without its idle terms."""
    most, inputs = min(constants.POLYNOMIAL_TERMS, len(sample) // 2), range(sample.inputs)
    counts = [comb(len(inputs) + degree, degree) for degree in range(1, constants.DEGREE + 1)]
    if not (counts := [count for count in counts if count <= most]):
        return ()
    powers = np.array(
        [
            [factors.count(index) for index in inputs]
            for degree in range(len(counts) + 1)
            for factors in combinations_with_replacement(inputs, degree)
        ]
    )
    roots = np.sqrt(sample.weights) / sample.stretch(sample.y)
    features, goals = (sample.monomials(powers) * sample.gains * roots).T, sample.y * roots
    scales = np.linalg.norm(features, axis=0)
    features = np.nan_to_num(features / scales)
    basis, triangle = np.linalg.qr(features)
    effects = goals @ basis
    noise = np.sum((goals - basis @ effects) ** 2) / (len(goals) - len(effects))
    noise += LEAST_LOSS * np.mean(goals**2)
    count = next(n for n in counts if np.sum(effects[n:] ** 2) <= 4 * noise * len(effects[n:]))
    inverse = np.linalg.inv(triangle[:count, :count])
    standard_errors = np.sqrt(noise * np.sum(inverse**2, axis=1))
    kept = np.flatnonzero(np.abs(inverse @ effects[:count]) > 3 * standard_errors)
    coefficients = np.linalg.lstsq(features[:, kept], goals)[0] / scales[kept]
    return tuple(map(sample.monomial, powers[kept], coefficients))
