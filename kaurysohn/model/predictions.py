"""A model's answers as the columns of a table, chunk by chunk."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.exposure import exposure_for
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, find_columns, match_name
from kaurysohn.columns.targets import encode_targets
from kaurysohn.columns.timeline import warm_rows
from kaurysohn.data.chunks import encoded_chunks, whole_frame
from kaurysohn.data.in_time import encode_in_time, refuse_backwards
from kaurysohn.data.reader import Table
from kaurysohn.errors import InputError
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.feedback import Feedback
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import Novelty, announce_novelty
from kaurysohn.model.parts.part import Attribution
from kaurysohn.support.arrays import Floats, Ints, Mask


def with_all_classes(answers: Floats, trained: Schema, full: Schema) -> Floats:
    """A class that the training rows lacked gets probability zero."""
    if trained.targets == full.targets:
        return answers
    each = zip(trained.targets, full.targets, full.answer_slices, strict=True)
    columns = [
        part.start + (whole.classes or ()).index(label)
        for known, whole, part in each
        for label in known.classes or ()
    ]
    widened = np.zeros((len(answers), full.answer_slices[-1].stop))
    widened[:, columns] = answers
    return widened


def answer_columns(
    schema: Schema, answers: Floats, ends: Floats | None = None
) -> dict[str, object]:
    """`prediction`, then class probabilities or interval ends; with several targets, of each."""
    columns: dict[str, object] = {}
    for index, (target, part) in enumerate(zip(schema.targets, schema.answer_slices, strict=True)):
        suffix, block = f"_{target.name}" if len(schema.targets) > 1 else "", answers[:, part]
        if target.classes:
            columns[f"prediction{suffix}"] = np.array(target.classes, object)[block.argmax(axis=1)]
            for label, probability in zip(target.classes, block.T, strict=True):
                add_column(columns, f"probability{suffix}_{label}", probability)
        else:
            columns[f"prediction{suffix}"] = block[:, 0]
            if ends is not None:
                columns[f"lower{suffix}"], columns[f"upper{suffix}"] = ends[:, :, index]
    return columns


def add_column(
    columns: dict[str, object], name: str, values: object, taken: Collection[str] = ()
) -> None:
    """A name that is in use gets underscores, so that no column replaces another."""
    while name in columns or name in taken:
        name += "_"
    columns[name] = values


def _add_contributions(
    columns: dict[str, object], schema: Schema, explainer: Attribution, x: Floats
) -> None:
    parts, scores = explainer.of(x), schema.score_names
    for score, name in enumerate(scores):
        suffix = f"_{name}" if len(scores) > 1 else ""
        for item, values in zip(schema.inputs, parts[:, score].T, strict=True):
            add_column(columns, f"contribution{suffix}_{item.name}", values)
        add_column(columns, f"constant{suffix}", np.full(len(x), explainer.constant[score]))


class Answered(NamedTuple):
    """Some rows of a table, their answers, which have an interval, and their inputs."""

    frame: pd.DataFrame
    answers: Floats
    is_usual: Mask
    x: Floats


def answer_frame(
    model: Model | DynamicModel,
    frame: pd.DataFrame,
    notation: Notation,
    engine: str,
    warm_up: int | None = None,
) -> Answered:
    """A whole table, which is run through in time order and comes back in its own."""
    schema, has_memory = model.schema, model.has_state or bool(model.schema.longest_lag)
    (order, origin), x = encode_in_time(schema, frame, notation, has_memory)
    if isinstance(model, DynamicModel):
        is_warm = warm_rows(origin, model.warm_up if warm_up is None else warm_up)
        measured, early = np.full((len(x), len(schema.targets)), np.nan), frame.iloc[order[is_warm]]
        for target, column in zip(schema.targets, measured.T, strict=True):
            if match_name(target.name, list(frame.columns)):
                column[is_warm] = encode_targets([target], early, notation)[1][:, 0]
        labels = frame.index[order]
        answers, is_usual = model.simulate_runs(x, origin, measured, engine, labels, notation)
    else:
        feedback = Feedback(model, engine)
        answers, is_usual = feedback.answers(x, origin)
        feedback.report()
        announce_novelty(model, x)
    back = np.argsort(order)
    return Answered(frame, answers[back], is_usual[back], x[back])


def answer_rows(
    model: Model | DynamicModel, data: Dataset, rows: Ints, warm: Ints, engine: str
) -> Floats:
    """For some rows of a dataset. The targets of the `warm` ones set a dynamic model's state."""
    if isinstance(model, Model):
        announce_novelty(model, x := data.x_for(model.schema, rows))
        answers = data.totals(model.answers(x, engine), rows)
        return with_all_classes(answers, model.schema, data.schema)
    run = data.take(both := np.union1d(warm, rows))
    is_warm, notation = np.isin(both, warm), Notation(row_word="Data row")
    x = run.x[:, [data.schema.inputs.index(item) for item in model.schema.inputs]]
    measured = np.where(is_warm[:, None], run.y, np.nan)
    answers, _ = model.simulate_runs(x, run.origin, measured, engine, run.table_rows + 1, notation)
    return answers[~is_warm]


def fed_back_answers(
    model: Model | DynamicModel, data: Dataset, rows: Ints, engine: str
) -> Floats | None:
    """The answers of a model of its target's past, when it runs on its own predictions."""
    if not (isinstance(model, Model) and model.schema.uses_past_targets):
        return None
    feedback = Feedback(model, engine, always=True)
    answers = feedback.answers(data.x_for(model.schema, rows), data.origin[rows])[0]
    return with_all_classes(answers, model.schema, data.schema)


def _answer_chunks(model: Model, table: Table, engine: str) -> Iterator[Answered]:
    novelty, feedback, start = Novelty(model), Feedback(model, engine), 0
    for frame, x in encoded_chunks(model.schema, table):
        if model.schema.longest_lag:
            refuse_backwards(model.schema, x, table.notation.source)
        answers, is_usual = feedback.answers(x, np.arange(start, start := start + len(x)))
        novelty.note(x)
        yield Answered(frame, answers, is_usual, x)
    feedback.report()
    novelty.report()


def predictions(
    model: Model | DynamicModel, table: Table, keep: Sequence[str], level: float | None,
    engine: str, warm_up: int | None, with_contributions: bool = False,
) -> Iterator[pd.DataFrame]:  # fmt: skip
    explainer = None
    if with_contributions:
        if isinstance(model, DynamicModel):
            raise InputError(
                "--contributions is not for dynamic models, whose outputs depend on earlier rows. "
                "`kau explain` shows their responses."
            )
        explainer = model.attribution(engine)
    interval, schema = None if level is None else model.interval(level), model.schema
    if isinstance(model, Model) and not (schema.time or schema.series):
        parts = _answer_chunks(model, table, engine)
    else:
        frame = whole_frame(schema, table)
        parts = iter([answer_frame(model, frame, table.notation, engine, warm_up)])
    for frame, answers, is_usual, x in parts:
        exposure = exposure_for(schema, frame, table.notation)
        ends = interval.ends(answers, x, is_usual, exposure) if interval else None
        answers = answers if exposure is None else answers * exposure[:, None]
        columns = answer_columns(schema, answers, ends)
        if explainer:
            _add_contributions(columns, schema, explainer, x)
        carried: dict[str, object] = {}
        for name in find_columns(keep, list(frame.columns), "--keep"):
            add_column(carried, name, frame[name].to_numpy(), taken=columns)
        yield pd.DataFrame(carried | columns)
