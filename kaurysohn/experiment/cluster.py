"""Running a plan's fits on a Dask cluster. Results are recorded on the client's machine."""

import itertools
import time
from collections.abc import Sequence
from typing import Any

from kaurysohn.data.loading import Loaded
from kaurysohn.experiment.assignments import Assignment, Outcome
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.runner import Progress
from kaurysohn.support.dask import POLL_SECONDS, noticing_loss, worker_threads
from kaurysohn.support.engines import Engine


def run_on_cluster(
    client: Any, assignments: Sequence[Assignment], loaded: Loaded, folder: RunFolder,
    engine: Engine, progress: Progress,
) -> None:  # fmt: skip
    from kaurysohn.experiment.cluster_worker import SharedData, work
    from kaurysohn.support.dask_plugin import plugged_in

    waiting = iter(enumerate(assignments))
    running: dict[Any, Assignment] = {}
    with plugged_in(client, SharedData(loaded, engine)) as name:
        while True:
            with noticing_loss():
                # A short queue keeps finished answers from piling up on the workers.
                room = 4 * sum(worker_threads(client).values()) - len(running)
                for number, assignment in itertools.islice(waiting, max(room, 0)):
                    key = f"{name}-{number}"
                    running[client.submit(work, name, assignment, key=key)] = assignment
                if not running:
                    return
                for future in _finished(list(running)):
                    assignment = running.pop(future)
                    folder.record(assignment, _outcomes(future, assignment))
                    progress(assignment, 1.0)


def _finished(futures: list[Any]) -> list[Any]:
    """Waits a short while for at least one."""
    deadline = time.monotonic() + POLL_SECONDS
    while not (done := [f for f in futures if f.done()]) and time.monotonic() < deadline:
        time.sleep(0.005)
    return done


def _outcomes(future: Any, assignment: Assignment) -> list[Outcome]:
    from distributed import KilledWorker

    try:
        return list(future.result())
    except KilledWorker:
        error = "Every worker that ran this fit died. It may need more memory than they have."
        return [Outcome(error=error)] * len(assignment.splits)
