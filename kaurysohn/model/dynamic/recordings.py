"""A user's table as a recording for a trained dynamic model."""

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.gaps import with_short_gaps_filled
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.timeline import Timeline, runs_of, warm_rows
from kaurysohn.errors import InputError
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.runs import Recording, simulated
from kaurysohn.support.arrays import Floats, Ints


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


def simulated_rows(
    model: DynamicModel, data: Dataset, rows: Ints, warm: Ints, engine: str, ahead: int | None
) -> Floats:
    """The outputs at some rows of a dataset, from the state that the `warm` rows set."""
    read = np.union1d(warm, rows)
    run = data.take(both := np.union1d(read, _just_before(data.origin, read, max(model.delays))))
    sets_state = np.isin(both, warm) & np.isin(both + (ahead or 1) - 1, warm)
    y = np.where(np.isin(both, read)[:, None], run.y, np.nan)
    notation = Notation(row_word="Data row")
    x = run.x[:, [data.schema.inputs.index(item) for item in model.schema.inputs]]
    recording = Recording(x, y, sets_state, run.origin, run.times, run.table_rows + 1, notation)
    return simulated(model, recording, engine, ahead).outputs[np.isin(both, rows)]


def _just_before(origin: Ints, rows: Ints, count: int) -> Ints:
    """Up to `count` rows before each run of `rows`. Their inputs still act after a dead time."""
    starts = rows[runs_of(origin[rows])[:, 0], None]
    earlier = (starts - np.arange(count + 1)).clip(0)
    return np.asarray(earlier[origin[starts] - origin[earlier] == starts - earlier])
