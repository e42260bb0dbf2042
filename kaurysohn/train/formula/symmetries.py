"""Fewer inputs for the search: those sums and products of inputs through which alone they act.

An accurate formula shows them in its gradients, even if its own form is wrong, as in AI Feynman.
It also shows which inputs act apart from the others. Units give products too, by Buckingham's
theorem. A wrong guess costs only one restart.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy import linalg

from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula.dictionary import power_law
from kaurysohn.train.formula.program import values_of
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.substitution import Substitution
from kaurysohn.train.formula.terms import GROUP, Factor, Sum, Term, constant, mapped

_STEP = 1e-6
_MOST_SUBSETS = 30
_NEARLY_WHOLE = 0.08


def from_gradients(
    formula: Sum, sample: Sample, tolerance: float, rng: np.random.Generator
) -> Substitution | None:
    """`tolerance` is the share by which the gradients may depart from a symmetry."""
    values = values_of(formula, sample)
    nudged = (replace(sample, logs=sample.logs + _STEP * j[:, None]) for j in np.eye(sample.inputs))
    slopes = np.array([values_of(formula, each) / values - 1 for each in nudged]) / _STEP
    if not (is_known := np.isfinite(slopes).all(axis=0)).any():
        return None
    sample, slopes = sample.take(np.flatnonzero(is_known)), slopes[:, is_known]
    found = Substitution.none(sample)
    while merged := _with_a_sum(found, slopes, sample, tolerance):
        found, slopes = merged
    # Slopes of the logarithm are huge near a zero, so each row is scaled to a like size.
    rows = np.vstack([slopes, np.ones(len(sample))]).T
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    varying = directions[sizes > tolerance * sizes[0] / 4]
    if 1 < len(varying) <= len(slopes) and np.abs(varying[:, -1]).max() > tolerance:
        shares = linalg.null_space(varying[:, -1:].T).T
        unit = varying[:, -1] @ varying[:, :-1] / (varying[:, -1] @ varying[:, -1])
        found = found.in_products(*in_whole_powers(unit, shares @ varying[:, :-1], rng))
    return found if len(found.inputs) < sample.inputs else None


def without_plain_powers(sample: Sample) -> Substitution | None:
    """An input whose exponent in a power law is all but whole may be a mere factor."""
    powers = np.array(power_law(sample).powers)
    is_plain = (np.abs(powers - powers.round()) < _NEARLY_WHOLE) & (powers.round() != 0)
    if is_plain.all() or not is_plain.any():
        return None
    unit = np.where(is_plain, powers.round(), 0)
    return Substitution.none(sample).in_products(unit, np.eye(len(powers))[~is_plain])


def separated(
    formula: Sum, sample: Sample, tolerance: float, rng: np.random.Generator
) -> Substitution | None:
    """A few inputs that act by a term or a factor of their own. The formula gives the rest."""

    def held(inputs: Collection[int]) -> Sum:
        """With these inputs at their geometric means."""
        bits = sum(1 << index for index in inputs)

        def without(term: Term) -> Term:
            powers = tuple(0.0 if j in inputs else power for j, power in enumerate(term.powers))
            return term._replace(powers=powers, odd=term.odd & ~bits)

        return mapped(formula, without)

    every, plain, found = range(sample.inputs), Substitution.none(sample), []
    whole, middle = values_of(formula, sample), values_of(held(every), sample)
    subsets = [
        each for size in sorted({1, 2, 3, len(every) - 1}) for each in combinations(every, size)
    ]
    for place in rng.permutation(len(subsets))[:_MOST_SUBSETS]:
        if len(own := subsets[place]) == sample.inputs:
            continue
        rest = values_of(held(own), sample)
        alone = values_of(held([j for j in every if j not in own]), sample)
        logs = np.column_stack([np.ones(len(sample)), sample.logs[[*own]].T])
        # A plain power is no use to look for again.
        sizes = np.nan_to_num(np.log(np.abs(alone)))
        if np.sum(np.linalg.lstsq(logs, sizes, rcond=None)[1]) < 1e-6:
            continue
        effect = tolerance / 4 * np.median(np.abs(whole - rest))
        part = replace(
            plain,
            inputs=tuple(plain.inputs[j] for j in own),
            centres=tuple(plain.centres[j] for j in own),
        )
        if np.median(np.abs(whole - rest * alone / middle)) < effect:
            found.append(replace(part, unit=plain.unit.with_factors(Factor(GROUP, held(own)))))
        elif np.median(np.abs(whole - rest - alone + middle)) < effect:
            found.append(replace(part, offset=held(own)))
    return min(found, key=lambda each: len(each.inputs) + 1.5 * rng.random(), default=None)


def in_whole_powers(
    unit: Floats, groups: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A random echelon basis of the `groups`, and the `unit` less those, both in round powers."""
    sizes = rng.uniform(0.3, 1, groups.shape[1])
    pivots = linalg.qr(groups * sizes, pivoting=True)[2][: len(groups)]
    groups = np.linalg.solve(groups[:, pivots], groups)
    unit, groups = np.round(2 * (unit - unit[pivots] @ groups)) / 2, np.round(2 * groups) / 2
    return unit + 0.0, groups * np.where((groups % 1).any(axis=1), 2, 1)[:, None] + 0.0


def _with_a_sum(
    found: Substitution, slopes: Floats, sample: Sample, tolerance: float
) -> tuple[Substitution, Floats] | None:
    """Two inputs a and b act only through a + r*b, or through a**2 + r*b**2."""
    values = [values_of((term,), sample) for term in found.inputs]
    best, pairs = (tolerance, 0, 0, 0, 0.0), combinations(range(len(values)), 2)
    for (a, b), power in product(pairs, (1, 2)):
        ratios = slopes[b] / slopes[a] * (values[a] / values[b]) ** power
        scatter = float(np.median(np.abs(ratios / (ratio := float(np.median(ratios))) - 1)))
        best = min(best, (scatter, a, b, power, ratio)) if np.isfinite(scatter) else best
    scatter, a, b, power, ratio = best
    if not power:
        return None
    alike = float(np.exp(np.clip(power * (found.centres[b] - found.centres[a]), -300, 300)))
    ratio = float(np.copysign(alike, ratio)) if abs(abs(ratio) / alike - 1) < tolerance else ratio
    total = values[a] ** power + ratio * values[b] ** power
    if not 0 < (size := float(np.median(np.abs(total)))) < np.inf:
        return None
    first, second = (found.inputs[j].raised(power, power == 1) for j in (a, b))
    root = Factor(GROUP, (first, second.scaled(ratio)), 1 / power)
    new = constant(size ** (-1 / power), sample.inputs).with_factors(root)
    kept = [j for j in range(len(values)) if j not in (a, b)]
    inputs = (*(found.inputs[j] for j in kept), new)
    centres = (*(found.centres[j] for j in kept), found.centres[a] + float(np.log(size)) / power)
    slopes = np.vstack([slopes[kept], slopes[a] + slopes[b]])
    return Substitution(found.unit, inputs, centres), slopes
