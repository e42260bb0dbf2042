"""Running a plan's fits on this machine's threads, and recording each as it ends."""

import threading
from collections.abc import Callable, Sequence

from joblib import Parallel, delayed

from kaurysohn.engines import Engine
from kaurysohn.errors import InputError
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.loading import Loaded
from kaurysohn.experiment.metrics import metric_names
from kaurysohn.experiment.plan import Plan
from kaurysohn.experiment.splits import make_splits
from kaurysohn.experiment.tasks import Task, run_task
from kaurysohn.train.design import Descent, Design
from kaurysohn.train.grid import check_least_size, requested_nodes
from kaurysohn.train.job import Control

# Called with a task and the share of it that is done.
Progress = Callable[[Task, float], None]
_BATCH_CELLS = 20_000_000


def check_plan(plan: Plan, loaded: Loaded) -> None:
    """Raise now what would otherwise fail every fit, before a folder is made."""
    for protocol in {candidate.protocol for candidate in plan.candidates}:
        make_splits(loaded, protocol, 0)
    for candidate in plan.candidates:
        if isinstance(candidate.method, Design):
            try:
                requested_nodes(candidate.method, loaded.data.schema)
                # In a sweep, one oversized candidate fails alone.
                if not candidate.swept:
                    check_least_size(candidate.method, loaded.data.schema)
            except InputError as error:
                raise InputError(f"models.{candidate.family}: {error}") from None
    known = metric_names(loaded.data)
    named = [metric for figures in plan.config.published.values() for metric in figures]
    for metric in (*named, plan.config.protocol.metric or known[0]):
        if metric not in known:
            raise InputError(
                f"The metric '{metric}' does not suit this task: use {', '.join(known)}."
            )


def make_tasks(plan: Plan, loaded: Loaded, engine: Engine) -> list[Task]:
    """One split a task, but NumPy's descent takes as many as it can step together.

    The grouping never depends on the number of workers, so neither do the results.
    """
    tasks = []
    for number, candidate in enumerate(plan.candidates):
        method, splits, size = candidate.method, candidate.splits, 1
        if engine == "numpy" and isinstance(method, Design) and isinstance(method.solver, Descent):
            size = max(1, _BATCH_CELLS // (loaded.data.x.size * candidate.protocol.restarts))
        starts = range(0, len(splits), size)
        tasks += [Task(number, candidate, tuple(splits[i : i + size])) for i in starts]
    return tasks


def run_locally(
    tasks: Sequence[Task], loaded: Loaded, folder: RunFolder, engine: Engine, jobs: int,
    progress: Progress,
) -> None:  # fmt: skip
    cancel = threading.Event()
    # NumPy's small operations hold the GIL, so more threads would only queue for it.
    jobs = 1 if engine == "numpy" else jobs
    fits = sum(isinstance(task.candidate.method, Design) for task in tasks)
    threads = max(1, jobs // max(fits, 1))

    def work(task: Task) -> None:
        control = Control(engine, threads, cancel, lambda share: progress(task, share))
        folder.record(task, run_task(task, loaded, control))
        progress(task, 1.0)

    try:
        workers = max(1, min(jobs, len(tasks)))
        Parallel(workers, backend="threading", batch_size=1)(map(delayed(work), tasks))
    finally:
        cancel.set()
