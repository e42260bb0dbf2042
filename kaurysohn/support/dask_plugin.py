"""The check of a cluster's release of kaurysohn. Importing this module needs Dask."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import WorkerPlugin, get_worker

from kaurysohn.errors import InputError, quote
from kaurysohn.support.engines import resolve_engine
from kaurysohn.support.notices import log
from kaurysohn.support.version import __version__


class Preparation(WorkerPlugin):
    """Dask runs it on each worker, also on one that joins later."""

    def __init__(self, engine: str) -> None:
        self.engine, self.version = engine, __version__
        self.problem: Exception | None = None

    def setup(self, worker: Any) -> None:
        try:
            _check_release(self.version)
            resolve_engine(self.engine)
        except Exception as error:
            self.problem = error
            raise
        # Notices go back to the client, which decides whether to show them.
        log.setLevel(logging.INFO)


def check_worker() -> None:
    """Each task begins with this. Dask gives a late worker tasks even if its plugin has failed."""
    for plugin in list(get_worker().plugins.values()):
        if isinstance(plugin, Preparation) and plugin.problem:
            raise _unfit_cluster(plugin.problem)


def _check_release(version: str) -> None:
    if version != __version__:
        raise RuntimeError(f"it has kaurysohn {__version__}, not {version}")


def _unfit_cluster(error: Exception) -> InputError:
    return InputError(
        f"The cluster cannot take this run ({quote(error, 200)}). Install this release of "
        "kaurysohn for the scheduler and for every worker."
    )


@contextmanager
def plugged_in(client: Any, plugin: Preparation) -> Iterator[str]:
    """Gives the plugin's name. It is removed at the end, since the cluster may have other uses."""
    name = f"kaurysohn-{uuid.uuid4().hex}"
    try:
        try:
            client.run_on_scheduler(_check_release, __version__)
            client.register_plugin(plugin, name=name)
        except Exception as error:
            raise _unfit_cluster(error) from None
        yield name
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.unregister_worker_plugin(name)
