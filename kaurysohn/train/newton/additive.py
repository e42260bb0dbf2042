"""The solver `newton` for a single operator, whose loss is convex and is minimised directly.

It minimises the mean loss plus a penalty on changes of slope and on the size of the values, by
L-BFGS. Held-out quarters choose the penalty's strength, and then all rows are fitted. Both
engines run this same code.
"""

import numpy as np
import scipy
from scipy import sparse

from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.holdout import HoldOut, hold_out
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.levels import NumericInput


def fit_additive(problem: Problem, design: Design, options: Newton, control: Control) -> Fit[Model]:
    axes = operator_axes(problem, grid.requested_nodes(design, problem.data.schema), design.spacing)
    held = hold_out(problem.data, problem.rows, problem.rng)
    operator = Operator(problem, held, axes, options.smoothing, control)
    objective, members, scores = operator.objective, operator.validation, operator.validation_scores
    residuals = validation = None
    if len(members):
        answers = problem.answers(held, members, objective, scores)
        validation = Validation(problem, held, members, answers)
        residuals = calibrated(validation)
    layers, intercept = (operator.layer,), objective.centre + objective.bias
    model = problem.model_of_layers(layers, intercept, "newton", control.engine, residuals)
    return Fit(model, validation=validation)


class Operator:
    """A fitted operator. The rows `validation` got `validation_scores` and `loss` when held out."""

    def __init__(
        self, problem: Problem, held: HoldOut, axes: list[Axis], smoothing: float, control: Control
    ) -> None:
        rows = held.rows
        self.objective = objective = problem.objective(rows)
        grid.check_size(sum(axis.size for axis in axes) * len(objective.bias))
        matrix = grid.basis(axes, problem.data.x, rows.index)
        roughness = _roughness(axes, problem.calendar.touching)
        solver = _Solver(matrix, roughness, _rises(axes, problem.directions), objective, control)
        weights, folds = rows.weights / rows.weights.mean(), held.quarters()
        self.validation = np.concatenate([np.zeros(0, dtype=np.int64), *map(np.flatnonzero, folds)])
        values = np.zeros((matrix.shape[1], len(objective.bias)))
        strength, best, goals = 0.1, np.inf, objective.goals[self.validation]
        self.validation_scores: Floats = values[:0]
        for tried in constants.STRENGTHS if folds else ():
            each = []
            for fold in folds:
                values = solver.solve(values, weights * ~fold, tried * smoothing, 1e-5)
                each.append((matrix @ values)[fold] + objective.bias)
                objective.adapt(each[-1], objective.goals[fold])
            scores = np.concatenate(each)
            loss = objective.loss(scores, goals, weights[self.validation])
            if loss < best:
                strength, best, self.validation_scores = tried, loss, scores
            elif loss > 1.02 * best:
                break
        self.loss = best
        for _ in range(constants.ROBUST_ROUNDS * problem.loss.is_robust):
            values = solver.solve(values, weights, strength * smoothing, 1e-5)
            objective.adapt(matrix @ values + objective.bias, objective.goals)
        values = solver.solve(values, weights, strength * smoothing, 1e-13)
        self.scores = matrix @ values + objective.bias
        self.layer = grid.first_layer(axes, values * objective.scale, problem.sample_x)


def operator_axes(
    problem: Problem, asks: list[int | Floats | None], spacing: str | None
) -> list[Axis]:
    schema, axes = problem.data.schema, []
    segments = int(np.clip(len(problem.rows) ** 0.5, 4, 64))
    for index, ask in enumerate(asks):
        column = problem.data.x[:, index]
        if schema.inputs[index].levels:
            axes.append(grid.symbolic_axis(index, schema.inputs[index], column))
        else:
            values = NumericInput(column, problem.ascending[index], spacing)
            nodes = values.nodes(segments, 0.7) if ask is None else values.grids_to(ask)[-1]
            axes.append(Axis(index, nodes, values.has_blank))
    return axes


def _roughness(axes: list[Axis], closed: list[int]) -> sparse.csr_array:
    """The penalty's matrix. Slopes are per mean segment, so a straight line costs nothing.

    The `closed` inputs are cycles, whose functions must end at the value that they start from.
    """
    blocks = []
    for axis in axes:
        count = len(axis.nodes)
        block = sparse.eye_array(axis.size) * (1.0 if axis.symbolic else constants.RIDGE / count)
        if count > 2 and not axis.symbolic:
            gaps = np.diff(axis.nodes) / np.diff(axis.nodes).mean()
            slopes = (sparse.diags_array(1 / gaps) @ _differences(count - 1, axis.size)).tocsr()
            # Scaled so that a bend between two short segments is not forbidden outright.
            bends = sparse.diags_array(np.minimum(gaps[1:], gaps[:-1])) @ (slopes[1:] - slopes[:-1])
            block = block + 10 * bends.T @ bends
        if axis.input in closed and count > 1:
            ends = sparse.csr_array(([1.0, -1.0], ([0, 0], [0, count - 1])), shape=(1, axis.size))
            block = block + constants.CYCLE_PENALTY * ends.T @ ends
        blocks.append(block)
    return sparse.csr_array(sparse.block_diag(blocks))


def _differences(segments: int, size: int) -> sparse.csr_array:
    return sparse.csr_array(
        sparse.eye_array(segments, size + 1, k=1) - sparse.eye_array(segments, size + 1)
    )[:, :size]


def _rises(axes: list[Axis], directions: tuple[int, ...]) -> sparse.csr_array:
    """[constrained segments, nodes]: the change over each, which must not be negative."""
    blocks = [
        direction * _differences((len(axis.nodes) - 1) * abs(direction), axis.size)
        for axis, direction in zip(axes, directions, strict=True)
    ]
    return sparse.csr_array(sparse.block_diag(blocks))


class _Solver:
    def __init__(
        self, matrix: sparse.csr_array, roughness: sparse.csr_array, rises: sparse.csr_array,
        objective: Objective, control: Control,
    ) -> None:  # fmt: skip
        self.matrix, self.roughness, self.rises = matrix, roughness, rises
        self.objective, self.control = objective, control

    def solve(self, start: Floats, weights: Floats, strength: float, tolerance: float) -> Floats:
        """An active-set method: a large penalty levels each segment that goes the wrong way."""
        penalty = self.roughness * (strength / weights.sum())
        if not self.rises.shape[0]:
            return self._minimise(start, weights, penalty, self.objective, tolerance)
        columns = []
        # Under constraints there are no classes that share a loss, so each score stands alone.
        for score, values in enumerate(start.T[..., None]):
            objective = self.objective.of_score(score)
            for _ in range(constants.ACTIVE_SET_ROUNDS):
                held = (self.rises @ values)[:, 0] < 0
                stiffness = sparse.diags_array(held * constants.ACTIVE_SET_PENALTY)
                active_set = self.rises.T @ stiffness @ self.rises
                values = self._minimise(values, weights, penalty + active_set, objective, tolerance)
                if np.array_equal(held, (self.rises @ values)[:, 0] < 0):
                    break
            columns.append(values)
        return np.hstack(columns)

    def _minimise(
        self, start: Floats, weights: Floats, penalty: sparse.csr_array, objective: Objective,
        tolerance: float,
    ) -> Floats:  # fmt: skip
        """Works on values times the Hessian's approximate root, where L-BFGS needs few steps."""
        total = weights.sum()
        shares = self.matrix.T @ weights / total
        curvature = sparse.diags_array(shares * (0.2 if objective.classifies else 1) + 1e-12)
        # Each input's block of this is banded, but for a cycle's corners, and so is its factor.
        hessian = (curvature + penalty).todia()
        bands = np.array([np.pad(hessian.diagonal(k), (k, 0))[: len(start)] for k in (2, 1, 0)])
        root = scipy.linalg.cholesky_banded(bands)
        # Regression's loss is a mean over targets and lacks the half; log loss is a mean too.
        unit = len(objective.class_slices) or start.shape[1] / 2

        def unscaled(flat: Floats) -> Floats:
            return np.asarray(scipy.linalg.lapack.dtbtrs(root, flat.reshape(start.shape))[0])

        def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
            self.control.tick(0.0)
            values = unscaled(flat)
            scores = self.matrix @ values + objective.bias
            losses, residuals = objective.losses_and_residuals(scores, objective.goals)
            penalties = penalty @ values
            gradient = penalties - self.matrix.T @ (residuals * (weights / total)[:, None])
            loss = unit * (losses * weights).sum() / total + (values * penalties).sum() / 2
            return loss, scipy.linalg.lapack.dtbtrs(root, gradient, trans="T")[0].ravel()

        scaled = sparse.dia_array((root, [2, 1, 0]), shape=hessian.shape) @ start
        limits = {"maxiter": constants.ITERATIONS, "ftol": tolerance, "gtol": 1e-9}
        found = scipy.optimize.minimize(
            loss_and_gradient, scaled.ravel(), jac=True, method="L-BFGS-B", options=limits
        )
        return unscaled(found.x)
