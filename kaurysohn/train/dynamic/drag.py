"""The plainest nonlinear model of rates: each acts back on itself through one curve.

Friction and drag are of this kind. In a record made under feedback control the input all but
follows the rate, so a free search cannot tell which of the two a curve belongs to.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Trial, pack, rows_of, unpack
from kaurysohn.train.dynamic.judge import Judge
from kaurysohn.train.dynamic.reshape import refined

# A curve is to move its rate by about this share in a step.
_REACH = 0.01


def with_drag(linear: Trial, judge: Judge) -> Iterator[Trial]:
    """Fits from a linear trial of rates, with ever more nodes."""
    order, matrix = linear.system.states, linear.system.linear.copy()
    matrix[order:, order:-1] = 0
    rates = np.nan_to_num(judge.record.goals[rows_of(judge.fitted)])
    low, high = rates.min(axis=0), rates.max(axis=0)
    nodes = np.linspace(low - 0.05, high + 0.05, constants.NODES[0], axis=1)
    mixing = np.pad(_REACH * np.linalg.pinv(matrix[order:, :order]), ((0, len(nodes)), (0, 0)))
    system = System(order, matrix, matrix[order:].copy(), nodes, np.zeros_like(nodes), mixing)
    trial = judge.improve(_pinned(replace(linear, system=system)), 1, 30, constants.SHORT_STRETCH)
    for count in constants.NODES[1:]:
        if count <= max(constants.NODES[1], judge.rows // constants.ROWS_PER_NODE):
            yield (trial := judge.improve(_pinned(refined(trial, judge.record, count)), 1, 30))


def _pinned(trial: Trial) -> Trial:
    """Only the curves and the states' own linear map may move."""
    marks = unpack(np.ones(trial.system.parameter_count), trial.system)
    marks.values[:] = marks.linear[: trial.system.states] = 0
    return replace(trial, frozen=pack(marks) > 0)
