"""What runs inside a Dask worker. Importing this module needs Dask."""

import threading
from typing import Any

from distributed import WorkerPlugin, get_worker

from kaurysohn.data.loading import Loaded
from kaurysohn.errors import InputError
from kaurysohn.experiment.assignments import Assignment, Outcome, run_assignment
from kaurysohn.support.engines import Engine, resolve_engine
from kaurysohn.support.version import __version__
from kaurysohn.train.common.control import Control


class SharedData(WorkerPlugin):
    """The scheduler sends a plugin once to each worker, also to one that joins later."""

    def __init__(self, loaded: Loaded, engine: Engine) -> None:
        self.loaded, self.engine, self.version = loaded, engine, __version__

    def setup(self, worker: Any) -> None:
        self.cancel = threading.Event()
        if self.version != __version__:
            raise InputError(f"a worker has kaurysohn {__version__}, not {self.version}")
        resolve_engine(self.engine)

    def teardown(self, worker: Any) -> None:
        """Dask cannot stop a running function, so the fits are told to stop themselves."""
        self.cancel.set()


def work(plugin_name: str, assignment: Assignment) -> list[Outcome]:
    shared: Any = get_worker().plugins[plugin_name]
    return run_assignment(assignment, shared.loaded, Control(shared.engine, cancel=shared.cancel))
