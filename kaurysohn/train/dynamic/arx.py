"""ARX models: each output as a linear function of earlier outputs and inputs, by least squares.

They predict one step ahead, and so are little moved by slow disturbances, which pull a fit of the
free run towards slow poles that the plant does not have.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic.free_run import Record
from kaurysohn.train.dynamic.reshape import cut
from kaurysohn.train.dynamic.subspace import stable, without_blanks

_CHUNK_ROWS = 10_000


def arx_system(record: Record, stretches: Ints, lags: int) -> System:
    """In observer form: the first states are the outputs, less the present inputs' effect."""
    inputs, outputs = record.inputs.shape[1], record.goals.shape[1]
    signals = np.hstack([record.inputs, without_blanks(record.goals, stretches)])
    # The triangle of a QR decomposition sums up the rows so far. It starts as a faint ridge.
    factor: Floats = 1e-5 * np.eye(1 + (lags + 1) * (inputs + outputs))
    for start, end in cut(stretches, _CHUNK_ROWS):
        if end - start > lags:
            windows = sliding_window_view(signals[start:end], lags + 1, axis=0)
            rows = np.insert(windows.transpose(0, 2, 1).reshape(len(windows), -1), 0, 1, axis=1)
            factor = np.asarray(np.linalg.qr(np.vstack([factor, rows]), "r"))
    weights = np.linalg.solve(factor[:-outputs, :-outputs], factor[:-outputs, -outputs:])
    by_lag = weights[1:-inputs].reshape(lags, -1, outputs)[::-1].transpose(0, 2, 1)
    of_inputs, of_outputs = np.hsplit(np.vstack(list(by_lag)), [inputs])
    order = lags * outputs
    reading = np.column_stack([np.eye(outputs, order), weights[-inputs:].T, weights[0]])
    moving = np.column_stack([np.eye(order, k=outputs), of_inputs, np.zeros(order)])
    linear = np.vstack([moving + of_outputs @ reading, reading])
    return System.without_addends(order, stable(linear, order))
