"""Running a plan's fits on a Dask cluster. Results are recorded on the client's machine."""

import itertools
import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from kaurysohn.data.loading import Loaded
from kaurysohn.errors import FitError, InputError, import_extra, quote
from kaurysohn.experiment.assignments import Assignment, Outcome
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.runner import Progress
from kaurysohn.support.engines import Engine

_CONNECT_SECONDS = 4
_NO_WORKER_SECONDS = 30
_POLL_SECONDS = 0.25


@contextmanager
def connect(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask")
    # Dask logs tracebacks for the failures that are reported here in a sentence.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    client = distributed.Client.__new__(distributed.Client)
    try:
        client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError, RuntimeError) as error:
        # A half-made client would otherwise hang, and print a traceback, when it is collected.
        client.status = "closed"
        raise InputError(
            f"No Dask scheduler answers at {quote(address)} ({type(error).__name__}). Start one "
            "with `dask scheduler`, and give the address that it prints, as tcp://HOST:PORT."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=0.5)


def run_on_cluster(
    client: Any, assignments: Sequence[Assignment], loaded: Loaded, folder: RunFolder,
    engine: Engine, progress: Progress,
) -> None:  # fmt: skip
    from distributed.comm import CommClosedError

    from kaurysohn.experiment.cluster_worker import SharedData, work

    name = f"kaurysohn-{uuid.uuid4().hex}"
    try:
        client.register_plugin(SharedData(loaded, engine), name=name)
    except Exception as error:
        raise InputError(
            f"The cluster cannot take this run ({quote(error, 200)}). Install this release of "
            "kaurysohn for the scheduler and for every worker."
        ) from None
    waiting = iter(enumerate(assignments))
    running: dict[Any, Assignment] = {}
    try:
        while True:
            # A short queue keeps finished answers from piling up on the workers.
            room = 4 * _worker_threads(client) - len(running)
            for number, assignment in itertools.islice(waiting, max(room, 0)):
                running[client.submit(work, name, assignment, key=f"{name}-{number}")] = assignment
            if not running:
                return
            for future in _finished(list(running)):
                assignment = running.pop(future)
                folder.record(assignment, _outcomes(future, assignment))
                progress(assignment, 1.0)
    except (CancelledError, ConnectionError, CommClosedError) as error:
        raise FitError(f"The scheduler was lost ({type(error).__name__}).") from None
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.unregister_worker_plugin(name)


def _worker_threads(client: Any) -> int:
    deadline = time.monotonic() + _NO_WORKER_SECONDS
    while True:
        if client.status != "running":
            raise ConnectionError
        if threads := sum(client.nthreads().values()):
            return int(threads)
        if time.monotonic() > deadline:
            raise FitError(
                f"The scheduler has had no worker for {_NO_WORKER_SECONDS} s. Start one with "
                "`dask worker ADDRESS`."
            )
        time.sleep(_POLL_SECONDS)


def _finished(futures: list[Any]) -> list[Any]:
    """Waits a short while for at least one."""
    deadline = time.monotonic() + _POLL_SECONDS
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
