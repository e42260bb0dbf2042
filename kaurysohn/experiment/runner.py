"""Running a plan's fits on this machine's threads, and recording each as it ends."""

import threading
from collections.abc import Callable, Sequence

from joblib import Parallel, delayed

from kaurysohn.columns.loss import SQUARED
from kaurysohn.data.loading import Loaded
from kaurysohn.errors import InputError
from kaurysohn.experiment.assignments import Assignment, as_scored, run_assignment
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.plan import Plan
from kaurysohn.experiment.rival_classes import Rival
from kaurysohn.experiment.rivals import check_rival
from kaurysohn.experiment.splits import announce_protocol, make_splits
from kaurysohn.model.metrics import metric_names
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import few_of_each
from kaurysohn.train.common.advice import announce_settings, suggest_loss
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.grid import check_least_size
from kaurysohn.train.fit import check_design, fits_together

# Called with an assignment and the share of it that is done.
Progress = Callable[[Assignment, float], None]
_BATCH_CELLS = 20_000_000


def check_plan(plan: Plan, loaded: Loaded, engine: Engine) -> None:
    """Raise now what would otherwise fail every fit, before a folder is made."""
    for protocol in {candidate.protocol for candidate in plan.candidates}:
        make_splits(loaded, protocol, 0)
    for candidate in plan.candidates:
        try:
            if isinstance(candidate.method, Rival):
                check_rival(candidate.method, loaded.data)
            if isinstance(candidate.method, Design):
                check_design(candidate.method, loaded.data, engine)
                # In a sweep, one oversized candidate fails alone.
                if not candidate.swept and not candidate.method.has_state:
                    check_least_size(candidate.method, loaded.data.schema)
        except InputError as error:
            raise InputError(f"models.{candidate.family}: {error}") from None
    known = metric_names(as_scored(loaded, plan.candidates[0]).data)
    for metric in plan.config.named_metrics:
        if metric not in known:
            raise InputError(
                f"The metric '{metric}' does not suit this task, loss or data: use "
                f"{', '.join(known)}."
            )
    first = plan.candidates[0]
    is_undecided = all(loss == SQUARED for loss in first.losses) and not plan.config.published
    if isinstance(design := first.method, Design) and is_undecided:
        suggest_loss(design, loaded.data)
    with few_of_each():
        for method in (candidate.method for candidate in plan.candidates):
            if isinstance(method, Design):
                announce_settings(method, loaded.data, is_long=loaded.rows > len(loaded.data))
    announce_protocol(plan.config.protocol, loaded)


def make_assignments(plan: Plan, loaded: Loaded, engine: Engine) -> list[Assignment]:
    """One split an assignment, but NumPy takes as many as it can step together.

    The grouping never depends on the number of workers, so neither do the results.
    """
    assignments = []
    for number, candidate in enumerate(plan.candidates):
        method, splits, size = candidate.method, candidate.splits, 1
        if isinstance(method, Design) and loaded.rows == len(loaded.data):
            affordable = max(1, _BATCH_CELLS // (loaded.data.x.size * candidate.protocol.restarts))
            size = min(affordable, fits_together(method, engine))
        starts = range(0, len(splits), size)
        assignments += [Assignment(number, candidate, tuple(splits[i : i + size])) for i in starts]
    return assignments


def run_locally(
    assignments: Sequence[Assignment], loaded: Loaded, folder: RunFolder, engine: Engine, jobs: int,
    progress: Progress,
) -> None:  # fmt: skip
    cancel = threading.Event()
    # NumPy's small operations hold the GIL, so more threads would only queue for it.
    jobs = 1 if engine == "numpy" else jobs
    # A linear dynamic model is done in a moment, and leaves its thread to the others.
    methods = [assignment.candidate.method for assignment in assignments]
    fits = sum(isinstance(method, Design) and method.addends != 0 for method in methods)
    threads = max(1, jobs // max(fits, 1))

    def work(assignment: Assignment) -> None:
        control = Control(engine, threads, cancel, lambda share: progress(assignment, share))
        folder.record(assignment, run_assignment(assignment, loaded, control))
        progress(assignment, 1.0)

    try:
        workers = max(1, min(jobs, len(assignments)))
        Parallel(workers, backend="threading", batch_size=1)(map(delayed(work), assignments))
    finally:
        cancel.set()
