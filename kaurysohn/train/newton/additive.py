"""The solver `newton` for a single operator, whose loss is convex and is minimised directly.

It minimises the mean loss plus a penalty on changes of slope and on the size of the values, by
L-BFGS. A held-out quarter chooses the penalty's strength, and then all rows are fitted. Both
engines run this same code.
"""

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.linalg import lapack

from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats
from kaurysohn.train import grid
from kaurysohn.train.control import Control
from kaurysohn.train.design import Design, Newton
from kaurysohn.train.grid import Axis
from kaurysohn.train.newton.ladder import Values
from kaurysohn.train.objective import Objective
from kaurysohn.train.problem import Fit, Problem
from kaurysohn.train.rows import held_out_parts, sample_by_weight

_STRENGTHS = (1000.0, 100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
_RIDGE = 0.01
_ITERATIONS = 300


def fit_additive(problem: Problem, design: Design, options: Newton, control: Control) -> Fit:
    data = problem.data
    rows, parts = held_out_parts(data, problem.rows, problem.rng)
    objective = Objective(data.schema, problem.goals(rows), rows.weights)
    axes = _axes(problem, design)
    grid.check_size(sum(axis.size for axis in axes) * len(objective.bias))
    solver = _Solver(grid.basis(axes, data.x, rows.index), _roughness(axes), objective, control)
    weights, held = rows.weights / rows.weights.mean(), (parts >= 0) & (parts < 2)
    values = np.zeros((solver.matrix.shape[1], len(objective.bias)))
    strength, errors, best = 0.1, None, np.inf
    for tried in _STRENGTHS if held.any() else ():
        values = solver.solve(values, weights * ~held, tried * options.smoothing, 1e-5)
        scores = (solver.matrix @ values)[held] + objective.bias
        loss = objective.loss(scores, objective.goals[held], weights[held])
        if loss < best:
            strength, best = tried, loss
            errors = (objective.goals[held] - scores) * objective.scale
        elif loss > 1.02 * best:
            break
    values = solver.solve(values, weights, strength * options.smoothing, 1e-13)
    if errors is not None:
        errors = errors[sample_by_weight(weights[held], len(errors), problem.rng)]
    layer = grid.first_layer(axes, values * objective.scale, problem.sample_x)
    tree = Tree((layer,), objective.centre + objective.bias)
    return Fit(problem.model(tree, "newton", control.engine, errors))


def _axes(problem: Problem, design: Design) -> list[Axis]:
    schema, axes = problem.data.schema, []
    segments = int(np.clip(len(problem.rows) ** 0.5, 4, 64))
    for index, ask in enumerate(grid.requested_nodes(design, schema)):
        column = problem.data.x[:, index]
        if schema.inputs[index].levels:
            axes.append(grid.symbolic_axis(index, schema.inputs[index], column))
        else:
            values = Values(column, problem.sample_x[:, index], design.spacing)
            nodes = values.nodes(segments, 0.7) if ask is None else values.grids_to(ask)[-1]
            axes.append(Axis(index, nodes, values.has_blank))
    return axes


def _roughness(axes: list[Axis]) -> sparse.csr_array:
    """The penalty's matrix. Slopes are per mean segment, so a straight line costs nothing."""
    blocks = []
    for axis in axes:
        count = len(axis.nodes)
        block = sparse.eye_array(axis.size) * (1.0 if axis.symbolic else _RIDGE / count)
        if count > 2 and not axis.symbolic:
            gaps = np.diff(axis.nodes) / np.diff(axis.nodes).mean()
            slopes = sparse.diags_array(
                [-1 / gaps, 1 / gaps], offsets=[0, 1], shape=(count - 1, axis.size)
            )
            # Scaled so that a bend between two short segments is not forbidden outright.
            bends = sparse.diags_array(np.minimum(gaps[1:], gaps[:-1])) @ (
                slopes.tocsr()[1:] - slopes.tocsr()[:-1]
            )
            block = block + 10 * bends.T @ bends
        blocks.append(block)
    return sparse.csr_array(sparse.block_diag(blocks))


class _Solver:
    def __init__(
        self, matrix: sparse.csr_array, roughness: sparse.csr_array, objective: Objective,
        control: Control,
    ) -> None:  # fmt: skip
        self.matrix, self.roughness = matrix, roughness
        self.objective, self.control = objective, control

    def solve(self, start: Floats, weights: Floats, strength: float, tolerance: float) -> Floats:
        """Works on values times the Hessian's approximate root, where L-BFGS needs few steps."""
        objective, total = self.objective, weights.sum()
        penalty = self.roughness * (strength / total)
        curvature = sparse.diags_array(
            self.matrix.T @ weights / total * (0.2 if objective.parts else 1) + 1e-12
        )
        # Each input's block of this is banded, so its factor is too.
        hessian = (curvature + penalty).todia()
        bands = np.array([np.pad(hessian.diagonal(k), (k, 0))[: len(start)] for k in (2, 1, 0)])
        root = linalg.cholesky_banded(bands)
        # Regression's loss is a mean over targets and lacks the half; log loss is a mean too.
        unit = len(objective.parts) or start.shape[1] / 2

        def unscaled(flat: Floats) -> Floats:
            return np.asarray(lapack.dtbtrs(root, flat.reshape(start.shape))[0])

        def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
            self.control.tick(0.0)
            values = unscaled(flat)
            losses, residuals = objective.assess(
                self.matrix @ values + objective.bias, objective.goals
            )
            pull = penalty @ values
            gradient = pull - self.matrix.T @ (residuals * (weights / total)[:, None])
            loss = unit * (losses * weights).sum() / total + (values * pull).sum() / 2
            return loss, lapack.dtbtrs(root, gradient, trans="T")[0].ravel()

        scaled = sparse.dia_array((root, [2, 1, 0]), shape=hessian.shape) @ start
        limits = {"maxiter": _ITERATIONS, "ftol": tolerance, "gtol": 1e-9}
        found = optimize.minimize(
            loss_and_gradient, scaled.ravel(), jac=True, method="L-BFGS-B", options=limits
        )
        return unscaled(found.x)
