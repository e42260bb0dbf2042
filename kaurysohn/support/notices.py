"""Where the library says what it guessed or left out. The command line prints all of it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("kaurysohn")


@contextmanager
def silenced() -> Iterator[None]:
    """For a trial reading, whose guesses nobody will use."""
    thread = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        log.removeFilter(is_of_another_thread)
