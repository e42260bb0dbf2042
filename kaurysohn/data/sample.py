"""Some rows of a table, with which a trained model is explained."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema
from kaurysohn.columns.timeline import SERIES_SPAN, Timeline
from kaurysohn.data.chunks import encoded_chunks, open_for, whole_frame
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.in_time import encode_in_time
from kaurysohn.data.reader import Table
from kaurysohn.errors import InputError
from kaurysohn.support.arrays import Floats

_MOST_ROWS = 20_000


class Sample(NamedTuple):
    """The rows' inputs `x`, and their `cells` as they were read, among which may be the targets.

    A recording has a `timeline`.
    """

    x: Floats
    cells: pd.DataFrame
    notation: Notation
    timeline: Timeline | None = None


def read_sample(schema: Schema, path: Path, options: ReadOptions, is_recording: bool) -> Sample:
    """The start of a recording, and otherwise a random sample of a long table."""
    with open_for(schema, path, options) as table:
        if is_recording:
            return start_of_recording(schema, whole_frame(schema, table), table.notation)
        sample = (_in_time if schema.time or schema.series else _by_chunks)(schema, table)
    if len(sample.x) < 2:
        raise InputError(f"{table.notation.source} has too few rows. Give a longer table, or none.")
    return sample


def start_of_recording(schema: Schema, frame: pd.DataFrame, notation: Notation) -> Sample:
    timeline, x = encode_in_time(schema, frame, notation, has_memory=True)
    order, origin = timeline.order[:_MOST_ROWS], timeline.origin[:_MOST_ROWS]
    times = None if timeline.times is None else timeline.times[:_MOST_ROWS]
    return Sample(x[:_MOST_ROWS], frame.iloc[order], notation, Timeline(order, origin, times))


def _in_time(schema: Schema, table: Table) -> Sample:
    frame, lag = whole_frame(schema, table), schema.longest_lag
    timeline, x = encode_in_time(schema, frame, table.notation, bool(lag))
    complete = np.flatnonzero(timeline.origin % SERIES_SPAN >= lag)
    kept = np.random.default_rng(0).permutation(complete)[:_MOST_ROWS]
    return Sample(x[kept], frame.iloc[timeline.order[kept]], table.notation)


def _by_chunks(schema: Schema, table: Table) -> Sample:
    rng, draws, start = np.random.default_rng(0), np.zeros(0), 0
    x: Floats = np.zeros((0, len(schema.inputs)))
    cells: list[pd.DataFrame] = []
    for frame, chunk in encoded_chunks(schema, table):
        first, start = max(0, schema.longest_lag - start), start + len(chunk)
        x, draws = np.vstack([x, chunk[first:]]), np.append(draws, rng.random(len(chunk[first:])))
        kept = np.sort(np.argsort(draws)[:_MOST_ROWS])
        x, draws, cells = x[kept], draws[kept], [pd.concat([*cells, frame[first:]]).iloc[kept]]
    return Sample(x, plain_frame(cells[0]) if cells else pd.DataFrame(), table.notation)
