"""Running a plan's fits on a long table: one after another, each with the whole pool."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import Loss
from kaurysohn.data.long.records import Layout, Selection
from kaurysohn.data.long.table import in_order
from kaurysohn.errors import FitError, InputError, quote
from kaurysohn.experiment.assignments import (
    Assignment,
    Outcome,
    as_scored,
    curve_of,
    reference_answers,
    training_set,
)
from kaurysohn.experiment.config import Reference
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.long_splits import Sampled, selections
from kaurysohn.experiment.references import reference_of
from kaurysohn.experiment.runner import Progress
from kaurysohn.experiment.splits import make_splits
from kaurysohn.experiment.tally import Tally
from kaurysohn.model.predictions import answer_rows
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.notices import log, silenced
from kaurysohn.support.pools.pool import Kept, Records, call
from kaurysohn.support.seeds import Purpose, seed_for, small_seed
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.fit import fit_many
from kaurysohn.train.long import fit_blocks
from kaurysohn.train.streamed import announce_sample, is_fitted_whole

_SCORED_AT_ONCE = 8192
Answer = Callable[[Dataset, Ints], Floats]


def run_streamed(
    assignments: Sequence[Assignment], loaded: Sampled, folder: RunFolder, control: Control,
    progress: Progress,
) -> None:  # fmt: skip
    log.info(
        "Scores are of all test rows. The plots and predictions.csv show a random sample of "
        f"{len(loaded.records):,} rows."
    )
    for name, method in {a.candidate.name: a.candidate.method for a in assignments}.items():
        is_whole = isinstance(method, Design) and is_fitted_whole(loaded.table, method)
        if not is_whole and method != Reference(kind="baseline"):
            announce_sample(loaded.table, f"The model {quote(name)}")
    for assignment in assignments:
        outcomes = []
        for place in assignment.splits:
            checkpoint = control.checkpoint._replace(
                fit="-".join(map(str, (assignment.number, *place)))
            )
            own = replace(control, on_progress=partial(progress, assignment), checkpoint=checkpoint)
            try:
                outcomes.append(
                    _outcome(assignment, as_scored(loaded, assignment.candidate), place, own)
                )
            except InputError as error:
                outcomes.append(Outcome(error=str(error)))
        folder.record(assignment, outcomes)
        progress(assignment, 1.0)


def _outcome(
    assignment: Assignment, loaded: Sampled, place: tuple[int, int], control: Control
) -> Outcome:
    method, protocol = assignment.candidate.method, assignment.candidate.protocol
    repeat, fold = place
    table, pool, losses = loaded.table, loaded.table.pool, loaded.data.losses
    train, test = selections(loaded, protocol, repeat)[fold]
    started, seed = time.perf_counter(), seed_for(protocol.seed, Purpose.FIT, *place, 0)
    answer: Kept[Any]
    if isinstance(method, Design) and is_fitted_whole(table, method):
        fit = fit_blocks(table, train, method, seed, control.part(0, 0.9))
        answer, outcome = pool.keep_one(_answer_of, fit.model, control.engine), _outcome_of(fit)
    else:
        sample = table.sample(table.affordable, train.of, float(train.mask(loaded.records).mean()))
        here = control.part(0, 0.9) if pool.is_local else Control(control.engine)
        [(answer, outcome)] = pool.keep_and_run(
            [call(_fitted, sample, table.layout, losses, method, seed, here)]
        )
    if outcome.error:
        return outcome
    rows = make_splits(loaded, protocol, repeat)[fold].test
    outcome = replace(outcome, seconds=time.perf_counter() - started, rows=rows)
    answers = pool.run_one(_answers, answer, loaded.data.take(rows))
    if protocol.kind == "test_file":
        return replace(outcome, answers=answers)
    control.tell("scoring")
    scoring = table.layout, losses, test, loaded.data.y.mean(axis=0)
    tallies = pool.run_aloud(
        [call(_tally, block, answer, *scoring) for block in table.blocks], control.part(0.9, 1).tick
    )
    return replace(outcome, answers=answers, tally=reduce(Tally.joined, tallies))


def _outcome_of(fit: Fit[Any]) -> Outcome:
    model = fit.model
    return Outcome(training_rows=model.rows, parameters=model.parameter_count, curve=curve_of(fit))


def _fitted(
    sample: Records, layout: Layout, losses: tuple[Loss, ...], method: Design | Reference,
    seed: np.random.SeedSequence, control: Control,
) -> tuple[Answer | None, Outcome]:  # fmt: skip
    data = replace(in_order(layout, sample)[1], losses=losses)
    if isinstance(method, Reference):
        train = data.for_training(data.origin).as_rates()
        answer, size = reference_of(method.kind, train, small_seed(seed))
        outcome = Outcome(training_rows=len(train), parameters=size)
        return partial(reference_answers, answer, train.schema), outcome
    [fit] = fit_many([training_set(data, data.origin)], method, [seed], control)
    if isinstance(fit, FitError):
        return None, Outcome(error=str(fit))
    return _answer_of(fit.model, control.engine, data.y.mean(axis=0)), _outcome_of(fit)


def _answer_of(model: Any, engine: str, fallback: Floats | None = None) -> Answer:
    return partial(_model_answers, model, engine, fallback)


def _model_answers(
    model: Any, engine: str, fallback: Floats | None, data: Dataset, rows: Ints
) -> Floats:
    """Where a formula has no value, it is scored as if it had predicted the mean."""
    with silenced():
        answers = answer_rows(model, data, rows, rows[:0], engine)
    if not (model.formula and np.isnan(answers).any()):
        return answers
    log.warning(
        "The formula has no value for some rows. They are scored as if it had predicted the mean."
    )
    return np.where(np.isnan(answers), np.asarray(fallback), answers)


def _answers(answer: Answer, data: Dataset) -> Floats:
    parts = np.array_split(np.arange(len(data)), -(-len(data) // _SCORED_AT_ONCE) or 1)
    return np.vstack(
        [answer(data, rows) for rows in parts if len(rows)]
        or [np.zeros((0, data.schema.answer_slices[-1].stop))]
    )


def _tally(
    block: Records,
    answer: Answer,
    layout: Layout,
    losses: tuple[Loss, ...],
    test: Selection,
    centre: Floats,
) -> Tally:
    rows = np.flatnonzero(test.mask(block))
    answers = _answers(answer, layout.dataset(block.take(rows)))
    return Tally.of(
        replace(layout.dataset(block, with_inputs=False), losses=losses), rows, answers, centre
    )
