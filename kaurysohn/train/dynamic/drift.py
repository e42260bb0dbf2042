"""A linear plant under a drifting disturbance, with a state for each output's offset.

A fit of the free run takes a drift for a slow pole of the plant, and carries it on as a ramp. One
high-pass filter on both inputs and outputs removes the drift, and leaves the plant as it is. In
use, the warm-up sets the offsets, as in offset-free predictive control.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.free_run import Estimate, Record, rows_of
from kaurysohn.train.dynamic.linear import LinearFamily, on_record
from kaurysohn.train.dynamic.reshape import cut, whitened
from kaurysohn.train.dynamic.validation import Validation


def drifts(contender: Contender) -> bool:
    """Whether much of its held-out error lasts through whole stretches."""
    errors = np.nan_to_num(np.vstack(contender.residuals))
    stretches = cut(np.array([[0, len(errors)]]), _length(contender.validation))
    lasting = np.square([errors[start:end].mean(axis=0) for start, end in stretches]).mean(axis=0)
    return bool((lasting > constants.DRIFT_SHARE * (errors**2).mean(axis=0)).any())


def has_slow_pole(contender: Contender) -> bool:
    return _is_slow(contender.by_fold[-1][0], contender.validation)


def _is_slow(estimate: Estimate, validation: Validation) -> bool:
    """Whether a pole lasts about as long as the record, and so may stand for a drift."""
    system = estimate.system
    at_the_mean = system.linearised(np.zeros(system.states), np.zeros(system.inputs))[0]
    least = constants.SLOW / np.diff(validation.pieces).max()
    return bool(np.abs(np.linalg.eigvals(at_the_mean) - 1).min() < least)


def may_follow_drift(contender: Contender, other: Contender) -> bool:
    """Whether `other` has offsets, and a drift could fake the gain over it.

    A drift can look like one smooth curve through the whole record, and so gain in every fold. A
    slow part of the plant also shows once each run's own trend is taken out.
    """
    if not (other.has_offsets and has_slow_pole(contender)):
        return False
    gains_much = constants.DRIFT_BENEFIT * contender.error < other.error
    needed = constants.CLEARLY_LOWER if gains_much else constants.MUCH_LOWER
    return _detrended_error(contender) > needed * _detrended_error(other)


def _detrended_error(contender: Contender) -> float:
    sizes = []
    for fold, errors in zip(contender.validation.folds, contender.residuals, strict=True):
        runs = np.split(errors, np.cumsum(np.diff(fold.held_out))[:-1])
        for column in (column for run in runs for column in run.T):
            rows = np.flatnonzero(~np.isnan(column))
            if len(rows) > constants.TREND_TERMS:
                trends = np.vander(rows / len(column), constants.TREND_TERMS)
                sizes.append(
                    np.std(
                        column[rows] - trends @ np.linalg.lstsq(trends, column[rows], rcond=None)[0]
                    )
                )
    return float(np.exp(np.log(np.clip(sizes or [1.0], 1e-9, None)).mean()))


def with_offsets(validation: Validation, best_of: Callable[[LinearFamily], Contender]) -> Contender:
    record, series, length = validation.record, validation.series, _length(validation)
    filtered = Record(*(_high_passed(x, series, length) for x in (record.inputs, record.goals)))
    plant = best_of(
        LinearFamily(
            Validation(filtered, series, validation.tick), partial(_is_slow, validation=validation)
        )
    )
    pairs = zip(plant.by_fold, validation.folds, strict=True)
    by_fold = [[_widened(fits[0].system, validation, fold.fitted)] for fits, fold in pairs]

    def finish() -> list[Estimate]:
        return [_widened(plant.finish()[0].system, validation, series)]

    return Contender(validation, by_fold, finish, has_offsets=True)


def _length(validation: Validation) -> int:
    rows = int(np.diff(validation.pieces).sum())
    return max(rows // constants.DRIFT_STRETCHES, 2 * constants.LEAST_RUN)


def _high_passed(signals: Floats, series: Ints, length: int) -> Floats:
    """Twice, since once would leave a ramp's slope."""
    for _ in range(2):
        runs = (pd.DataFrame(signals[a:b]).ewm(span=length, adjust=False).mean() for a, b in series)
        signals = signals - np.vstack([run.to_numpy() for run in runs])
    return np.ascontiguousarray(signals)


def _widened(plant: System, validation: Validation, whole: Ints) -> Estimate:
    """Each offset has the mean and the spread of what the plant leaves of its output."""
    record, length = validation.record, _length(validation)
    # A constant that outlasts the filter belongs to the drift.
    plant = replace(plant, linear=np.pad(plant.linear[:, :-1], ((0, 0), (0, 1))))
    alone = whitened(on_record(plant, record, whole, 1), record)
    left = record.goals[rows_of(whole)] - np.vstack([run[0] for run in alone.runs(record)])
    left, order, outputs = pd.DataFrame(left), plant.states, plant.outputs
    places, size = [order] * outputs, order + outputs
    linear = np.insert(np.insert(alone.system.linear, places, 0, axis=0), places, 0, axis=1)
    kept = 1 - 1 / (constants.DRIFT_MEMORY * int(np.diff(validation.series).max()))
    linear[order:, order:size] = np.vstack([kept * np.eye(outputs), np.diag(left.std().fillna(0))])
    linear[size:, -1] += left.mean().fillna(0)
    return on_record(System.without_addends(size, linear), record, cut(whole, length), length)
