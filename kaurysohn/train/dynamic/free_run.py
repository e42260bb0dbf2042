"""The free-run error of a system, as a problem for the driver.

A record may be cut into stretches that each start from a state of their own (multiple shooting).
Short ones keep a poor system near the data. Those states are eliminated from the normal equations
stretch by stretch, and the rest is summed in chunks, so memory does not grow with the record.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.common.marquardt import minimise
from kaurysohn.train.dynamic import compiled, constants


@dataclass(frozen=True)
class Record:
    """Standardised `inputs` [rows, inputs] and `goals` [rows, outputs], NaN where blank."""

    inputs: Floats
    goals: Floats


class PoleBound(NamedTuple):
    """No step of a fit may take a pole of the first so many `states` beyond this `radius`."""

    states: int
    radius: float = 1 + 1e-6

    def holds_for(self, system: System) -> bool:
        poles = np.linalg.eigvals(system.linear[: self.states, : self.states])
        return bool(np.abs(poles).max() <= self.radius)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A system, and its `first_states` [stretches, states] for `stretches` [any, 2] of rows.

    `frozen` marks the packed parameters that a fit must leave as they are. The last `integrators`
    states are running sums. The `weight` is its share of a mean, against those of the others,
    and `strength` is a factor on the prior of its addends.
    """

    system: System
    stretches: Ints
    first_states: Floats
    frozen: Mask | None = None
    integrators: int = 0
    bound: PoleBound | None = None
    weight: float = 1.0
    strength: float = 1.0

    def runs(self, record: Record) -> Iterator[tuple[Floats, Floats]]:
        """The outputs and the states on each stretch."""
        for state, (start, end) in zip(self.first_states, self.stretches, strict=True):
            yield self.system.run(state, record.inputs[start:end])

    def states(self, record: Record) -> Floats:
        """[rows of all stretches, states]"""
        return np.vstack([states[:-1] for _, states in self.runs(record)])

    def squared_errors(self, record: Record) -> Floats:
        rows = (record.inputs, record.goals, self.stretches, self.first_states)
        return compiled.squared_errors(*self.system.arrays, *rows)


def rows_of(stretches: Ints) -> Ints:
    return np.concatenate([np.arange(start, end) for start, end in stretches])


def _parameters(system: System) -> tuple[Floats, ...]:
    return system.linear, system.mixing, system.inner, system.values


def pack(system: System) -> Floats:
    return np.concatenate([matrix.ravel() for matrix in _parameters(system)])


def unpack(flat: Floats, like: System) -> System:
    shapes = [matrix.shape for matrix in _parameters(like)]
    parts = np.split(flat, np.cumsum([a * b for a, b in shapes])[:-1])
    linear, mixing, inner, values = map(np.reshape, parts, shapes)
    return System(like.states, linear, inner, like.nodes, values, mixing)


def penalty_matrix(system: System, strength: float) -> Floats:
    """A prior on the parameters, in units of the residuals' variance."""
    strengths = strength * np.array([constants.RIDGE, constants.RIDGE, constants.VALUE_RIDGE])
    sizes = [matrix.size for matrix in _parameters(system)]
    ridge = np.repeat([constants.LINEAR_RIDGE, *strengths], sizes)
    matrix, count = np.diag(ridge), system.nodes.shape[1]
    for k, nodes in enumerate(system.nodes):
        gaps = np.diff(nodes)
        spans = (gaps[1:] + gaps[:-1]) / 2
        curvature = np.diff(np.diff(np.eye(count), axis=0) / gaps[:, None], axis=0) / spans[:, None]
        # Penalising changes of curvature lets a bend go on where the rows grow few.
        change = np.diff(curvature, axis=0) / np.sqrt(gaps[1:-1, None])
        bending = constants.BENDING * (curvature.T * spans) @ curvature
        roughness = bending + constants.TWISTING * change.T @ change
        start = len(ridge) - (system.addends - k) * count
        matrix[start : start + count, start : start + count] += strength * roughness
    return matrix


def normal_equations(
    estimate: Estimate, record: Record, weights: Floats, tick: Callable[[], None]
) -> tuple[Floats, Floats]:
    """J'J of the Jacobian with the residual as its last column.

    Gives the sum over all stretches, and each stretch's own rows for its first state.
    """
    system, order = estimate.system, estimate.system.states
    width, outputs = system.parameter_count + order + 1, system.outputs
    step = max(64, constants.CHUNK_VALUES // (width * outputs))
    jacobian, total = np.empty((step * outputs, width)), np.zeros((width, width))
    coupling, filled = np.zeros((len(estimate.stretches), order, width)), 0
    states = estimate.first_states.copy()
    for coupled, state, (start, end) in zip(coupling, states, estimate.stretches, strict=True):
        carried = np.eye(order, width, system.parameter_count)
        while start < end:
            stop = min(end, start + step - filled)
            part = jacobian[filled * outputs : (filled + stop - start) * outputs]
            rows = (record.inputs[start:stop], record.goals[start:stop], weights)
            compiled.sensitivities(*system.arrays, *rows, state, carried, part)
            coupled += part[:, -order - 1 : -1].T @ part
            filled, start = filled + stop - start, stop
            if filled == step:
                tick()
                total, filled = total + jacobian.T @ jacobian, 0
    part = jacobian[: filled * outputs]
    return total + part.T @ part, coupling


class FreeRun:
    """The problem linearised at one estimate."""

    def __init__(
        self,
        estimate: Estimate,
        record: Record,
        penalty: Floats,
        counts: Floats,
        tick: Callable[[], None],
    ) -> None:
        self._estimate, self._record, self._penalty = estimate, record, penalty
        # So weighted, the sum of squares follows the sum of the outputs' RMSEs.
        variances = estimate.squared_errors(record) / counts
        errors = np.sqrt(np.maximum(variances, constants.LEAST_VARIANCE))
        self._weights = 1 / (errors * errors.mean())
        self._base = 1.0
        self._base = self.cost(replace(estimate, bound=None)) or 1.0
        size, order, self._flat = len(penalty), estimate.system.states, pack(estimate.system)
        with np.errstate(all="ignore"):
            total, coupling = normal_equations(estimate, record, np.sqrt(self._weights), tick)
        self._hessian = total[:size, :size] + penalty
        self._gradient = total[:size, -1] - penalty @ self._flat
        self._cross = coupling[:, :, :size]
        self._state_hessians = coupling[:, :, size:-1] + np.eye(order) * constants.STATE_RIDGE
        self._state_gradients = coupling[:, :, -1] - estimate.first_states * constants.STATE_RIDGE
        if estimate.frozen is not None:
            self._hessian[estimate.frozen] = self._hessian[:, estimate.frozen] = 0
            self._hessian[estimate.frozen, estimate.frozen], self._gradient[estimate.frozen] = 1, 0
            self._cross[:, :, estimate.frozen] = 0
        # Marquardt's scaling, with a floor for parameters that have no effect yet.
        diagonal = np.diag(self._hessian)
        self._scale = diagonal + 1e-4 * np.median(diagonal[: estimate.system.linear.size])

    def step(self, damping: float) -> Estimate:
        estimate, order = self._estimate, self._estimate.system.states
        if not np.isfinite(self._hessian).all():
            raise np.linalg.LinAlgError
        scale = np.trace(self._state_hessians, axis1=1, axis2=2) / order
        damped = self._state_hessians + np.eye(order) * (damping * scale)[:, None, None]
        whiten = np.linalg.inv(np.linalg.cholesky(damped))
        cross, gradient = whiten @ self._cross, whiten @ self._state_gradients[..., None]
        flat = cross.reshape(-1, len(self._flat))
        hessian = self._hessian - flat.T @ flat + np.diag(damping * self._scale)
        factor = linalg.cho_factor(hessian, overwrite_a=True, check_finite=False)
        reduced_gradient = self._gradient - flat.T @ gradient.ravel()
        move = linalg.cho_solve(factor, reduced_gradient, check_finite=False)
        shifts = whiten.transpose(0, 2, 1) @ (gradient - cross @ move[:, None])
        system = unpack(self._flat + move, estimate.system)
        return replace(estimate, system=system, first_states=estimate.first_states + shifts[..., 0])

    def cost(self, point: Estimate) -> float:
        if point.bound and not point.bound.holds_for(point.system):
            return np.inf
        flat = pack(point.system)
        prior = flat @ self._penalty @ flat + constants.STATE_RIDGE * (point.first_states**2).sum()
        return float(point.squared_errors(self._record) @ self._weights + prior) / self._base


def improve(
    estimate: Estimate,
    record: Record,
    iterations: int,
    tolerance: float,
    tick: Callable[[], None],
) -> Estimate:
    penalty = penalty_matrix(estimate.system, estimate.strength)
    counts = (~np.isnan(record.goals[rows_of(estimate.stretches)])).sum(axis=0).clip(1)
    linearise = partial(FreeRun, record=record, penalty=penalty, counts=counts, tick=tick)
    with np.errstate(all="ignore"):
        return minimise(estimate, linearise, iterations, tolerance)
