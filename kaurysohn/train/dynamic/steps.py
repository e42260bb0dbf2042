"""A recording as the trainer takes it: signals and outputs, at even steps of time."""

from itertools import starmap

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import runs_of
from kaurysohn.errors import quote
from kaurysohn.model.dynamic.sampling import Grid, is_at_step
from kaurysohn.model.dynamic.signals import signals_of
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.notices import log
from kaurysohn.train.dynamic.reshape import end_to_end


def at_even_steps(data: Dataset) -> tuple[Floats, Floats, Ints]:
    """The signals, the outputs, and where each unbroken run starts and ends among them."""
    series, step = runs_of(data.origin), data.schema.time_step
    x, times = signals_of(data.schema.inputs, data.x), data.times
    runs = list(starmap(slice, series))
    if step is None or times is None or all(is_at_step(times[rows], step) for rows in runs):
        return x, data.y, series
    log.warning(
        f"Column {quote(data.schema.time)} rises unevenly, so the recording is resampled to even "
        f"steps of {step:g}."
    )
    grids = [Grid.of(times[rows], step) for rows in runs]
    inputs = [grid.inputs(x[rows]) for grid, rows in zip(grids, runs, strict=True)]
    outputs = [grid.outputs(data.y[rows]) for grid, rows in zip(grids, runs, strict=True)]
    return np.vstack(inputs), np.vstack(outputs), end_to_end(list(map(len, inputs)))
