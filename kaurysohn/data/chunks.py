"""A table read chunk by chunk, as the inputs of a known schema."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import pandas as pd

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.schema import Schema
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.reader import Table, open_table
from kaurysohn.errors import InputError
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


def open_for(schema: Schema, path: Path, options: ReadOptions) -> AbstractContextManager[Table]:
    """Open a table for a trained model. Its columns' names help to find the header."""
    return open_table(path, options, [column.name for column in schema.columns])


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
