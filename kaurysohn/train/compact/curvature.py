"""A student's damped Gauss-Newton matrix, from some of a batch's rows, and its penalties."""

from itertools import groupby

import numpy as np
from scipy.linalg import blas

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.passes import Pass, Wiring, read
from kaurysohn.train.compact.student import Form, Student

_BLOCK_ROWS = 1024


def gauss_newton(student: Student, wiring: Wiring, batch: Batch) -> tuple[Floats, Floats]:
    """The matrix, and the loss's curvature by each operator's sum."""
    form, count = student.form, len(student.values)
    batch = batch.head(max(constants.LEAST_CURVATURE_ROWS, constants.CURVATURE_ROWS * count))
    forward = Pass(wiring, student.values, batch)
    slopes = forward.back(batch.curvature_roots(forward.scores))[0].T[: form.operators].copy()
    sums = forward.sums.T[form.scores : form.operators]
    inner = len(form.owners)
    features = _features(form, batch.positions.T, forward.positions.T)
    moments = features[:inner] @ np.vstack([batch.weights, sums * batch.weights]).T
    for number, piece in enumerate(form.pieces):
        features[form.place(number)] *= slopes[piece.operator]
    features[form.starts[-1] :] = slopes[: form.scores]
    half = blas.ssyrk(1.0, features.T, trans=1)
    matrix = np.add(half, half.T, dtype=float, order="C")
    diagonal = np.diag(half).astype(float)
    matrix[np.diag_indices(count)] = diagonal + constants.DAMPING * (
        diagonal + constants.EVEN_DAMPING * diagonal.mean()
    )
    curvatures = np.einsum("ij,ij->i", slopes, slopes).astype(float)
    curvatures += 1e-3 * curvatures[: form.scores].mean()
    # Each addend's sum should keep its mean and its variance, which its outer functions can undo.
    owned = form.owners[:, None] == np.arange(form.scores, form.operators)
    held = np.hstack([moments[:, :1] * owned, moments[:, 1:] * owned]).astype(float)
    matrix[:inner, :inner] += (held * np.tile(curvatures[form.scores :], 2)) @ held.T
    return matrix, curvatures


def _features(form: Form, inputs: Singles, sums: Singles) -> Singles:
    """[values, rows]: each value's weight in its function."""
    features, start = np.empty((form.starts[-1] + form.scores, sums.shape[1]), np.float32), 0
    for pieces, positions in ((form.inner, inputs), (form.outer, sums)):
        for source, own in groupby(pieces, lambda piece: piece.source):
            basis = np.vstack([piece.basis for piece in own])
            read(basis, positions[source], features[start : (start := start + len(basis))])
    return features
