"""What runs inside a Dask worker. Importing this module needs Dask."""

import threading
from typing import Any

from distributed import get_worker

from kaurysohn.data.loading import Loaded
from kaurysohn.experiment.assignments import Assignment, Outcome, run_assignment
from kaurysohn.support.dask_plugin import Preparation, check_worker
from kaurysohn.support.engines import Engine
from kaurysohn.train.common.control import Control


class SharedData(Preparation):
    """The scheduler sends a plugin once to each worker, also to one that joins later."""

    def __init__(self, loaded: Loaded, engine: Engine) -> None:
        super().__init__(engine)
        self.loaded = loaded

    def setup(self, worker: Any) -> None:
        self.cancel = threading.Event()
        super().setup(worker)

    def teardown(self, worker: Any) -> None:
        """Dask cannot stop a running function, so the fits are told to stop themselves."""
        self.cancel.set()


def work(plugin_name: str, assignment: Assignment) -> list[Outcome]:
    check_worker()
    shared: Any = get_worker().plugins[plugin_name]
    return run_assignment(assignment, shared.loaded, Control(shared.engine, cancel=shared.cancel))
