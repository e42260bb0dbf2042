"""Errors that grow with the prediction, fitted by iteratively reweighted least squares.

This is Wedderburn's quasi-likelihood, so the formula still predicts the mean.
"""

from dataclasses import replace

import numpy as np
import scipy

from kaurysohn.model.expression.arithmetic import derivatives, evaluate
from kaurysohn.model.uncertainty.covariance import ErrorKind, Noise
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Solution, units_of

_BLIND = 1e-10
GROWING: tuple[ErrorKind, ...] = ("relative", "counts")


def noise_of(errors: ErrorKind, rows: Observations) -> Noise:
    if errors == "absolute":
        return Noise()
    sizes = np.abs(rows.y[rows.y != 0])
    return Noise(errors, constants.NOISE_FLOOR * float(sizes.min()) if len(sizes) else 1.0)


def weighted(rows: Observations, noise: Noise, predictions: Floats) -> Observations:
    """`rows` have their own weights alone."""
    logs = np.log(noise.sizes(predictions))
    middle = (logs.min() + logs.max()) / 2
    return replace(rows, weights=rows.weights * np.exp(-2 * (logs - middle).clip(-150, 150)))


def first_weights(rows: Observations, noise: Noise) -> Observations:
    """Before there are predictions, the targets stand in for them. A zero counts as the least."""
    return weighted(rows, noise, np.maximum(np.abs(rows.y), noise.floor / constants.NOISE_FLOOR))


def reweighted(start: Solution, rows: Observations, noise: Noise) -> Solution:
    """From a fit under any weights."""
    solution = replace(start, rows=rows, noise=noise)
    if noise.errors == "absolute":
        return solution.refined()
    for _ in range(constants.REWEIGHTINGS):
        before = evaluate(solution.expression, rows.x, solution.values)
        solution = replace(solution, rows=weighted(rows, noise, before))
        solution = solution.refined(constants.POLISHING_STEPS)
        if np.allclose(noise.sizes(solution.predictions), noise.sizes(before), 1e-7, 0):
            break
    return solution


def _basis(solution: Solution) -> Floats:
    """Independent columns that span the changes which the constants can make to the predictions."""
    values, rows = solution.values, solution.rows
    slopes = derivatives(solution.expression, rows.x, values, [*values], units_of(values))[1]
    slopes = slopes[:, slopes.any(axis=0)]
    slopes = slopes / np.abs(slopes).max(axis=0)
    return slopes @ scipy.linalg.orth(slopes.T, _BLIND) if slopes.size else slopes


def _restricted_likelihood(solution: Solution, basis: Floats) -> float:
    """REML, which gives no credit for a row that is met only because it weighs so much."""
    roots, freedom = solution.rows.roots, len(basis) - basis.shape[1]
    # Householder's method is accurate for any weights if the heaviest rows come first.
    order = np.argsort(-roots)
    diagonal = np.diagonal(np.linalg.qr((basis * roots[:, None])[order], mode="r"))
    of_errors = freedom * np.log(max(solution.loss, constants.EXACT)) / 2
    return float(np.log(roots).sum() - np.log(np.abs(diagonal)).sum() - of_errors)


@np.errstate(all="ignore")
def likeliest_growth(plain: Solution) -> tuple[Solution, float]:
    """The likeliest fit with errors that grow, and its lead over this plain one, in nats."""
    rows, best, lead = plain.rows, plain, 0.0
    basis = _basis(plain)
    for errors in GROWING:
        noise = noise_of(errors, rows)
        start = replace(plain, rows=first_weights(rows, noise)).refined(constants.POLISHING_STEPS)
        other = reweighted(start, rows, noise)
        has_one_sign = other.predictions.min() >= 0 or other.predictions.max() <= 0
        gain = _restricted_likelihood(other, basis) - _restricted_likelihood(plain, basis)
        if has_one_sign and gain > lead:
            best, lead = other, gain
    return best, lead
