"""An assignment: one candidate to fit on some of its splits, in a thread or on Dask."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Schema
from kaurysohn.data.loading import Loaded
from kaurysohn.errors import CancelledError, FitError, InputError, quote
from kaurysohn.experiment import metrics
from kaurysohn.experiment.config import Persistence, Protocol, Reference
from kaurysohn.experiment.plan import Candidate, Nested
from kaurysohn.experiment.references import has_one_class, reference_of
from kaurysohn.experiment.scoring import fed_back_scores, persistence_answers, without_blanks
from kaurysohn.experiment.splits import Split, inner_splits, make_splits, pools_folds
from kaurysohn.experiment.tally import Tally
from kaurysohn.model.predictions import answer_rows, with_all_classes
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.notices import silenced
from kaurysohn.support.seeds import Purpose, seed_for, small_seed
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.fit import fit_many, load_kernels

_CURVE_POINTS = 200
Source = TypeVar("Source", bound=Loaded)


@dataclass(frozen=True)
class Assignment:
    """`number` is the candidate's place in the plan, and `splits` holds (repeat, fold) pairs."""

    number: int
    candidate: Candidate
    splits: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Outcome:
    """What one split gave: answers for its test rows, or an error.

    Of a long table, the rows are those of a sample, and the `tally` has the scores of all.
    """

    rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    answers: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    training_rows: int = 0
    seconds: float = 0.0
    parameters: int | None = None
    curve: dict[str, Any] | None = None
    chosen: str | None = None
    passed_over: list[str] = field(default_factory=list)
    error: str | None = None
    free_run: dict[str, float | None] | None = None
    tally: Tally | None = None


def primary_metric(protocol: Protocol, data: Dataset) -> str:
    """The one by which restarts, sweeps and comparisons are decided."""
    return protocol.metric or ("log_loss" if data.schema.classifies else data.loss.metric)


def as_scored(loaded: Source, candidate: Candidate) -> Source:
    return replace(loaded, data=replace(loaded.data, losses=candidate.losses))


def run_assignment(assignment: Assignment, loaded: Loaded, control: Control) -> list[Outcome]:
    """A failure becomes the outcome, so that it costs no other candidate."""
    loaded = as_scored(loaded, assignment.candidate)
    method, protocol, data = assignment.candidate.method, assignment.candidate.protocol, loaded.data
    repeats = {repeat for repeat, _ in assignment.splits}
    by_repeat = {repeat: make_splits(loaded, protocol, repeat) for repeat in repeats}
    splits = {place: by_repeat[place[0]][place[1]] for place in assignment.splits}
    try:
        if isinstance(method, Design):
            return _run_design(method, data, splits, protocol, control)
        if isinstance(method, Nested):
            each = splits.items()
            return [_run_nested(method, loaded, *item, protocol, control) for item in each]
        if isinstance(method, Persistence):
            return [_run_persistence(data, split, protocol.ahead or 1) for split in splits.values()]
        return [_run_reference(method, data, *item, protocol) for item in splits.items()]
    except CancelledError:
        raise
    except Exception as error:
        known = isinstance(error, InputError | FitError)
        return [Outcome(error=str(error) if known else repr(error))] * len(splits)


def training_set(data: Dataset, rows: Ints) -> Dataset:
    train = data.for_training(rows)
    # A model needs two classes, even where a fold's training rows hold only one.
    return data.for_training(rows, keep_classes=True) if has_one_class(train) else train


def _run_reference(
    method: Reference, data: Dataset, place: tuple[int, ...], split: Split, protocol: Protocol
) -> Outcome:
    started = time.perf_counter()
    train = data.for_training(split.train).as_rates()
    seed = small_seed(seed_for(protocol.seed, Purpose.FIT, *place))
    answer, size = reference_of(method.kind, train, seed)
    answers = reference_answers(answer, train.schema, data, split.test)
    return Outcome(split.test, answers, len(split.train), time.perf_counter() - started, size)


def reference_answers(
    answer: Callable[[Floats], Floats], trained: Schema, data: Dataset, rows: Ints
) -> Floats:
    return with_all_classes(
        data.totals(answer(data.x_for(trained, rows)), rows), trained, data.schema
    )


def _run_persistence(data: Dataset, split: Split, ahead: int) -> Outcome:
    answers = persistence_answers(data, split.test, split.warm, ahead)
    return Outcome(split.test, answers, len(split.train))


def _run_design(
    design: Design, data: Dataset, splits: Mapping[Any, Split], protocol: Protocol, control: Control
) -> list[Outcome]:
    """`splits` is keyed by tuples of numbers, which place each fit's seed."""
    load_kernels(design, control.engine)
    started = time.perf_counter()
    restarts = range(protocol.restarts)
    take = Dataset.take if design.kind == "dynamic" else training_set
    trains = [take(data, split.train) for split in splits.values()]
    seeds = [seed_for(protocol.seed, Purpose.FIT, *place, r) for place in splits for r in restarts]
    fits = fit_many([train for train in trains for _ in restarts], design, seeds, control)
    seconds = (time.perf_counter() - started) / len(splits)
    tries = (fits[start : start + len(restarts)] for start in range(0, len(fits), len(restarts)))
    pairs = zip(tries, splits.values(), strict=True)
    return [
        replace(_best(some, data, split, protocol, control), seconds=seconds)
        for some, split in pairs
    ]


def _best(
    tries: Sequence[Fit[Any] | FitError],
    data: Dataset,
    split: Split,
    protocol: Protocol,
    control: Control,
) -> Outcome:
    """The outcome of the restart that does best on the selection rows."""
    fits = []
    for number, fit in enumerate(tries, 1):
        if isinstance(fit, FitError):
            return Outcome(error=f"Restart {number}: {fit}" if len(tries) > 1 else str(fit))
        fits.append(fit)

    def answers(fit: Fit[Any], rows: Ints) -> Floats:
        with silenced():
            found = answer_rows(fit.model, data, rows, split.warm, control.engine, protocol.ahead)
        return without_blanks(found, data, rows) if fit.model.formula else found

    def loss(fit: Fit[Any]) -> float:
        return _loss(data, split.selection, answers(fit, split.selection), protocol)

    best = min(fits, key=loss) if len(fits) > 1 else fits[0]
    return Outcome(
        rows=split.test,
        answers=answers(best, split.test),
        training_rows=len(split.train),
        parameters=best.model.parameter_count,
        free_run=fed_back_scores(best.model, data, split.test, control.engine),
        curve=curve_of(best),
    )


def curve_of(fit: Fit[Any]) -> dict[str, Any] | None:
    step = -(-len(fit.losses) // _CURVE_POINTS) or 1
    curve = {"loss": fit.loss_name, "epochs": fit.epochs[::step], "values": fit.losses[::step]}
    return curve | ({"unit": fit.unit} if fit.unit else {}) if fit.losses else None


def _loss(data: Dataset, rows: Ints, answers: Floats, protocol: Protocol) -> float:
    metric = primary_metric(protocol, data)
    return metrics.as_loss(metric, metrics.score(data, rows, answers)[metric])


def _run_nested(
    method: Nested, loaded: Loaded, place: tuple[int, int], split: Split, protocol: Protocol,
    control: Control,
) -> Outcome:  # fmt: skip
    started = time.perf_counter()
    data, copies = loaded.data, None if loaded.copies is None else loaded.copies[split.train]
    train = data.take(split.train)
    inner = {(*place, k): s for k, s in enumerate(inner_splits(train, protocol, *place, copies))}
    once = protocol.model_copy(update={"restarts": 1})
    quiet = replace(control, on_progress=None)
    losses, failures = {}, []
    for done, (name, design) in enumerate(method.designs.items()):
        control.tick(done / len(method.designs))
        try:
            outcomes = _run_design(design, train, inner, once, quiet)
        except InputError as error:
            outcomes = [Outcome(error=str(error))]
        if any(outcome.error for outcome in outcomes):
            failures.append(name)
            continue
        metric, pairs = primary_metric(protocol, train), [(o.rows, o.answers) for o in outcomes]
        pooled = pools_folds(protocol, loaded) and protocol.kind != "ordered"
        scores = metrics.combine(metrics.score_folds(train, pairs, pooled))
        losses[name] = metrics.as_loss(metric, scores[metric])
    if not losses:
        raise FitError(f"Every candidate failed in the inner folds, {quote(failures[0])} first.")
    chosen = min(losses, key=losses.__getitem__)
    [outcome] = _run_design(method.designs[chosen], data, {place: split}, protocol, quiet)
    seconds = time.perf_counter() - started
    return replace(outcome, chosen=chosen, passed_over=failures, seconds=seconds)
