"""A model's answers for rows that are to be scored, and a saved model's scores on a table."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.timeline import warm_rows
from kaurysohn.data import chunks
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.loading import labelled, labelled_rows
from kaurysohn.data.reader import Table
from kaurysohn.errors import InputError
from kaurysohn.experiment.distribution_scores import row_scores
from kaurysohn.model import metrics
from kaurysohn.model.dynamic.recordings import counted_times, simulated_rows
from kaurysohn.model.dynamic.runs import last_known
from kaurysohn.model.feedback import Feedback
from kaurysohn.model.novelty import Novelty, announce_novelty
from kaurysohn.model.predictions import Running, with_all_classes
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.notices import Relay, as_texts, held_back, log
from kaurysohn.support.pools.local import LocalPool
from kaurysohn.support.pools.pool import call

_ROWS_AT_ONCE = 4096
# A chunk has work for no more threads than this.
_MOST_THREADS = 8


def table_answers(
    model: Any, data: Dataset, rows: Ints, engine: str, threads: int = 1
) -> tuple[Floats, int]:
    """Those of a model with no state, and how many of the rows it had no value for."""
    batches = np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1)
    calls = [call(model.answers, data.x_for(model.schema, batch), engine) for batch in batches]
    return _to_be_scored(model, np.vstack(LocalPool(threads).run(calls)), data, rows)


def _to_be_scored(model: Any, answers: Floats, data: Dataset, rows: Ints) -> tuple[Floats, int]:
    """Leaving out the rows where a formula has no value would flatter it."""
    is_undefined = np.isnan(answers).any(axis=1, keepdims=True)
    if is_undefined.any():
        answers = np.where(is_undefined, model.median_answers, answers)
    totals = with_all_classes(data.totals(answers, rows), model.schema, data.schema)
    if data.scores_distributions and not data.schema.classifies:
        totals = np.hstack([totals, row_scores(model, answers, data, rows, _ROWS_AT_ONCE)])
    return totals, int(is_undefined.sum())


def announce_undefined(count: int, rows: int) -> None:
    if count:
        log.warning(
            f"The formula has no value for {count:,} of {rows:,} rows. They are scored as if it "
            "had given its median prediction for the training inputs."
        )


def answer_rows(
    model: Any, data: Dataset, rows: Ints, warm: Ints, engine: str, ahead: int | None
) -> Floats:
    """The `warm` rows set the state of a model that has one; see `warm_rows`."""
    if model.has_state:
        return simulated_rows(model, data, rows, warm, engine, ahead)
    answers, undefined = table_answers(model, data, rows, engine)
    announce_undefined(undefined, len(rows))
    return answers


def persistence_answers(data: Dataset, rows: Ints, warm: Ints, ahead: int) -> Floats:
    """The output stays as it was last measured. Until it has been measured, it is at its mean."""
    run = data.take(both := np.union1d(warm, rows))
    last = last_known(run.y, ahead, run.origin)[np.isin(both, rows)]
    return np.where(np.isnan(last), np.nanmean(data.y, axis=0), last)


def fed_back_scores(model: Any, data: Dataset, rows: Ints, engine: str) -> metrics.Scores | None:
    """Those of a model of its target's past, when it runs on its own predictions."""
    if model.has_state or not model.schema.uses_past_targets:
        return None
    # A model's distribution is that of one step ahead.
    data = replace(data, scores_distributions=False)
    feedback = Feedback(model, engine, always=True)
    answers, _ = feedback.answers(data.x_for(model.schema, rows), data.origin[rows])
    answers, undefined = _to_be_scored(model, answers, data, rows)
    announce_undefined(undefined, len(rows))
    return metrics.score(data, rows, answers)


def score_table(
    model: Any, path: Path, options: ReadOptions, engine: str, running: Running,
    room: float = math.inf,
) -> dict[str, Any]:  # fmt: skip
    """docs/reference/commands.md lists the keys. A table that needs more `room` is streamed."""
    with chunks.open_for(model.schema, path, options) as table:
        frames, fits = chunks.gather_within(
            table.frames, room, 3 * (len(model.schema.score_names) - 1)
        )
        if not (fits or model.has_state or model.schema.longest_lag):
            whole = replace(table, frames=chunks.from_the_start(frames, table.frames))
            return _score_streamed(model, whole, engine)
        frames += chunks.gather(table.frames, table.notation)
        frame = chunks.named_frame(model.schema, chunks.joined(frames), table)
        del frames
    data = labelled_rows(model.schema, frame, table.notation, model.has_state)
    data = _as_scored(data, model)
    warm_up, ahead, sample_time = running
    if sample_time is not None:
        data = replace(data, times=counted_times(model, len(data), sample_time))
    is_warm = warm_rows(data.origin, model.warm_up if warm_up is None else warm_up, ahead)
    if is_warm.all():
        flags = "--warm-up" + " or --ahead" * bool(ahead)
        raise InputError(f"The warm-up takes up all of {path}. Give a shorter {flags}.")
    rows, warm = np.flatnonzero(~is_warm), np.flatnonzero(is_warm)
    if not model.has_state:
        announce_novelty(model, data.x)
    answers = answer_rows(model, data, rows, warm, engine, ahead)
    found = {"rows": len(rows)} | _scores(data, metrics.tally(data, rows, answers))
    found["one_step_ahead"] = model.schema.uses_past_targets
    if ahead:
        unchanged = persistence_answers(data, rows, warm, ahead)
        found |= {"ahead": ahead, "persistence": metrics.score(data, rows, unchanged)}
    free_run = fed_back_scores(model, data, rows, engine)
    return found | {"free_run": free_run} if free_run else found


def _as_scored(data: Dataset, model: Any) -> Dataset:
    has_quantiles = not model.has_state and model.has_quantiles
    return replace(data, losses=(model.loss,), scores_distributions=has_quantiles)


def _score_streamed(model: Any, table: Table, engine: str) -> dict[str, Any]:
    schema, source, relay, novelty = model.schema, table.notation.source, Relay(), Novelty(model)
    threads = min(joblib.cpu_count(), _MOST_THREADS)
    tallies: list[metrics.Tally] = []
    scored = dropped = undefined = 0
    # Each row takes several numbers for each of its scores.
    step = max(1, limits.CHUNK_CELLS // len(schema.score_names))
    parts = (f.iloc[start : start + step] for f in table.frames for start in range(0, len(f), step))
    for frame, x in chunks.encoded_chunks(schema, replace(table, frames=parts)):
        with held_back() as notices:
            data = labelled(schema, plain_frame(frame), x, table.notation)
        for notice in as_texts(notices):
            relay(*notice)
        # A class that the model never saw keeps its number in later chunks.
        schema, data = data.schema, _as_scored(data, model)
        has_exposure = True if data.exposure is None else data.exposure > 0
        rows = np.flatnonzero(~np.isnan(data.y).any(axis=1) & has_exposure)
        novelty.note(x[rows])
        answers, count = table_answers(model, data, rows, engine, threads)
        chunk = metrics.tally(data.take(rows), np.arange(len(rows)), answers)
        tallies = metrics.joined(tallies, chunk) if tallies else chunk
        scored += len(rows)
        dropped += len(data) - len(rows)
        undefined += count
    if not scored:
        raise InputError(f"{source} has no row with a target. Fill in the target.")
    novelty.report()
    if dropped:
        log.warning(f"{source}: {dropped:,} row(s) with no target or exposure dropped.")
    announce_undefined(undefined, scored)
    return {"rows": scored, **_scores(data, tallies), "one_step_ahead": False}


def _scores(data: Dataset, tallies: list[metrics.Tally]) -> dict[str, Any]:
    each, names = metrics.target_scores(data, tallies), [t.name for t in data.schema.targets]
    by_target = {"targets": dict(zip(names, each, strict=True))} if names[1:] else {}
    return {"metrics": metrics.combine(each), **by_target}
