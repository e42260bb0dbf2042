"""A saved model's scores on a table."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import warm_rows
from kaurysohn.data.chunks import (
    from_the_start,
    gather,
    gather_within,
    joined,
    named_frame,
    open_for,
)
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.loading import labelled_rows
from kaurysohn.errors import InputError
from kaurysohn.experiment import metrics
from kaurysohn.experiment.long_scoring import announce_blanks, score_streamed
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.recordings import counted_times
from kaurysohn.model.dynamic.runs import last_known
from kaurysohn.model.model import Model
from kaurysohn.model.predictions import Running, answer_rows, fed_back_answers
from kaurysohn.support.arrays import Floats, Ints


def score_table(
    model: Model | DynamicModel, path: Path, options: ReadOptions, engine: str, running: Running,
    room: float = math.inf,
) -> dict[str, Any]:  # fmt: skip
    """docs/reference/commands.md lists the keys. A table that needs more `room` is streamed."""
    with open_for(model.schema, path, options) as table:
        chunks, fits = gather_within(table.frames, room)
        if not fits and isinstance(model, Model) and not model.schema.longest_lag:
            frames = from_the_start(chunks, table.frames)
            return score_streamed(model, replace(table, frames=frames), engine)
        chunks += gather(table.frames, table.notation)
        frame, chunks = named_frame(model.schema, joined(chunks), table), []
    data = labelled_rows(model.schema, frame, table.notation, model.has_state)
    data = replace(data, losses=(model.loss,))
    warm_up, ahead, sample_time = running
    if sample_time is not None:
        # The command has refused that flag for any other model.
        data = replace(data, times=counted_times(cast(DynamicModel, model), len(data), sample_time))
    is_warm = warm_rows(data.origin, model.warm_up if warm_up is None else warm_up, ahead)
    if is_warm.all():
        flags = "--warm-up" + " or --ahead" * bool(ahead)
        raise InputError(f"The warm-up takes up all of {path}. Give a shorter {flags}.")
    rows = np.flatnonzero(~is_warm)
    answers = answer_rows(model, data, rows, np.flatnonzero(is_warm), engine, ahead)
    answers = without_blanks(answers, data, rows) if model.formula else answers
    found = {"rows": len(rows), "metrics": metrics.score(data, rows, answers)}
    found["one_step_ahead"] = model.schema.uses_past_targets
    if ahead:
        stays = persistence_answers(data, rows, np.flatnonzero(is_warm), ahead)
        found |= {"ahead": ahead, "persistence": metrics.score(data, rows, stays)}
    free = fed_back_scores(model, data, rows, engine)
    return found | {"free_run": free} if free else found


def without_blanks(answers: Floats, data: Dataset, rows: Ints) -> Floats:
    """A formula has no value for some rows. Leaving those out would flatter it."""
    if not (count := int(np.isnan(answers).any(axis=1).sum())):
        return answers
    announce_blanks(count, len(rows))
    return np.where(np.isnan(answers), np.nanmean(data.y[rows], axis=0), answers)


def persistence_answers(data: Dataset, rows: Ints, warm: Ints, ahead: int) -> Floats:
    """The output stays as it was last measured. Until it has been measured, it is at its mean."""
    run = data.take(both := np.union1d(warm, rows))
    last = last_known(run.y, ahead, run.origin)[np.isin(both, rows)]
    return np.where(np.isnan(last), np.nanmean(data.y, axis=0), last)


def fed_back_scores(
    model: Model | DynamicModel, data: Dataset, rows: Ints, engine: str
) -> metrics.Scores | None:
    answers = fed_back_answers(model, data, rows, engine)
    return (
        None if answers is None else metrics.score(data, rows, without_blanks(answers, data, rows))
    )
