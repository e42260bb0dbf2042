"""The engine, threads and cancelling of a fit."""

import importlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import ModuleType

from kaurysohn.errors import CancelledError
from kaurysohn.support.engines import Engine
from kaurysohn.support.pools.cache import Checkpoint


@dataclass(frozen=True)
class Control:
    """How a fit runs. Solvers call `tick` between short kernel calls, and may give a status."""

    engine: Engine
    threads: int = 1
    cancel: threading.Event | None = None
    on_progress: Callable[[float], None] | None = None
    on_status: Callable[[str], None] | None = None
    checkpoint: Checkpoint = Checkpoint()  # noqa: RUF009

    def kernels(self, solver: str) -> ModuleType:
        """The two engines' modules in a solver's folder have the same functions."""
        module = "compiled" if self.engine == "numba" else "vectorised"
        return importlib.import_module(f"kaurysohn.train.{solver}.{module}")

    def part(self, start: float, end: float) -> "Control":
        """For a step of the work, whose progress fills this stretch of the whole's."""
        return replace(self, on_progress=lambda share: self.tick(start + (end - start) * share))

    def tell(self, status: str) -> None:
        if self.on_status is not None:
            self.on_status(status)

    def tick(self, share_done: float) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise CancelledError
        if self.on_progress is not None:
            self.on_progress(share_done)
