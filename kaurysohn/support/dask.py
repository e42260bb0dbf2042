"""Reaching a Dask cluster, with its failures as sentences."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from kaurysohn.errors import FitError, InputError, import_extra, quote

_CONNECT_SECONDS = 4
_NO_WORKER_SECONDS = 30
POLL_SECONDS = 0.25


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


@contextmanager
def noticing_loss() -> Iterator[None]:
    from distributed.comm import CommClosedError

    try:
        yield
    except (CancelledError, ConnectionError, CommClosedError) as error:
        raise FitError(f"The scheduler was lost ({type(error).__name__}).") from None


@contextmanager
def prepared(client: Any, engine: str) -> Iterator[None]:
    """Within it, a worker that lacks this release or engine fails. `client` may be None."""
    if client is None:
        yield
        return
    from kaurysohn.support.dask_plugin import Preparation, plugged_in

    with plugged_in(client, Preparation(engine)):
        yield


def worker_threads(client: Any) -> dict[str, int]:
    """By each worker's address. If there is none, one is waited for."""
    deadline = time.monotonic() + _NO_WORKER_SECONDS
    while True:
        if client.status != "running":
            raise ConnectionError
        if threads := client.nthreads():
            return dict(threads)
        if time.monotonic() > deadline:
            raise FitError(
                f"The scheduler has had no worker for {_NO_WORKER_SECONDS} s. Start one with "
                "`dask worker ADDRESS`."
            )
        time.sleep(POLL_SECONDS)
