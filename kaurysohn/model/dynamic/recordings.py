"""A user's table as a recording for a trained dynamic model."""

import numpy as np
import pandas as pd

from kaurysohn.columns.gaps import with_short_gaps_filled
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.timeline import Timeline, warm_rows
from kaurysohn.errors import InputError
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.runs import Recording
from kaurysohn.support.arrays import Floats


def recording_of(
    model: DynamicModel, x: Floats, timeline: Timeline, labels: pd.Index, notation: Notation,
    warm_up: int | None = None,
) -> Recording:  # fmt: skip
    """From inputs in time order. It has no outputs yet, but knows the rows of each warm-up."""
    x = with_short_gaps_filled(model.schema.inputs, x, timeline.origin, notation.source)
    whole, warm = ~np.isnan(x).any(axis=1), np.zeros(len(x), dtype=bool)
    warm[whole] = warm_rows(timeline.origin[whole], model.warm_up if warm_up is None else warm_up)
    y = np.full((len(x), len(model.noise)), np.nan)
    return Recording(x, y, warm, timeline.origin, timeline.times, labels, notation)


def counted_times(model: DynamicModel, rows: int, sample_time: float) -> Floats:
    """The times of rows that are so many seconds apart, as the model counts time."""
    if model.sample_time is None:
        raise InputError(
            "The model does not know its own step, so it cannot take another. Fit it again with "
            "--time or --sample-time."
        )
    if not 1e-30 <= sample_time <= 1e30:
        raise InputError("--sample-time is the seconds from one row to the next, such as 0.02.")
    return np.arange(rows) * (sample_time / model.sample_time * (model.schema.time_step or 1))
