"""Exact laws: one addend of cubic splines, fitted to the rows themselves by Levenberg-Marquardt.

Splines reach a precision with dozens of values that straight segments need hundreds for, and they
carry on sensibly past the last rows. `sampling` then turns them into piecewise-linear functions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.marquardt import minimise
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.knot_grid import KnotGrid


@dataclass(frozen=True, eq=False)
class Smooth:
    """A spline of an input or, if `logged`, of its logarithm, in which a power is straight.

    The degree is 0 over a symbolic input's levels, and 1 over the few values of a discrete input.
    """

    spline: Any
    logged: bool = False

    def __call__(self, x: Floats) -> Floats:
        if not self.logged:
            return np.asarray(self.spline(x))
        # Past its knots it goes on as a power.
        inside = (logs := np.log(x)).clip(self.spline.t[0], self.spline.t[-1])
        if np.array_equal(inside, logs):
            return np.asarray(self.spline(logs))
        return np.asarray(self.spline(inside) + (self.spline(inside, nu=1).T * (logs - inside)).T)

    def with_values(self, values: Floats) -> "Smooth":
        return replace(self, spline=BSpline(self.spline.t, values, self.spline.k))

    def basis(self, x: Floats) -> Floats:
        return self.with_values(np.eye(len(self.spline.c)))(x)


@dataclass(frozen=True, eq=False)
class Law:
    """The target is the sum of `inner`, through `outer` if there is one, and then through `exp`.

    `sign` is 0 without that last step, and else the target's sign.
    """

    inner: dict[int, Smooth]
    outer: Smooth | None = None
    sign: int = 0

    def sums(self, x: Floats) -> Floats:
        return np.sum([smooth(x[:, index]) for index, smooth in self.inner.items()], axis=0)

    def of_sums(self, sums: Floats) -> Floats:
        values = sums if self.outer is None else self.outer(sums)
        return self.sign * np.exp(values.clip(max=200)) if self.sign else values


def find_law(
    x: Floats, y: Floats, knot_grids: Sequence[KnotGrid], goal: float, any_outer: bool
) -> Law | None:
    """A law of the inputs that have `knot_grids`, with a mean squared error under `goal`.

    Its outer function is none or `exp`, or with `any_outer` also whatever fits best.
    """
    affordable = len(x) // (constants.LAW_ROWS_PER_VALUE * (len(knot_grids) + 1)) - 3
    segments = min(constants.LAW_SEGMENTS, affordable)
    levels = sum(knot_grid.count for knot_grid in knot_grids if knot_grid.axis.symbolic)
    if segments < 1 or levels * constants.LAW_ROWS_PER_VALUE > len(x):
        return None
    signs = [int(np.sign(y[0]))] if (np.sign(y) == np.sign(y[0])).all() and y[0] else []
    fittings = [_Fitting(x, y, knot_grids, segments, sign) for sign in [0] * any_outer + signs]
    best, least = None, goal
    for is_bent in (False, True)[: 1 + any_outer]:
        for fitting in fittings:
            if least > constants.EXACT * y.var():
                law = fitting.bent() if is_bent else fitting.plain()
                # Generalised cross-validation: what the error would be on new rows.
                room = 1 - len(fitting.start) / len(x)
                error = float(np.mean((law.of_sums(law.sums(x)) - y) ** 2)) / room**2
                if error < least * (constants.FORM_GAIN if best else 1):
                    best, least = law, error
    return best and _without_idle(best, x, least)


def _form(column: Floats, knot_grid: KnotGrid, segments: int, may_log: bool) -> Smooth:
    if knot_grid.axis.symbolic:
        return Smooth(BSpline(np.arange(knot_grid.count + 1) - 0.5, np.zeros(knot_grid.count), 0))
    if len(distinct := np.unique(column)) <= segments + 3:
        return Smooth(BSpline(np.pad(distinct, 1, mode="edge"), np.zeros(len(distinct)), 1))
    logged = may_log and bool(knot_grid.axis.nodes[0] > 0)
    return replace(_cubic(np.log(distinct) if logged else distinct, segments), logged=logged)


def _cubic(points: Floats, segments: int) -> Smooth:
    """Its knots are spaced half evenly and half by rank."""
    ordered = np.sort(points)
    warped = (ordered - ordered[0]) / np.ptp(ordered) + np.linspace(0, 1, len(ordered))
    knots = np.unique(np.interp(np.linspace(0, 2, segments + 1), warped, ordered))
    return Smooth(BSpline(np.pad(knots, 3, mode="edge"), np.zeros(len(knots) + 2), 3))


def _without_idle(law: Law, x: Floats, error: float) -> Law:
    """An input that does no more than the errors do is replaced by its mean."""
    sums, inner, shift = law.sums(x), {}, 0.0
    answers = law.of_sums(sums)
    for index, smooth in law.inner.items():
        terms = smooth(x[:, index])
        effect = np.mean((law.of_sums(sums - terms + terms.mean()) - answers) ** 2)
        if effect > 0.1 * error + constants.EXACT * answers.var():
            inner[index] = smooth
        else:
            shift += terms.mean()
    if not inner:
        return law
    index, first = next(iter(inner.items()))
    return replace(law, inner=inner | {index: first.with_values(first.spline.c + shift)})


class _Fitting:
    """Only the inner values are searched: the best outer function follows from them."""

    def __init__(
        self, x: Floats, y: Floats, knot_grids: Sequence[KnotGrid], segments: int, sign: int
    ) -> None:
        self._segments, self._sign = min(constants.LAW_SEGMENTS, 2 * segments), sign
        self._forms = {
            knot_grid.axis.input: _form(x[:, knot_grid.axis.input], knot_grid, segments, bool(sign))
            for knot_grid in knot_grids
        }
        self.matrix = np.hstack([form.basis(x[:, index]) for index, form in self._forms.items()])
        self._goals = np.log(np.abs(y)) if sign else y
        self.start = _solved(self.matrix.T @ self.matrix, self.matrix.T @ self._goals)

    def plain(self) -> Law:
        return Law(self._inner(self.start), None, self._sign)

    def bent(self) -> Law:
        if np.ptp(self.matrix @ self.start) <= 1e-9 * np.ptp(self._goals):
            return self.plain()
        stop = constants.LAW_ITERATIONS, constants.LAW_TOLERANCE
        values = minimise(self.start, partial(_Local, self), *stop)
        return Law(self._inner(values), self.outer(values)[0], self._sign)

    def _inner(self, values: Floats) -> dict[int, Smooth]:
        forms = self._forms
        parts = np.split(values, np.cumsum([len(form.spline.c) for form in forms.values()])[:-1])
        return {j: forms[j].with_values(part) for j, part in zip(forms, parts, strict=True)}

    def outer(self, values: Floats) -> tuple[Smooth, Floats, Floats]:
        """The outer function, its basis at the rows, and the residuals."""
        form = _cubic(sums := self.matrix @ values, self._segments)
        basis = form.basis(sums)
        heights = _solved(basis.T @ basis, basis.T @ self._goals)
        return form.with_values(heights), basis, self._goals - basis @ heights


class _Local:
    def __init__(self, fitting: _Fitting, values: Floats) -> None:
        self._fitting, self._values = fitting, values
        outer, basis, residuals = fitting.outer(values)
        jacobian = fitting.matrix * outer.spline(fitting.matrix @ values, nu=1)[:, None]
        overlap = basis.T @ jacobian
        self._hessian = jacobian.T @ jacobian - overlap.T @ _solved(basis.T @ basis, overlap)
        self._gradient, self._start = jacobian.T @ residuals, residuals @ residuals + 1e-300

    def step(self, damping: float) -> Floats:
        diagonal = np.diag(self._hessian)
        damped = self._hessian + np.diag(damping * (diagonal + 0.01 * diagonal.mean()))
        return self._values + linalg.cho_solve(linalg.cho_factor(damped), self._gradient)

    def cost(self, values: Floats) -> float:
        residuals = self._fitting.outer(values)[2]
        return float(residuals @ residuals / self._start)


def _solved(gram: Floats, right: Floats) -> Floats:
    ridge = np.eye(len(gram)) * (constants.LAW_RIDGE * np.trace(gram))
    return np.asarray(np.linalg.solve(gram + ridge, right))
