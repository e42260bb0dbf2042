"""A model's answers as the columns of a table, chunk by chunk."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from kaurysohn.columns.schema import Schema, find_columns
from kaurysohn.data.chunks import encoded_chunks
from kaurysohn.data.reader import Table
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import Novelty
from kaurysohn.support.arrays import Floats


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
    novelty = Novelty(model)
    for frame, x in encoded_chunks(model.schema, table):
        novelty.note(x)
        answers = answer_columns(model.schema, model.answers(x, engine), reach)
        carried: dict[str, object] = {}
        for name in find_columns(keep, list(frame.columns), "--keep"):
            add_column(carried, name, frame[name].to_numpy(), taken=answers)
        yield pd.DataFrame(carried | answers)
    novelty.report()
