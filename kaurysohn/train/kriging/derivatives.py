"""What the gradient and the information need of dK, the covariance's derivative.

That is the trace of K⁻¹·dK, and the *variate* dK·alpha. No dK is formed for an input's
hyperparameters: each costs a product of a square matrix with a few columns.
"""

from typing import NamedTuple

import numpy as np

from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.kernel import bump_slopes
from kaurysohn.model.kriging.process import Process
from kaurysohn.support.arrays import Floats


class Derivatives(NamedTuple):
    """By every hyperparameter but the target's bend. `variates` is [sites, hyperparameters]."""

    traces: Floats
    variates: Floats


def covariance_derivatives(process: Process, inverse: Floats) -> Derivatives:
    """Each step gives [1 + sites, columns]: the traces in the first line, and then the variates."""
    kernel, rows, sites, alpha = process.kernel, process.embedding, process.sites, process.weights
    inputs = len(kernel.lengths)
    radial = kernel.radial(rows.scaled, rows.scaled)
    slope = radial.slope
    pair_weights = inverse * slope, slope * alpha

    def of_distances(values: Floats, moves: Floats) -> Floats:
        for_traces, variates = (_distance_sums(each, values, moves) for each in pair_weights)
        return np.vstack([for_traces.sum(axis=0), variates])

    def of_features(features: Floats, solved: Floats, moves: Floats) -> Floats:
        """Features F add F·Fᵀ to K, so their `moves` D add D·Fᵀ + F·Dᵀ. `solved` is K⁻¹·F."""
        variates = moves * (alpha @ features) + features * (alpha @ moves)
        return np.vstack([2 * np.einsum("ij,ij->j", solved, moves), variates])

    def of_variance(term: Floats) -> Floats:
        return np.append(np.vdot(inverse, term), term @ alpha)

    def by_input(of_bumps: Floats) -> Floats:
        return np.asarray(of_bumps.reshape(len(of_bumps), inputs, -1).sum(axis=2))

    varies = np.ptp(rows.scaled, axis=0) > 0
    owners = np.append(np.arange(inputs), sites.scaling.mark_inputs)[varies]
    by_length = of_distances(rows.scaled[:, varies], -rows.scaled[:, varies])
    by_length = by_length @ np.eye(inputs)[owners]

    lines, curves = np.split(rows.features[:, 1:], [len(varies)], axis=1)
    solved_lines, solved_curves = inverse @ lines, inverse @ curves
    by_linear = of_features(lines, solved_lines, lines / 2).sum(axis=1)
    by_additive = by_input(of_features(curves, solved_curves, curves / 2))

    moves = warp.slope_by_bend(sites.points.unit, kernel.bends)
    curve_moves = bump_slopes(rows.coordinates[:, :inputs], rows.heights)
    curve_moves *= (moves * np.sqrt(kernel.additive))[..., None]
    by_bend = of_distances(rows.scaled[:, :inputs], moves / kernel.lengths)
    by_bend += of_features(lines[:, :inputs], solved_lines[:, :inputs], moves * kernel.linear**0.5)
    by_bend += by_input(of_features(curves, solved_curves, curve_moves.reshape(curves.shape)))

    by_group_noise: Floats = np.zeros(1 + len(alpha))
    if sites.groups is not None:
        by_group_noise = of_variance(process.group_noise * (sites.groups[:, None] == sites.groups))
    noises = process.noise / sites.precisions
    by_noise = np.append(inverse.diagonal() @ noises, noises * alpha)

    by_radial = of_variance(radial.smooth), of_variance(radial.rough)
    singles = by_linear, *by_radial, by_group_noise, by_noise
    table = np.column_stack([by_length, by_bend, by_additive, *singles])
    return Derivatives(table[0], table[1:])


def _distance_sums(weights: Floats, values: Floats, moves: Floats) -> Floats:
    """For each site and column, the weighted sum of the changes of its squared distances."""
    products = values * moves
    sums = weights @ np.hstack([values, moves, products])
    of_values, of_moves, of_products = np.hsplit(sums, 3)
    own = products * weights.sum(axis=1)[:, None]
    return np.asarray(2 * (own + of_products - values * of_moves - moves * of_values))
