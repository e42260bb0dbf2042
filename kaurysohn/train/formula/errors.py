"""Errors that grow with the prediction, fitted by iteratively reweighted least squares.

This is Wedderburn's quasi-likelihood, so the formula still predicts the mean.
"""

from dataclasses import replace

import numpy as np

from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.uncertainty.covariance import ErrorKind, Noise
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Solution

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


def log_likelihood(solution: Solution, has_sigma: bool = False) -> float:
    """Under normal errors. It compares fits of the same rows under any weights."""
    rows = solution.rows
    deviations = rows.stretch(rows.y) / rows.roots
    variance = rows.spread**-2 if has_sigma else max(solution.loss, constants.EXACT) / len(rows)
    constant = len(rows) * np.log(2 * np.pi * variance) / 2 + np.log(deviations).sum()
    return float(-constant - solution.loss / variance / 2)


@np.errstate(all="ignore")
def likeliest_growth(plain: Solution) -> tuple[Solution, float]:
    """The likeliest fit with errors that grow, and its lead over this plain one, in nats."""
    rows, best, lead = plain.rows, plain, 0.0
    for errors in GROWING:
        noise = noise_of(errors, rows)
        start = replace(plain, rows=first_weights(rows, noise)).refined(constants.POLISHING_STEPS)
        other = reweighted(start, rows, noise)
        has_one_sign = other.predictions.min() >= 0 or other.predictions.max() <= 0
        gain = log_likelihood(other) - log_likelihood(plain)
        if has_one_sign and gain > lead:
            best, lead = other, gain
    return best, lead
