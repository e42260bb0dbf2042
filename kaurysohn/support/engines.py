"""Which engine does the arithmetic."""

import functools
import importlib
import sys
import time
from typing import Literal

from kaurysohn.errors import InputError

Engine = Literal["numpy", "numba"]
_WORK_OF_A_CALL, _WORK_OF_THE_IMPORT = 2_000_000, 20_000_000
_work_without_numba = 0
# The spans of time, none overlapping, in which kernels were compiled or loaded.
loading_seconds: list[float] = []


def working_time() -> float:
    """A clock for the time of a fit, which stands still while kernels are compiled or loaded."""
    return time.perf_counter() - sum(loading_seconds)


@functools.cache
def _numba_works() -> bool:
    try:
        numba = importlib.import_module("numba")
    except ImportError:
        return False
    return not numba.config.DISABLE_JIT


def resolve_engine(choice: str = "auto") -> Engine:
    if choice not in ("auto", "numpy", "numba"):
        raise InputError(f"The engine must be 'auto', 'numpy' or 'numba', not {choice!r}.")
    if choice == "numpy":
        return "numpy"
    if _numba_works():
        return "numba"
    if choice == "numba":
        raise InputError("Numba cannot be used here. Install it, or choose the engine 'numpy'.")
    return "numpy"


def engine_for(choice: str, work: int) -> Engine:
    """As `resolve_engine`, but "auto" does not import Numba until that would save time.

    `work` is in values read, and each call costs as much as many rows.
    """
    global _work_without_numba
    if choice == "auto" and "numba" not in sys.modules:
        _work_without_numba += work + _WORK_OF_A_CALL
        if _work_without_numba < _WORK_OF_THE_IMPORT:
            return "numpy"
    return resolve_engine(choice)
