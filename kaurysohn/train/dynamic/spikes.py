"""Faults of a sensor: single rows far from both neighbours, much as Hampel's filter finds them.

Least squares would follow them, and their squares would drown every comparison of two models.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from kaurysohn.errors import quote
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.arx import arx_system
from kaurysohn.train.dynamic.free_run import Record
from kaurysohn.train.dynamic.linear import on_record


def spikes_of(record: Record, series: Ints, targets: Sequence[str]) -> tuple[Ints, Ints]:
    """Their rows and their outputs."""
    is_spike = np.vstack([_stand_alone(record.goals[start:end]) for start, end in series])
    for output in np.flatnonzero(is_spike.any(axis=0)).tolist():
        alone, rows = replace(record, goals=record.goals[:, [output]]), is_spike[:, output]
        # An output that answers a pulse of an input at once has real spikes.
        if _explained(alone, series, np.flatnonzero(rows)) > constants.SPIKE_SHARE:
            rows[:] = False
        else:
            log.warning(
                f"{rows.sum():,} value(s) of {quote(targets[output])} stand far from the rows on "
                "both sides, and no input explains them. They are taken for faults of the sensor, "
                "and left out of the fit, its held-out error and its intervals."
            )
    found, outputs = np.nonzero(is_spike)
    return found, outputs


def _stand_alone(goals: Floats) -> Mask:
    rises = pd.DataFrame(goals).diff()
    falls, changes = -rises.shift(-1), rises.abs()
    usual = changes.rolling(constants.SPIKE_WINDOW, 1, center=True).quantile(0.75)
    # A sensor of coarse steps mostly does not change at all.
    usual = np.fmax(usual.to_numpy(), changes[changes > 0].median().to_numpy())
    heights = np.minimum(changes, falls.abs())
    is_back = (rises - falls).abs() < constants.SPIKE_SHARE * heights
    return np.asarray(is_back & (heights > constants.SPIKE * usual))


def _explained(record: Record, series: Ints, rows: Ints) -> float:
    """The share of their height that a linear model shows too, at the median."""
    lags = int(
        np.clip(len(record.goals) // (20 * record.inputs.shape[1]), 1, constants.ARX_ORDERS[-1])
    )
    estimate = on_record(arx_system(record, series, lags), record, series, 1)
    simulated = np.vstack([outputs for outputs, _ in estimate.runs(record)])
    heights = [np.diff(values[:, 0], 2)[rows - 1] for values in (simulated, record.goals)]
    return float(np.median(heights[0] / heights[1]))
