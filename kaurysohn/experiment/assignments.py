"""An assignment: one candidate to fit on some of its splits, in a thread or on Dask."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.data.loading import Loaded
from kaurysohn.errors import CancelledError, FitError, InputError, quote
from kaurysohn.experiment.candidates import Candidate, Nested
from kaurysohn.experiment.config import Persistence, Protocol, Reference
from kaurysohn.experiment.references import ReferenceModel, fit_reference, has_one_class
from kaurysohn.experiment.rival_classes import Rival
from kaurysohn.experiment.rivals import fit_rival
from kaurysohn.experiment.scoring import answer_rows, fed_back_scores, persistence_answers
from kaurysohn.experiment.splits import Split, inner_splits, make_splits, pools_folds
from kaurysohn.model import metrics
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.engines import working_time
from kaurysohn.support.notices import silenced
from kaurysohn.support.seeds import Purpose, seed_for, small_seed
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.fit import Fits, fit_many

_CURVE_POINTS = 200
Method = Design | Rival | Reference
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

    Of a long table, the rows are those of a sample, and the `tallies` are of all `test_rows`.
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
    test_rows: int = 0
    tallies: list[metrics.Tally] = field(default_factory=list)


def primary_metric(protocol: Protocol, data: Dataset) -> str:
    """The one by which restarts, sweeps and comparisons are decided."""
    return protocol.metric or data.loss.metric(data.schema.classifies)


def as_scored(loaded: Source, candidate: Candidate) -> Source:
    return replace(loaded, data=candidate.scoring(loaded.data))


def run_assignment(assignment: Assignment, loaded: Loaded, control: Control) -> list[Outcome]:
    """A failure becomes the outcome, so that it costs no other candidate."""
    loaded = as_scored(loaded, assignment.candidate)
    method, protocol, data = assignment.candidate.method, assignment.candidate.protocol, loaded.data
    repeats = {repeat for repeat, _ in assignment.splits}
    by_repeat = {repeat: make_splits(loaded, protocol, repeat) for repeat in repeats}
    splits = {place: by_repeat[place[0]][place[1]] for place in assignment.splits}
    try:
        if isinstance(method, Nested):
            each = splits.items()
            return [_run_nested(method, loaded, *item, protocol, control) for item in each]
        if isinstance(method, Persistence):
            return [_run_persistence(data, split, protocol.ahead or 1) for split in splits.values()]
        return fit_and_score(method, data, splits, protocol, control)
    except CancelledError:
        raise
    except Exception as error:
        known = isinstance(error, InputError | FitError)
        return [Outcome(error=str(error) if known else repr(error))] * len(splits)


def fit_method(
    method: Method, data: Dataset, training_rows: Mapping[Any, Ints],
    protocol: Protocol, control: Control,
) -> list[Fits]:  # fmt: skip
    """The restarts for each set of rows. Their keys are tuples of numbers, which give the seeds."""
    if isinstance(method, Reference):
        fits: list[Fits] = []
        for place, rows in training_rows.items():
            seed = small_seed(seed_for(protocol.seed, Purpose.FIT, *place))
            fits.append([Fit(fit_reference(method.kind, data.for_training(rows).as_rates(), seed))])
        return fits
    if isinstance(method, Rival):
        places = training_rows.items()
        return [_rivals_restarts(method, data, *pair, protocol, control) for pair in places]
    count, datasets, seeds = protocol.restarts, [], []
    for place, rows in training_rows.items():
        datasets += [data.take(rows) if method.has_state else _training_set(data, rows)] * count
        seeds += [seed_for(protocol.seed, Purpose.FIT, *place, restart) for restart in range(count)]
    restarts = fit_many(datasets, method, seeds, control)
    return [restarts[start : start + count] for start in range(0, len(restarts), count)]


def _rivals_restarts(
    rival: Rival, data: Dataset, place: Any, rows: Ints, protocol: Protocol, control: Control
) -> Fits:
    train, fits = data.for_training(rows).as_rates(), list[Fit[Any] | FitError]()
    for restart in range(protocol.restarts):
        control.tick(restart / protocol.restarts)
        seed = small_seed(seed_for(protocol.seed, Purpose.FIT, *place, restart))
        try:
            fits.append(Fit(fit_rival(rival, train, seed)))
        except FitError as error:
            fits.append(error)
    return fits


def _training_set(data: Dataset, rows: Ints) -> Dataset:
    train = data.for_training(rows)
    # A model needs two classes, even where a fold's training rows hold only one.
    return data.for_training(rows, keep_classes=True) if has_one_class(train) else train


def fit_and_score(
    method: Method, data: Dataset, splits: Mapping[Any, Split], protocol: Protocol,
    control: Control,
) -> list[Outcome]:  # fmt: skip
    started = working_time()
    training_rows = {place: split.train for place, split in splits.items()}
    all_restarts = fit_method(method, data, training_rows, protocol, control)
    seconds = (working_time() - started) / len(splits)
    return [
        replace(_best_outcome(restarts, data, split, protocol, control.engine), seconds=seconds)
        for restarts, split in zip(all_restarts, splits.values(), strict=True)
    ]


def _best_outcome(
    restarts: Fits, data: Dataset, split: Split, protocol: Protocol, engine: str
) -> Outcome:
    """That of the restart that does best on the selection rows."""
    fits = []
    for number, fit in enumerate(restarts, 1):
        if isinstance(fit, FitError):
            return Outcome(error=f"Restart {number}: {fit}" if len(restarts) > 1 else str(fit))
        fits.append(fit)

    def answers(fit: Fit[Any], rows: Ints) -> Floats:
        with silenced() if fit.model.has_state else nullcontext():
            return answer_rows(fit.model, data, rows, split.warm, engine, protocol.ahead)

    def selection_loss(fit: Fit[Any]) -> float:
        metric = primary_metric(protocol, data)
        scores = metrics.score(data, split.selection, answers(fit, split.selection))
        return metrics.as_loss(metric, scores[metric])

    best = min(fits, key=selection_loss) if len(fits) > 1 else fits[0]
    is_ours = not isinstance(best.model, ReferenceModel)
    return replace(
        outcome_of(best), rows=split.test, answers=answers(best, split.test),
        training_rows=len(split.train),
        free_run=fed_back_scores(best.model, data, split.test, engine) if is_ours else None,
    )  # fmt: skip


def outcome_of(fit: Fit[Any]) -> Outcome:
    """As yet with no answers."""
    step = -(-len(fit.losses) // _CURVE_POINTS) or 1
    curve = {"loss": fit.loss_name, "epochs": fit.epochs[::step], "values": fit.losses[::step]}
    curve |= {"unit": fit.unit} if fit.unit else {}
    size, rows = fit.model.parameter_count, fit.model.rows
    return Outcome(training_rows=rows, parameters=size, curve=curve if fit.losses else None)


def fold_scores(data: Dataset, folds: Sequence[Outcome], pooled: bool) -> list[metrics.Scores]:
    """Each target's scores.

    Unless `pooled`, they are means over the folds that have them, so that telling one fold from
    another earns nothing.
    """
    if not pooled:
        by_target = zip(*(fold_scores(data, [fold], True) for fold in folds), strict=True)
        return [metrics.combine(scores, skip_undefined=True) for scores in by_target]
    if folds[0].tallies:
        return metrics.target_scores(data, metrics.joined(*(fold.tallies for fold in folds)))
    rows = np.concatenate([fold.rows for fold in folds])
    answers = np.vstack([fold.answers for fold in folds])
    order = np.argsort(rows)
    return metrics.target_scores(data, metrics.tally(data, rows[order], answers[order]))


def _run_persistence(data: Dataset, split: Split, ahead: int) -> Outcome:
    answers = persistence_answers(data, split.test, split.warm, ahead)
    return Outcome(split.test, answers, len(split.train))


def _run_nested(
    method: Nested, loaded: Loaded, place: tuple[int, int], split: Split, protocol: Protocol,
    control: Control,
) -> Outcome:  # fmt: skip
    started = working_time()
    data, copies = loaded.data, None if loaded.copies is None else loaded.copies[split.train]
    train = data.take(split.train)
    inner = {(*place, k): s for k, s in enumerate(inner_splits(train, protocol, *place, copies))}
    once = protocol.model_copy(update={"restarts": 1})
    quiet = replace(control, on_progress=None)
    losses, failures = {}, []
    for done, (name, design) in enumerate(method.designs.items()):
        control.tick(done / len(method.designs))
        try:
            outcomes = fit_and_score(design, train, inner, once, quiet)
        except (InputError, FitError) as error:
            outcomes = [Outcome(error=str(error))]
        if any(outcome.error for outcome in outcomes):
            failures.append(name)
            continue
        metric = primary_metric(protocol, train)
        pooled = pools_folds(protocol, loaded) and protocol.kind != "ordered"
        scores = metrics.combine(fold_scores(train, outcomes, pooled))
        losses[name] = metrics.as_loss(metric, scores[metric])
    if not losses:
        raise FitError(f"Every candidate failed in the inner folds, {quote(failures[0])} first.")
    chosen = min(losses, key=losses.__getitem__)
    [outcome] = fit_and_score(method.designs[chosen], data, {place: split}, protocol, quiet)
    seconds = working_time() - started
    return replace(outcome, chosen=chosen, passed_over=failures, seconds=seconds)
