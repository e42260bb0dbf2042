"""The engine, threads and cancelling of a fit."""

import importlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

from kaurysohn.errors import CancelledError
from kaurysohn.model.model import SolverName
from kaurysohn.support.engines import Engine


@dataclass(frozen=True)
class Control:
    """How a fit runs. Solvers call `tick` between short kernel calls."""

    engine: Engine
    threads: int = 1
    cancel: threading.Event | None = None
    on_progress: Callable[[float], None] | None = None

    def kernels(self, solver: SolverName) -> ModuleType:
        """The two engines' modules for a solver have the same functions."""
        module = "compiled" if self.engine == "numba" else "vectorised"
        return importlib.import_module(f"kaurysohn.train.{solver}.{module}")

    def tick(self, share_done: float) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise CancelledError
        if self.on_progress is not None:
            self.on_progress(share_done)
