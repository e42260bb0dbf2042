"""A table read chunk by chunk, as the inputs of a known schema."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
import pandas as pd

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.schema import Schema
from kaurysohn.columns.timeline import SERIES_SPAN
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.in_time import encode_in_time
from kaurysohn.data.reader import Table, open_table
from kaurysohn.errors import InputError
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats

_SAMPLE_ROWS = 20_000


def open_for(schema: Schema, path: Path, options: ReadOptions) -> AbstractContextManager[Table]:
    """Open a table for a trained model. Its columns' names help to find the header."""
    return open_table(path, options, [column.name for column in schema.columns])


def sample_inputs(schema: Schema, path: Path, options: ReadOptions) -> Floats:
    """The inputs of a table's rows, or of a random sample of a long one."""
    rng = np.random.default_rng(0)
    x: Floats = np.zeros((0, len(schema.inputs)))
    draws, start = np.zeros(0), 0
    with open_for(schema, path, options) as table:
        if schema.time or schema.series:
            frame, lag = whole_frame(schema, table), schema.longest_lag
            timeline, x = encode_in_time(schema, frame, table.notation, bool(lag))
            x = rng.permutation(x[timeline.origin % SERIES_SPAN >= lag])[:_SAMPLE_ROWS]
        for _, chunk in () if schema.time or schema.series else encoded_chunks(schema, table):
            whole, start = chunk[max(0, schema.longest_lag - start) :], start + len(chunk)
            x, draws = np.vstack([x, whole]), np.append(draws, rng.random(len(whole)))
            kept = np.sort(np.argsort(draws)[:_SAMPLE_ROWS])
            x, draws = x[kept], draws[kept]
    if len(x) < 2:
        raise InputError(f"{table.notation.source} has too few rows. Give a longer table, or none.")
    return x


def encoded_chunks(schema: Schema, table: Table) -> Iterator[tuple[pd.DataFrame, Floats]]:
    """Each chunk with its inputs. Lags reach back into the chunks before."""
    encoder = Encoder(schema, table.notation)
    history: pd.DataFrame | None = None
    for frame in table.frames:
        if not table.has_header:
            frame = _named_by_position(schema, frame, table)
        window = frame if history is None else pd.concat([history, frame])
        yield frame, encoder.encode(plain_frame(window), len(window) - len(frame))
        history = window.tail(schema.longest_lag) if schema.longest_lag else None
    encoder.report()


def _named_by_position(schema: Schema, frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    everything = [column.name for column in schema.columns]
    untargeted = [column.name for column in schema.columns if column.type != "target"]
    width = frame.shape[1]
    # Last separators stand before blank cells if the model has room for them.
    for names in (everything, untargeted):
        if width <= len(names) <= width + table.spare_columns:
            return frame.set_axis(names[:width], axis=1).assign(**dict.fromkeys(names[width:], ""))
    raise InputError(
        f"{table.notation.source} has no header and {width} columns. It needs the training "
        f"table's {len(everything)} in order, or {len(untargeted)} without the target, or a header."
    )


def gather(table: Table) -> pd.DataFrame:
    chunks, rows, what = [], 0, f"Cells in {table.notation.source}"
    for frame in table.frames:
        rows += len(frame)
        limits.check(rows * frame.shape[1], limits.CELLS, what, "Sample it.")
        chunks.append(frame)
    return pd.concat(chunks) if chunks[1:] else chunks[0]


def whole_frame(schema: Schema, table: Table) -> pd.DataFrame:
    frame = gather(table)
    return plain_frame(frame if table.has_header else _named_by_position(schema, frame, table))
