"""Which engine does the arithmetic."""

import functools
import importlib
from typing import Literal

from kaurysohn.errors import InputError

Engine = Literal["numpy", "numba"]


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
