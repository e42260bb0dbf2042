"""Fitting a student's values: quasi-Newton steps, in the metric of one damped Gauss-Newton matrix.

Making that matrix costs as much as dozens of passes, so each serves many steps.
"""

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.linalg import blas

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.curvature import gauss_newton
from kaurysohn.train.compact.directions import made_monotone, rising_rows
from kaurysohn.train.compact.passes import Pass, Wiring
from kaurysohn.train.compact.student import Student

# The curvature of a broken constraint, as a share of its operator's over all rows.
_STIFF = 0.1
# The matrix knows only the constraints that hold at the start, so more steps are needed.
_CONSTRAINED_PASSES = 3


class Fitting:
    """The batch's loss near a student, plus penalties. `root` is the Hessian's lower factor.

    A penalty is on what a function does to the scores, whatever its operator's scale.
    """

    def __init__(self, student: Student, batch: Batch) -> None:
        form = self._form = student.form
        self._batch, self._wiring = batch, Wiring(form)
        hessian, curvatures = gauss_newton(student, self._wiring, batch)
        penalty = np.zeros_like(hessian)
        for number, piece in enumerate(form.pieces):
            own, curvature = form.place(number), curvatures[piece.operator]
            penalty[own, own] = piece.roughness * (batch.penalty * curvature)
            if number >= len(form.inner):
                # What a main effect can do as well is left to it.
                centred = np.eye(piece.size) - piece.shares
                penalty[own, own] += (
                    (centred.T * piece.shares) @ centred * (batch.apartness * curvature)
                )
            if piece.lattice.closed:
                ends = piece.rises.sum(axis=0)
                penalty[own, own] += np.outer(ends, ends) * (_STIFF * curvature)
        hessian += penalty
        self._penalty = sparse.csr_array(penalty)
        self._rising = rising_rows(form, np.sqrt(_STIFF * curvatures))
        if len(self._rising):
            active = self._rising[self._rising @ student.values <= 0]
            hessian += 0.1 * active.T @ active
        self.root = linalg.cholesky(hessian.T, lower=True, overwrite_a=True, check_finite=False)

    def _cost(self, values: Floats) -> tuple[float, Floats]:
        forward = Pass(self._wiring, values, self._batch)
        loss, residuals = self._batch.assess(forward.scores)
        push, falls = self._penalty @ values, np.minimum(self._rising @ values, 0)
        gradient = push + falls @ self._rising - forward.gradient(residuals)
        return loss + (values @ push + falls @ falls) / 2, gradient

    def improved(self, student: Student, passes: int) -> Student:
        passes *= _CONSTRAINED_PASSES if len(self._rising) else 1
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
            "ftol": constants.TOLERANCE,
            "gtol": 0,
            "maxcor": 20,
        }
        found = optimize.minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options=limits)
        return made_monotone(Student(self._form, values_at(found.x)))
