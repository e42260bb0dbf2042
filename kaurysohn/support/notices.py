"""Where the library says what it guessed or left out. The command line prints all of it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("kaurysohn")
_is_silenced = ContextVar("is_silenced", default=False)
log.addFilter(lambda _: not _is_silenced.get())


@contextmanager
def silenced() -> Iterator[None]:
    """For work in this thread whose notices nobody needs, such as a trial reading."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)
