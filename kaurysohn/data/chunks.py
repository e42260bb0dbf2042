"""A table read chunk by chunk, as the inputs of a known schema."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import pandas as pd

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, fold_name
from kaurysohn.data.agreement import Leeway
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.footprint import working_bytes
from kaurysohn.data.reader import Table, open_table
from kaurysohn.errors import InputError
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats

_OBJECT_BYTES = 60


def open_for(schema: Schema, path: Path, options: ReadOptions) -> AbstractContextManager[Table]:
    """Open a table for a trained model. Its columns' names help to find the header."""
    names = [column.name for column in schema.columns]
    loose = [column.name for column in schema.columns if column.type in ("symbol", "ignored")]
    used = [column.name for column in schema.columns if column.type != "ignored"]
    used += filter(None, (schema.weight, schema.time, schema.series, schema.exposure))
    needed = set(map(fold_name, used))
    return open_table(
        path, options, names, Leeway(loose, lambda name: fold_name(name) not in needed)
    )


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


def in_span(frames: Iterable[pd.DataFrame], span: tuple[int, int] | None) -> Iterator[pd.DataFrame]:
    start, stop = span or (0, sys.maxsize)
    for frame in frames:
        yield frame.iloc[start:stop] if start or stop < len(frame) else frame
        start, stop = max(start - len(frame), 0), stop - len(frame)
        if stop <= 0:
            return


def gather(frames: Iterable[pd.DataFrame], notation: Notation) -> list[pd.DataFrame]:
    chunks, cells = [], 0
    for frame in frames:
        cells += frame.size
        limits.check(cells, limits.CELLS, f"Cells in {notation.source}", "Give a part of it.")
        chunks.append(frame)
    return chunks


def gather_within(
    frames: Iterator[pd.DataFrame], room: float, extra_columns: int = 0
) -> tuple[list[pd.DataFrame], bool]:
    """The first chunks, and whether they are all, and could be worked on in `room` bytes."""
    chunks, cells = [], 0
    for frame in frames:
        chunks.append(frame)
        # The cells stand twice while the chunks are joined.
        held = frame.memory_usage().sum() + _OBJECT_BYTES * len(frame) * sum(
            dtype.name == "object" for dtype in frame.dtypes
        )
        cells += frame.size
        room -= 2 * held + working_bytes(len(frame), frame.shape[1] + extra_columns)
        if room < 0 or cells > limits.CELLS:
            return chunks, False
    return chunks, True


def from_the_start(
    gathered: list[pd.DataFrame], rest: Iterator[pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    """All chunks again. The list is emptied, so that each is freed as soon as it has been used."""
    while gathered:
        yield gathered.pop(0)
    yield from rest


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """A chunk that is empty has no say in the columns' types."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    return pd.concat(frames) if frames[1:] else frames[0]


def whole_frame(schema: Schema, table: Table) -> pd.DataFrame:
    return named_frame(schema, joined(gather(table.frames, table.notation)), table)


def named_frame(schema: Schema, frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    return plain_frame(frame if table.has_header else _named_by_position(schema, frame, table))
