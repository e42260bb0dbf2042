"""Running a plan's fits on a Dask cluster. Results are recorded on the client's machine."""

import itertools
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from kaurysohn.data.loading import Loaded
from kaurysohn.experiment.assignments import Assignment, Outcome
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.runner import Progress
from kaurysohn.support.dask import POLL_SECONDS, noticing_loss, unfit_cluster, worker_threads
from kaurysohn.support.engines import Engine


def run_on_cluster(
    client: Any, assignments: Sequence[Assignment], loaded: Loaded, folder: RunFolder,
    engine: Engine, progress: Progress,
) -> None:  # fmt: skip
    from kaurysohn.experiment.cluster_worker import SharedData, work

    name = f"kaurysohn-{uuid.uuid4().hex}"
    try:
        client.register_plugin(SharedData(loaded, engine), name=name)
    except Exception as error:
        raise unfit_cluster(error) from None
    waiting = iter(enumerate(assignments))
    running: dict[Any, Assignment] = {}
    try:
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
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.unregister_worker_plugin(name)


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
