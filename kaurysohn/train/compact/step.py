"""Fitting a student's values by L-BFGS, preconditioned with one damped Gauss-Newton matrix.

Making that matrix costs as much as dozens of passes, so each serves many steps.
"""

from itertools import groupby

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.linalg import blas

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.monotone import made_monotone, rising_rows
from kaurysohn.train.compact.passes import ForwardPass, TableLayout, read
from kaurysohn.train.compact.student import Structure, Student


class PenalisedLoss:
    """The batch's loss near a student, plus penalties. `root` is the Hessian's lower factor.

    A penalty is on what a function does to the scores, whatever its operator's scale.
    """

    def __init__(self, student: Student, batch: Batch) -> None:
        structure = self._structure = student.structure
        self._batch, self._layout = batch, TableLayout(structure)
        hessian, curvatures = gauss_newton(student, self._layout, batch)
        penalty = np.zeros_like(hessian)
        for number, term in enumerate(structure.terms):
            place, curvature = structure.place(number), curvatures[term.operator]
            penalty[place, place] = term.roughness * (batch.penalty * curvature)
            if number >= len(structure.inner):
                # What a main effect can do as well is left to it.
                centred = np.eye(term.size) - term.shares
                variance = (centred.T * term.shares) @ centred
                penalty[place, place] += variance * (batch.outer_penalty * curvature)
            if term.knot_grid.closed:
                ends = term.rises.sum(axis=0)
                stiffness = constants.CONSTRAINT_PENALTY * curvature
                penalty[place, place] += np.outer(ends, ends) * stiffness
        hessian += penalty
        self._penalty = sparse.csr_array(penalty)
        self._rising = rising_rows(structure, np.sqrt(constants.CONSTRAINT_PENALTY * curvatures))
        if len(self._rising):
            active = self._rising[self._rising @ student.values <= 0]
            hessian += 0.1 * active.T @ active
        self.root = linalg.cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)

    def _cost(self, values: Floats) -> tuple[float, Floats]:
        forward = ForwardPass(self._layout, values, self._batch)
        loss, residuals = self._batch.losses_and_residuals(forward.scores)
        push, falls = self._penalty @ values, np.minimum(self._rising @ values, 0)
        gradient = push + falls @ self._rising - forward.gradient(residuals)
        return loss + (values @ push + falls @ falls) / 2, gradient

    def improved(self, student: Student, passes: int) -> Student:
        passes *= constants.MONOTONE_PASSES if len(self._rising) else 1
        start, first = student.values, self._cost(student.values)
        # L-BFGS begins with a step of length 1, which in these units is Newton's.
        unit = float(np.linalg.norm(blas.dtrsv(self.root, first[1], lower=True)))
        if not unit > 1e-12:
            return student

        def values_at(point: Floats) -> Floats:
            return start + blas.dtrsv(self.root, point * unit, lower=True, trans=1)

        def cost(point: Floats) -> tuple[float, Floats]:
            loss, gradient = self._cost(values_at(point)) if point.any() else first
            return loss / unit**2, blas.dtrsv(self.root, gradient, lower=True) / unit

        limits = {
            "maxfun": passes,
            "maxls": 6,
            "maxcor": 20,
            "ftol": constants.TOLERANCE,
            "gtol": 0,
        }
        found = optimize.minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options=limits)
        return made_monotone(Student(self._structure, values_at(found.x)))


def gauss_newton(student: Student, layout: TableLayout, batch: Batch) -> tuple[Floats, Floats]:
    """The matrix, and the loss's curvature by each operator's sum."""
    structure, count = student.structure, len(student.values)
    batch = batch.head(max(constants.LEAST_CURVATURE_ROWS, constants.CURVATURE_ROWS * count))
    forward = ForwardPass(layout, student.values, batch)
    slopes = forward.back(batch.curvature_roots(forward.scores))[0].T[: structure.operators].copy()
    sums = forward.sums.T[structure.scores : structure.operators]
    inner = len(structure.owners)
    features = _features(structure, batch.positions.T, forward.positions.T)
    moments = features[:inner] @ np.vstack([batch.weights, sums * batch.weights]).T
    for number, term in enumerate(structure.terms):
        features[structure.place(number)] *= slopes[term.operator]
    features[structure.starts[-1] :] = slopes[: structure.scores]
    half = blas.ssyrk(1.0, features.T, trans=1)
    matrix = np.add(half, half.T, dtype=float, order="C")
    diagonal = np.diag(half).astype(float)
    damping = constants.DAMPING * (diagonal + constants.EVEN_DAMPING * diagonal.mean())
    matrix[np.diag_indices(count)] = diagonal + damping
    curvatures = np.einsum("ij,ij->i", slopes, slopes).astype(float)
    curvatures += 1e-3 * curvatures[: structure.scores].mean()
    # Each addend's sum should keep its mean and its variance, which its outer functions can undo.
    owned = structure.owners[:, None] == np.arange(structure.scores, structure.operators)
    held = np.hstack([moments[:, :1] * owned, moments[:, 1:] * owned]).astype(float)
    matrix[:inner, :inner] += (held * np.tile(curvatures[structure.scores :], 2)) @ held.T
    return matrix, curvatures


def _features(structure: Structure, inputs: Singles, sums: Singles) -> Singles:
    """[values, rows]: each value's weight in its function."""
    features = np.empty((structure.starts[-1] + structure.scores, sums.shape[1]), np.float32)
    start = 0
    for terms, positions in ((structure.inner, inputs), (structure.outer, sums)):
        for source, alike in groupby(terms, lambda term: term.source):
            basis = np.vstack([term.basis for term in alike])
            read(basis, positions[source], features[start : (start := start + len(basis))])
    return features
