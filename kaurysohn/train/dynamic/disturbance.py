"""A linear plant with a noise model: a drifting disturbance, which has a state for each output.

A fit of the free run takes a drift for a slow pole of the plant, and carries it on as a ramp. The
inverse of the noise model is a high-pass filter. On both inputs and outputs, it removes the drift
and leaves the plant as it is. In use, the warm-up sets the disturbance.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.free_run import Estimate, Record, rows_of
from kaurysohn.train.dynamic.linear import on_record
from kaurysohn.train.dynamic.reshape import cut, whitened
from kaurysohn.train.dynamic.validation import Validation


def high_passed(validation: Validation) -> Validation:
    """Twice, since once would leave a ramp's slope."""
    signals, span = (
        np.hstack([validation.record.inputs, validation.record.goals]),
        _span(validation),
    )
    for _ in range(2):
        runs = (pd.DataFrame(signals[start:end]) for start, end in validation.series)
        signals = signals - np.vstack([run.ewm(span=span, adjust=False).mean() for run in runs])
    parts = np.hsplit(signals, [validation.record.inputs.shape[1]])
    return Validation(Record(*map(np.ascontiguousarray, parts)), validation.series, validation.tick)


def _span(validation: Validation) -> int:
    rows = int(np.diff(validation.pieces).sum())
    return max(rows // constants.DRIFT_STRETCHES, 2 * constants.LEAST_RUN)


def with_disturbance(plant: Contender, validation: Validation) -> Contender:
    """The `plant` was fitted to the high-passed record."""
    pairs = zip(plant.by_fold, validation.folds, strict=True)
    by_fold = [[_widened(fits[0].system, validation, fold.fitted)] for fits, fold in pairs]
    return Contender(
        validation,
        by_fold,
        lambda: [_widened(plant.fits[0].system, validation, validation.series)],
    )


def _widened(plant: System, validation: Validation, whole: Ints) -> Estimate:
    """Each disturbance has the mean, the spread and the lifetime of what the plant leaves."""
    record, span = validation.record, _span(validation)
    # A constant that outlasts the filter belongs to the disturbance.
    plant = replace(plant, linear=np.pad(plant.linear[:, :-1], ((0, 0), (0, 1))))
    alone = whitened(on_record(plant, record, whole, 1), record)
    left = record.goals[rows_of(whole)] - np.vstack([run[0] for run in alone.runs(record)])
    left, order, outputs = pd.DataFrame(left), plant.states, plant.outputs
    places, size = [order] * outputs, order + outputs
    linear = np.insert(np.insert(alone.system.linear, places, 0, axis=0), places, 0, axis=1)
    centred, rows = (left - left.mean()).fillna(0).to_numpy(), int(np.diff(validation.series).max())
    kept = [np.exp(-1 / _lifetime(errors, rows)) for errors in centred.T]
    linear[order:, order:size] = np.vstack([np.diag(kept), np.diag(left.std().fillna(0))])
    linear[size:, -1] += left.mean().fillna(0)
    return on_record(System.without_addends(size, linear), record, cut(whole, span), span)


def _lifetime(errors: Floats, rows: int) -> float:
    """In a record of so many rows, even a random walk seems to fade within a tenth of them."""
    products = signal.correlate(errors, errors)[len(errors) - 1 :]
    seen = max(int(np.argmax(products < products[0] / np.e)), 1)
    return seen * (1 + constants.LIFETIME_BIAS * seen / rows)
