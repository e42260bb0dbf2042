"""Linear systems of every order at once, from how a record's past predicts its future.

This is canonical variate analysis. Past outputs are among the predictors, so it allows for coloured
noise, feedback and integrators, and it gives the state at every row as well as the matrices.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic.free_run import Estimate, Record, rows_of


class Subspace:
    """From `stretches` [any, 2] of a record, looking `horizon` rows back and ahead."""

    def __init__(self, record: Record, stretches: Ints, horizon: int) -> None:
        inputs = record.inputs.shape[1]
        signals = np.hstack([record.inputs, without_blanks(record.goals, stretches)])
        self._rows = rows = rows_of(stretches + np.array([horizon, -horizon]))
        self._signals, self._inputs = signals, inputs
        windows = sliding_window_view(signals, 2 * horizon, axis=0)[rows - horizon]
        past = windows[:, :, :horizon].reshape(len(rows), -1)
        coming = windows[:, :inputs, horizon:].reshape(len(rows), -1)
        future = windows[:, inputs:, horizon:].reshape(len(rows), -1)
        stacked = np.hstack([np.ones((len(rows), 1)), coming, past, future])
        # A faint noise on every column keeps exact or poorly excited records solvable.
        jitter = np.eye(stacked.shape[1]) * (1e-7 * np.sqrt(len(rows)))
        factor = linalg.qr(np.vstack([stacked, jitter]), mode="r", check_finite=False)[0]
        first, last = 1 + coming.shape[1], stacked.shape[1] - future.shape[1]
        ahead = np.linalg.qr(factor[first : stacked.shape[1], last:])[0]
        directions = np.linalg.svd(ahead[: last - first], full_matrices=False)[0]
        self._weights = linalg.solve_triangular(factor[first:last, first:last], directions)
        self._past = past
        self.most = int(directions.shape[1])

    def estimate(self, order: int, stretches: Ints) -> Estimate:
        """A system of this order. A stretch that starts too early gets the nearest known state."""
        states = self._past @ self._weights[:, :order]
        states = states - states.mean(axis=0)
        sizes, axes = np.linalg.eigh(states.T @ states / len(states))
        states = states @ (axes / np.sqrt(sizes.clip(sizes.max() * 1e-12)))
        now = np.flatnonzero(np.diff(self._rows) == 1)
        inputs, goals = np.split(self._signals[self._rows[now]], [self._inputs], 1)
        given = np.hstack([states[now], inputs, np.ones((len(now), 1))])
        linear = np.linalg.lstsq(given, np.hstack([states[now + 1], goals]), rcond=1e-9)[0].T
        linear = stable(linear, order)
        nearest = np.searchsorted(self._rows, stretches[:, 0]).clip(max=len(states) - 1)
        return Estimate(System.without_addends(order, linear), stretches, states[nearest])


def without_blanks(goals: Floats, stretches: Ints) -> Floats:
    """Straight lines across the gaps. Only this start sees them; the fit skips blanks."""
    filled = np.nan_to_num(goals)
    for start, end in stretches:
        for line, column in zip(filled[start:end].T, goals[start:end].T, strict=True):
            if 0 < len(known := np.flatnonzero(~np.isnan(column))) < len(column):
                line[:] = np.interp(np.arange(len(column)), known, column[known])
    return filled


def reduced(estimate: Estimate, order: int, length: int) -> Estimate:
    """The states of a linear system that carry most from input to output within `length` rows."""
    system, size = estimate.system, estimate.system.states
    a = system.linear[:size, :size]
    b = system.linear[:size, size:-1]
    c = system.linear[size:, :size]
    reach, seen = [b], [c]
    for _ in range(length):
        reach.append(a @ reach[-1])
        seen.append(seen[-1] @ a)
    reach_root = np.transpose(np.linalg.qr(np.hstack(reach).T, "r"))
    seen_root = np.linalg.qr(np.vstack(seen), "r")
    left, sizes, right = np.linalg.svd(seen_root @ reach_root)
    roots = np.sqrt(sizes[:order].clip(sizes[0] * 1e-12 + 1e-300))
    down, up = (left[:, :order] / roots).T @ seen_root, reach_root @ right[:order].T / roots
    given = linalg.block_diag(up, np.eye(system.inputs + 1))
    taken = linalg.block_diag(down, np.eye(system.outputs))
    small = System.without_addends(order, stable(taken @ system.linear @ given, order))
    return Estimate(small, estimate.stretches, estimate.first_states @ down.T)


def stable(linear: Floats, order: int) -> Floats:
    """Poles outside the unit circle are mirrored in it."""
    poles, modes = np.linalg.eig(linear[:order, :order])
    if np.abs(poles).max() > 1:
        inside = poles / np.maximum(np.abs(poles), 1) ** 2
        linear[:order, :order] = (modes * inside @ np.linalg.pinv(modes)).real
    return linear
