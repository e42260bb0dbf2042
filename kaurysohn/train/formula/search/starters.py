"""Formulas that a search would seldom reach by its own steps, and so is handed."""

from collections.abc import Iterator

import numpy as np

from kaurysohn.columns.schema import Input
from kaurysohn.support.arrays import Ints
from kaurysohn.train.formula.search import constants
from kaurysohn.train.formula.search.fitting import Candidate, Sample
from kaurysohn.train.formula.search.terms import COS, EXP, Factor, Sum, Term
from kaurysohn.train.formula.spectrum import peak_frequencies
from kaurysohn.train.formula.surface import Surface, candidate_terms


def polynomial_surfaces(sample: Sample, searched: Ints) -> Iterator[Candidate]:
    """The response surface and the line, with the terms that the `searched` rows keep."""
    rows = sample.take(searched)
    terms = candidate_terms(rows.x, {j: Input(str(j)) for j in range(sample.inputs)})
    for offered in (terms, [term for term in terms if len(term.factors) < 2]):
        kept = Surface(rows, offered, keeps_mains=False).kept
        powers = np.array([[t.factors.count(j) for j in range(sample.inputs)] for t in kept], float)
        basis = (sample.monomials(powers) * sample.gains * sample.roots).T
        if kept[1:] and np.isfinite(basis).all():
            fitted = np.linalg.lstsq(basis, sample.y * sample.roots)[0]
            formula = tuple(map(sample.monomial, powers, fitted))
            if fitted.all() and (candidate := sample.candidate(formula)).length < np.inf:
                yield candidate


def waves(sample: Sample, base: Sum) -> Iterator[Sum]:
    """`base` plus the strongest wave of its errors along each input, both steady and damped."""
    errors = sample.y / sample.gains - sample.values(base)
    for index, x in enumerate(sample.x.T):
        for frequency in peak_frequencies(x, errors, 1):
            if frequency * np.ptp(x) < constants.FAST_WAVE:
                continue
            amplitude = 2 * np.mean(errors * np.exp(-1j * frequency * x))
            along = sample.input(index)
            phase = along.scaled(frequency), sample.one.scaled(float(np.angle(amplitude)))
            wave: Term = sample.one.scaled(abs(amplitude)).with_factors(Factor(COS, phase))
            yield *base, wave
            rate = 1 / np.abs(x).max()
            yield *base, wave.with_factors(Factor(EXP, (along.scaled(-rate),)))
