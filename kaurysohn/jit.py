"""The one way in which functions are compiled. Importing this module needs Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from kaurysohn.notices import log

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Numba sends this event only when its cache cannot serve a function."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("kaurysohn"):
            self.announced = True
            log.info("Compiling the engine. This takes a few seconds, once; the result is cached.")

    def on_end(self, compilation: Any) -> None:
        """Nothing is said afterwards."""


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile on first call, release the GIL, and cache on disk where any folder allows it."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


def inlined(function: Function) -> Function:
    """A part of a kernel, pasted into it so that no array is reference-counted per record."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
