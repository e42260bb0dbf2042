"""Running a plan's fits on a long table: one after another, each with the whole pool."""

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
    Method,
    Outcome,
    as_scored,
    fit_method,
    outcome_of,
)
from kaurysohn.experiment.candidates import Candidate
from kaurysohn.experiment.config import Protocol, Reference
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.long_splits import Sampled, selections
from kaurysohn.experiment.runner import Progress
from kaurysohn.experiment.scoring import announce_undefined, table_answers
from kaurysohn.experiment.splits import make_splits
from kaurysohn.model import metrics
from kaurysohn.support.engines import working_time
from kaurysohn.support.notices import log
from kaurysohn.support.pools.pool import Kept, Records, call
from kaurysohn.support.seeds import Purpose, seed_for
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.long import fit_blocks
from kaurysohn.train.streamed import affordable_rows, announce_sample, is_fitted_whole

# Of the progress bar. The rest is scoring.
_FITTING_SHARE = 0.9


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
            announce_sample(loaded.table, method, f"The model {quote(name)}")
    for assignment in assignments:
        outcomes = []
        for place in assignment.splits:
            name = "-".join(map(str, (assignment.number, *place)))
            checkpoint = control.checkpoint._replace(fit=name)
            its_control = replace(
                control, on_progress=partial(progress, assignment), checkpoint=checkpoint
            )
            try:
                outcomes.append(_outcome(assignment.candidate, loaded, place, its_control))
            except (InputError, FitError) as error:
                outcomes.append(Outcome(error=str(error)))
        folder.record(assignment, outcomes)
        progress(assignment, 1.0)


def _outcome(
    candidate: Candidate, loaded: Sampled, place: tuple[int, int], control: Control
) -> Outcome:
    method, protocol = candidate.method, candidate.protocol
    loaded = as_scored(loaded, candidate)
    repeat, fold = place
    table, pool, losses = loaded.table, loaded.table.pool, loaded.data.losses
    train, test = selections(loaded, protocol, repeat)[fold]
    started = working_time()
    model: Kept[Any]
    if isinstance(method, Design) and is_fitted_whole(table, method):
        seed = seed_for(protocol.seed, Purpose.FIT, *place, 0)
        fit = fit_blocks(table, train, method, seed, control.part(0, _FITTING_SHARE))
        model, outcome = pool.share(fit.model), outcome_of(fit)
    else:
        share = float(train.mask(loaded.records).mean())
        sample = table.sample(affordable_rows(table, method), train.of, share)
        there = control.part(0, _FITTING_SHARE) if pool.is_local else Control(control.engine)
        fitting = call(_fit_sample, sample, table.layout, losses, method, place, protocol, there)
        [(model, outcome)] = pool.keep_and_run([fitting])
    if outcome.error:
        return outcome
    seconds = working_time() - started
    rows = make_splits(loaded, protocol, repeat)[fold].test
    answers, undefined = pool.run_one(table_answers, model, loaded.data, rows, control.engine)
    outcome = replace(outcome, seconds=seconds, rows=rows, answers=answers)
    if protocol.kind == "test_file":
        announce_undefined(undefined, len(rows))
        return outcome
    control.tell("scoring")
    scoring = model, table.layout, candidate.scoring, test, control.engine
    calls = [call(_score_block, block, *scoring) for block in table.blocks]
    tallies, counts = zip(*pool.run(calls, control.part(_FITTING_SHARE, 1).tick), strict=True)
    undefined, test_rows = np.sum(counts, axis=0).tolist()
    announce_undefined(undefined, test_rows)
    return replace(outcome, test_rows=test_rows, tallies=reduce(metrics.joined, tallies))


def _fit_sample(
    sample: Records, layout: Layout, losses: tuple[Loss, ...], method: Method,
    place: tuple[int, int], protocol: Protocol, control: Control,
) -> tuple[Any, Outcome]:  # fmt: skip
    data = replace(in_order(layout, sample)[1], losses=losses)
    [[fit, *_]] = fit_method(method, data, {place: data.origin}, protocol, control)
    if isinstance(fit, FitError):
        return None, Outcome(error=str(fit))
    return fit.model, outcome_of(fit)


def _score_block(
    block: Records, model: Any, layout: Layout, scoring: Callable[[Dataset], Dataset],
    test: Selection, engine: str,
) -> tuple[list[metrics.Tally], tuple[int, int]]:  # fmt: skip
    """Also counts the test rows that have no value, and all of them."""
    rows = np.flatnonzero(test.mask(block))
    answers, undefined = table_answers(
        model, scoring(layout.dataset(block.take(rows))), np.arange(len(rows)), engine
    )
    whole = scoring(layout.dataset(block, with_inputs=False))
    return metrics.joined(metrics.tally(whole, rows, answers)), (undefined, len(rows))
