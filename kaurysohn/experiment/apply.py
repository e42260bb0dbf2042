"""A saved model applied to a table, chunk by chunk."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
import pandas as pd

from kaurysohn.arrays import Floats
from kaurysohn.columns.encode import encode
from kaurysohn.columns.schema import Schema, find_columns
from kaurysohn.data.options import ReadOptions
from kaurysohn.data.reader import Table, open_table
from kaurysohn.errors import InputError, listing
from kaurysohn.model.model import Model
from kaurysohn.notices import log

_SAMPLE_ROWS = 20_000


def open_for(schema: Schema, path: Path, options: ReadOptions) -> AbstractContextManager[Table]:
    """Open a table for a trained model. Its columns' names help to find the header."""
    return open_table(path, options, [column.name for column in schema.columns])


def sample_inputs(schema: Schema, path: Path, options: ReadOptions) -> Floats:
    """The inputs of a table's rows, or of a random sample of a long one."""
    rng = np.random.default_rng(0)
    x, luck, start = np.zeros((0, len(schema.inputs))), np.zeros(0), 0
    with open_for(schema, path, options) as table:
        for _, chunk in encoded_chunks(schema, table):
            whole, start = chunk[max(0, schema.longest_lag - start) :], start + len(chunk)
            x, luck = np.vstack([x, whole]), np.append(luck, rng.random(len(whole)))
            kept = np.sort(np.argsort(luck)[:_SAMPLE_ROWS])
            x, luck = x[kept], luck[kept]
    if len(x) < 2:
        raise InputError(f"{table.notation.source} has too few rows. Give a longer table, or none.")
    return x


def encoded_chunks(schema: Schema, table: Table) -> Iterator[tuple[pd.DataFrame, Floats]]:
    """Each chunk with its inputs. Lags reach back into the chunks before."""
    unseen: set[str] = set()
    history: pd.DataFrame | None = None
    for frame in table.frames:
        if not table.has_header:
            frame = frame.set_axis(_names_by_position(schema, frame.shape[1], table), axis=1)
        window = frame if history is None else pd.concat([history, frame])
        yield frame, encode(schema, window, table.notation, unseen)[len(window) - len(frame) :]
        history = window.tail(schema.longest_lag) if schema.longest_lag else None
    if unseen:
        log.warning(
            f"Levels not seen in training are read as blanks, in {listing(sorted(unseen))}."
        )


def _names_by_position(schema: Schema, width: int, table: Table) -> list[str]:
    everything = [column.name for column in schema.columns]
    untargeted = [column.name for column in schema.columns if column.type != "target"]
    for names in (everything, untargeted):
        if len(names) == width:
            return names
    raise InputError(
        f"{table.notation.source} has no header and {width} columns. It needs the training "
        f"table's {len(everything)} in order, or {len(untargeted)} without the target, or a header."
    )


def with_all_classes(answers: Floats, trained: Schema, full: Schema) -> Floats:
    """A class that the training rows lacked gets probability zero."""
    if trained.targets == full.targets:
        return answers
    columns = [
        part.start + (whole.classes or ()).index(label)
        for own, whole, part in zip(trained.targets, full.targets, full.answer_slices, strict=True)
        for label in own.classes or ()
    ]
    widened = np.zeros((len(answers), full.answer_slices[-1].stop))
    widened[:, columns] = answers
    return widened


def answer_columns(
    schema: Schema, answers: Floats, reach: Floats | None = None
) -> dict[str, object]:
    """`prediction`, then class probabilities or interval ends; with several targets, of each."""
    columns: dict[str, object] = {}
    for index, (target, part) in enumerate(zip(schema.targets, schema.answer_slices, strict=True)):
        suffix, own = f"_{target.name}" if len(schema.targets) > 1 else "", answers[:, part]
        if target.classes:
            columns[f"prediction{suffix}"] = np.array(target.classes, object)[own.argmax(axis=1)]
            for label, probability in zip(target.classes, own.T, strict=True):
                add_column(columns, f"probability{suffix}_{label}", probability)
        else:
            columns[f"prediction{suffix}"] = own[:, 0]
            if reach is not None:
                columns[f"lower{suffix}"] = own[:, 0] - reach[index]
                columns[f"upper{suffix}"] = own[:, 0] + reach[index]
    return columns


def add_column(
    columns: dict[str, object], name: str, values: object, taken: Collection[str] = ()
) -> None:
    """A name that is in use gets underscores, so that no column replaces another."""
    while name in columns or name in taken:
        name += "_"
    columns[name] = values


def predictions(
    model: Model, table: Table, keep: Sequence[str], level: float | None, engine: str
) -> Iterator[pd.DataFrame]:
    reach = None if level is None else model.half_width(level)
    for frame, x in encoded_chunks(model.schema, table):
        answers = answer_columns(model.schema, model.answers(x, engine), reach)
        carried: dict[str, object] = {}
        for name in find_columns(keep, list(frame.columns), "--keep"):
            add_column(carried, name, frame[name].to_numpy(), taken=answers)
        yield pd.DataFrame(carried | answers)
