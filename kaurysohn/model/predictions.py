"""A model's answers as the columns of a table, chunk by chunk."""

from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.exposure import exposure_for
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, find_columns, match_name
from kaurysohn.columns.targets import encode_targets
from kaurysohn.data.chunks import encoded_chunks, named_frame, whole_frame
from kaurysohn.data.in_time import encode_in_time, refuse_backwards
from kaurysohn.data.reader import Table
from kaurysohn.errors import InputError, quote
from kaurysohn.model.feedback import Feedback
from kaurysohn.model.gradient import gradient
from kaurysohn.model.inverse import Inverse
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import Novelty, announce_novelty
from kaurysohn.model.parts.part import Attribution
from kaurysohn.model.uncertainty.protocol import plain_scales
from kaurysohn.support.arrays import Floats

if TYPE_CHECKING:
    from kaurysohn.model.dynamic.model import DynamicModel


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
    schema: Schema, answers: Floats, ends: Floats | None = None, band: Floats | None = None
) -> dict[str, object]:
    """`prediction`, then class probabilities or ends; with several targets, of each."""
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
            if band is not None:
                columns[f"band_lower{suffix}"], columns[f"band_upper{suffix}"] = band[:, :, index]
    return columns


def add_column(
    columns: dict[str, object], name: str, values: object, taken: Collection[str] = ()
) -> None:
    """A name that is in use gets underscores, so that no column replaces another."""
    while name in columns or name in taken:
        name += "_"
    columns[name] = values


def _add_quantiles(
    columns: dict[str, object], schema: Schema, levels: Sequence[float], quantiles: Floats
) -> None:
    for index, target in enumerate(schema.targets):
        suffix = f"_{target.name}" if len(schema.targets) > 1 else ""
        for level, values in zip(levels, quantiles[:, :, index], strict=True):
            add_column(columns, f"quantile_{level}{suffix}", values)


def _add_contributions(
    columns: dict[str, object], schema: Schema, explainer: Attribution, x: Floats
) -> None:
    parts, scores = explainer.of(x), schema.score_names
    for score, name in enumerate(scores):
        suffix = f"_{name}" if len(scores) > 1 else ""
        for item, values in zip(schema.inputs, parts[:, score].T, strict=True):
            add_column(columns, f"contribution{suffix}_{item.name}", values)
        add_column(columns, f"constant{suffix}", np.full(len(x), explainer.constant[score]))


def _add_gradient(
    columns: dict[str, object], model: Model, x: Floats, exposure: Floats | None
) -> None:
    slopes = gradient(model, x) * (1 if exposure is None else exposure[:, None, None])
    outputs = model.schema.score_names
    for output, name in enumerate(outputs):
        suffix = f"_{name}" if len(outputs) > 1 else ""
        for item, values in zip(model.schema.inputs, slopes[:, output].T, strict=True):
            if not item.levels:
                add_column(columns, f"gradient{suffix}_{item.name}", values)


class Answered(NamedTuple):
    """Some rows of a table, their answers, the scales of their intervals, and their inputs."""

    frame: pd.DataFrame
    answers: Floats
    scales: Floats
    x: Floats


class Running(NamedTuple):
    """How a dynamic model is to run: see the flags of these names."""

    warm_up: int | None = None
    ahead: int | None = None
    sample_time: float | None = None


def answer_frame(
    model: Model, frame: pd.DataFrame, notation: Notation, engine: str, with_intervals: bool = False
) -> Answered:
    """A whole table, which is run through in time order and comes back in its own."""
    timeline, x = encode_in_time(model.schema, frame, notation, bool(model.schema.longest_lag))
    feedback, back = Feedback(model, engine), np.argsort(timeline.order)
    answers, is_usual = feedback.answers(x, timeline.origin)
    feedback.report()
    announce_novelty(model, x[back], with_intervals)
    return Answered(frame, answers[back], plain_scales(is_usual[back]), x[back])


def _simulate_frame(
    model: "DynamicModel", frame: pd.DataFrame, notation: Notation, engine: str, running: Running
) -> Answered:
    from kaurysohn.model.dynamic.recordings import counted_times, recording_of
    from kaurysohn.model.dynamic.runs import simulated

    timeline, x = encode_in_time(model.schema, frame, notation, has_memory=True)
    if running.sample_time is not None:
        timeline = timeline._replace(times=counted_times(model, len(x), running.sample_time))
    recording = recording_of(
        model, x, timeline, frame.index[timeline.order], notation, running.warm_up
    )
    is_read = recording.warm | bool(running.ahead)
    for target, column in zip(model.schema.targets, recording.y.T, strict=True):
        if match_name(target.name, list(frame.columns)):
            cells = frame.iloc[timeline.order[is_read]]
            column[is_read] = encode_targets([target], cells, notation)[1][:, 0]
        elif running.ahead:
            raise InputError(
                f"--ahead needs the measurements, and {notation.source} lacks the column "
                f"{quote(target.name)}. Add it, or drop --ahead for a free run."
            )
    outputs, scales = simulated(model, recording, engine, running.ahead)
    back = np.argsort(timeline.order)
    return Answered(frame, outputs[back], scales[back], x[back])


def _answer_chunks(
    model: Model, table: Table, engine: str, with_intervals: bool
) -> Iterator[Answered]:
    novelty, feedback, start = Novelty(model, with_intervals), Feedback(model, engine), 0
    for frame, x in encoded_chunks(model.schema, table):
        if model.schema.longest_lag:
            refuse_backwards(model.schema, x, table.notation.source)
        answers, is_usual = feedback.answers(x, np.arange(start, start := start + len(x)))
        novelty.note(x)
        yield Answered(frame, answers, plain_scales(is_usual), x)
    feedback.report()
    novelty.report()


def predictions(
    model: "Model | DynamicModel", table: Table, keep: Sequence[str], level: float | None,
    engine: str, running: Running, with_contributions: bool = False,
    band_level: float | None = None, with_gradient: bool = False,
    quantile_levels: Sequence[float] = (),
) -> Iterator[pd.DataFrame]:  # fmt: skip
    explainer = band = None
    if band_level is not None:
        if not isinstance(model, Model):
            raise InputError("A dynamic model has no band. Ask for an interval.")
        band = model.band(band_level)
    if with_contributions:
        explainer = table_model(model, "--contributions").attribution(engine)
    sloped = table_model(model, "--gradient") if with_gradient else None
    schema, notation = model.schema, table.notation
    if not isinstance(model, Model):
        is_ahead = bool(running.ahead)
        interval = None if level is None else model.interval(level, is_ahead)
        quantiles = model.quantiles(quantile_levels, is_ahead) if quantile_levels else None
        parts = iter(
            [_simulate_frame(model, whole_frame(schema, table), notation, engine, running)]
        )
    else:
        interval = None if level is None else model.interval(level)
        quantiles = model.quantiles(quantile_levels) if quantile_levels else None
        has_bounds = bool(interval or quantiles)
        parts = _answer_chunks(model, table, engine, has_bounds)
        if schema.time or schema.series:
            whole = whole_frame(schema, table)
            parts = iter([answer_frame(model, whole, notation, engine, has_bounds)])
    for frame, answers, scales, x in parts:
        exposure = exposure_for(schema, frame, table.notation)
        ends = interval(answers, x, scales, exposure) if interval else None
        band_ends = band(answers, x, scales, exposure) if band else None
        totals = answers if exposure is None else answers * exposure[:, None]
        columns = answer_columns(schema, totals, ends, band_ends)
        if quantiles:
            by_level = quantiles(answers, x, scales, exposure)
            _add_quantiles(columns, schema, quantile_levels, by_level)
        if explainer:
            _add_contributions(columns, schema, explainer, x)
        if sloped:
            _add_gradient(columns, sloped, x, exposure)
        yield _after_kept(columns, frame, keep)


def solutions(
    model: Model, table: Table, keep: Sequence[str], column: str, level: float | None
) -> Iterator[pd.DataFrame]:
    """The input `column` for each row's measured target, with any interval."""
    inverse = Inverse(model, column, level, table.notation)
    for chunk in table.frames:
        frame = named_frame(model.schema, chunk, table)
        columns: dict[str, object] = {}
        for name, values in zip(
            (inverse.name, "lower", "upper"), inverse.solve(frame), strict=False
        ):
            add_column(columns, name, values)
        yield _after_kept(columns, frame, keep)
    inverse.report()


def _after_kept(
    columns: dict[str, object], frame: pd.DataFrame, keep: Sequence[str]
) -> pd.DataFrame:
    carried: dict[str, object] = {}
    for name in find_columns(keep, list(frame.columns), "--keep"):
        add_column(carried, name, frame[name].array, taken=columns)
    return pd.DataFrame(carried | columns)


def table_model(model: "Model | DynamicModel", what: str) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"{what} is not for dynamic models, whose outputs depend on earlier rows. "
            "`kau explain` shows their responses."
        )
    return model
