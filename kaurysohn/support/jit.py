"""The one way in which functions are compiled. Importing this module needs Numba."""

import contextlib
import functools
import hashlib
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys

from kaurysohn.support.engines import loading_seconds
from kaurysohn.support.notices import log

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])
_OWN_IMPORT = re.compile(r"^from (kaurysohn[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class _Announcer(event.Listener):
    """Numba sends this event only when its cache cannot serve a function."""

    announced = has_warned = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("kaurysohn"):
            self.announced = True
            log.info("Compiling the engine. This takes up to half a minute, once; it is cached.")

    def on_end(self, compilation: Any) -> None:
        """Nothing is said afterwards."""


class _Stopwatch(event.Listener):
    """Numba takes one lock to compile or load a kernel. Calls nest, and threads wait for it."""

    _lock, _holders, _started = threading.Lock(), 0, 0.0

    def on_start(self, _: Any) -> None:
        with self._lock:
            if not self._holders:
                self._started = time.perf_counter()
            self._holders += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                loading_seconds.append(time.perf_counter() - self._started)


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Stopwatch())


@functools.cache
def _sources_digest(module: str) -> str:
    """A checksum of a module's source, and of all that it imports from this package."""
    root, sources, waiting = Path(__file__).parents[2], {}, [module]
    while waiting:
        path = root / f"{waiting.pop().replace('.', '/')}.py"
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for home, names in _OWN_IMPORT.findall(sources[path].decode()):
                waiting += [home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile on first call, release the GIL, and cache on disk where any folder allows it."""
    # Numba watches only the kernel's own file, but it files the compiled code under this name.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    try:
        compiled = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")
    _guard(getattr(compiled, "_cache", None))
    return compiled


def _guard(cache: Any) -> None:
    """A cache that cannot be read or written then costs a compilation, and nothing more.

    If Numba's cache is not as expected, it is left as it is.
    """
    if not all(hasattr(cache, name) for name in ("_load_overload", "save_overload", "flush")):
        return
    usual_save = cache.save_overload

    def load(signature: Any, context: Any) -> Any:
        # Numba's own method imports its whole compiler first, which takes half a second.
        rtsys.initialize(context)
        try:
            return cache._load_overload(signature, context)
        except Exception:
            # A damaged index would also keep the new code from being saved.
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save(signature: Any, compiled: Any) -> None:
        try:
            usual_save(signature, compiled)
        except Exception as error:
            _announce_unsaved(cache.cache_path, getattr(error, "strerror", None) or "it is damaged")

    cache.load_overload, cache.save_overload = load, save


def _announce_unsaved(folder: str, reason: str) -> None:
    if not _Announcer.has_warned:
        _Announcer.has_warned = True
        log.warning(
            f"The compiled engine cannot be kept in {folder} ({reason}), so it is compiled each "
            "time. Name another folder in the environment variable NUMBA_CACHE_DIR."
        )


def inlined(function: Function) -> Function:
    """A part of a kernel, pasted into it so that no array is reference-counted per record."""
    return cast(Function, numba.njit(function, inline="always", error_model="numpy"))
