"""Formulas that one linear fit gives: a polynomial, inside a function that is peeled off first."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.sample import Sample, odd_bits
from kaurysohn.train.formula.substitution import OUTERS, Substitution
from kaurysohn.train.formula.terms import Sum, Term
from kaurysohn.train.formula.tidy import tidied


def closings(substitution: Substitution, sample: Sample) -> Iterator[Sum]:
    for outer in (None, *dict.fromkeys(OUTERS)):
        with suppress(ArithmeticError, ValueError, np.linalg.LinAlgError):
            peeled = substitution.with_outer(*outer, sample) if outer else substitution
            if polynomial := _polynomial(peeled.applied(sample)):
                yield tidied(peeled.undone(polynomial))


def _polynomial(sample: Sample) -> Sum:
    """Of the lowest degree that fits about as well as any, and without its idle terms."""
    most, inputs = min(constants.POLYNOMIAL_TERMS, len(sample) // 2), sample.inputs
    degrees = [n for n in range(1, constants.DEGREE + 1) if comb(inputs + n, n) <= most]
    if not degrees:
        return ()
    products = (
        c for n in range(degrees[-1] + 1) for c in combinations_with_replacement(range(inputs), n)
    )
    powers = np.array(
        [np.bincount(np.array(each, int), minlength=inputs) for each in products], float
    )
    roots = np.sqrt(sample.weights) / (
        np.hypot(sample.softness, sample.y) if sample.softness else 1
    )
    matrix = (
        sample.signs(odd_bits(powers)) * np.exp(powers @ sample.logs) * sample.gains * roots
    ).T
    goals, scales = sample.y * roots, np.linalg.norm(matrix, axis=0)
    basis, triangle = np.linalg.qr(np.nan_to_num(matrix / scales))
    parts, counts = goals @ basis, [comb(inputs + n, n) for n in degrees]
    noise = np.sum((goals - basis @ parts) ** 2) / (
        len(goals) - len(parts)
    ) + constants.EXACT * np.mean(goals**2)
    count = next(n for n in counts if np.sum(parts[n:] ** 2) <= 4 * noise * (len(parts) - n))
    inverse = np.linalg.inv(triangle[:count, :count])
    matters = np.flatnonzero(
        (inverse @ parts[:count]) ** 2 > 9 * noise * np.sum(inverse**2, axis=1)
    )
    found = (
        np.linalg.lstsq(matrix[:, matters] / scales[matters], goals, rcond=None)[0]
        / scales[matters]
    )
    pairs = zip(found.tolist(), powers[matters].tolist(), strict=True)
    return tuple(Term(value, tuple(each), sample.parity(each)) for value, each in pairs)
