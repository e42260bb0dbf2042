"""A regularised impulse response, with the first-order stable-spline prior.

The prior says only that a response is smooth and dies away, so no pole has to be told from a short
record. Its rate and its strength maximise the marginal likelihood (Chen, Ohlsson and Ljung, 2012).
"""

from itertools import product

import numpy as np
from scipy import linalg

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Record, rows_of
from kaurysohn.train.dynamic.subspace import stable, without_blanks


def spline_system(record: Record, stretches: Ints, taps: int) -> System:
    """It has no constant."""
    rows, inputs = rows_of(stretches), record.inputs.shape[1]
    earlier = record.inputs[(rows[:, None] - np.arange(taps)).clip(0)]
    design = earlier.transpose(0, 2, 1).reshape(len(rows), -1)
    design, goals = design - design.mean(axis=0), without_blanks(record.goals, stretches)[rows]
    gram, cross = design.T @ design, design.T @ goals
    least, responses = np.full(goals.shape[1], np.inf), np.zeros(cross.shape)
    for fades in constants.SPLINE_FADES:
        variances = np.exp(-2 * fades * np.arange(taps) / taps)
        # Each tap is the next one plus an independent step.
        root = np.kron(np.eye(inputs), np.triu(np.sqrt(-np.diff(variances, append=0))))
        sizes, axes = np.linalg.eigh(root.T @ gram @ root)
        sizes, projected = sizes.clip(1e-30)[:, None], axes.T @ root.T @ cross
        for ridge in sizes.max() * np.logspace(-8, 0, 25):
            left = len(rows) * goals.var(axis=0) - (projected**2 / (sizes + ridge)).sum(axis=0)
            costs = len(rows) * np.log(left.clip(1e-12)) + np.log1p(sizes / ridge).sum()
            weights = root @ (axes @ (projected / (sizes + ridge)))
            least, responses = np.minimum(costs, least), np.where(costs < least, weights, responses)
    return _realised(responses.T.reshape(-1, inputs, taps))


def _realised(responses: Floats) -> System:
    """Of [outputs, inputs, taps], by the singular values of their Hankel matrix (Kung, 1978)."""
    outputs, inputs, taps = responses.shape
    hankel = np.zeros((outputs, taps, inputs, taps))
    for output, signal in product(range(outputs), range(inputs)):
        hankel[output, :, signal] = linalg.hankel(np.append(responses[output, signal, 1:], 0))
    shifted = np.roll(hankel, -1, axis=1)
    shifted[:, -1] = 0
    left, sizes, right = np.linalg.svd(hankel.reshape(outputs * taps, -1), full_matrices=False)
    order = int(
        np.clip((sizes > constants.SPLINE_DETAIL * sizes[0]).sum(), 1, constants.SPLINE_STATES)
    )
    roots = np.sqrt(sizes[:order].clip(1e-30))
    left, right = left[:, :order], right[:order].T
    moving = (left / roots).T @ shifted.reshape(outputs * taps, -1) @ (right / roots)
    linear = np.block(
        [[moving, (right * roots)[::taps].T], [(left * roots)[::taps], responses[..., 0]]]
    )
    return System.without_addends(order, stable(np.pad(linear, ((0, 0), (0, 1))), order))
