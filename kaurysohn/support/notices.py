"""Where the library says what it guessed or left out. The command line prints all of it."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("kaurysohn")
_is_silenced = ContextVar("is_silenced", default=False)
_held_back: ContextVar[list[logging.LogRecord] | None] = ContextVar("held_back", default=None)
_SHOWN_OF_A_KIND = 3
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""


def _is_said_now(record: logging.LogRecord) -> bool:
    if _is_silenced.get():
        return False
    if (held_back := _held_back.get()) is not None:
        held_back.append(record)
    return held_back is None


log.addFilter(_is_said_now)


@contextmanager
def silenced() -> Iterator[None]:
    """For work in this thread whose notices nobody needs, such as a trial reading."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


@contextmanager
def few_of_each() -> Iterator[None]:
    """Of notices that differ only in quoted names and in numbers, give a few and count the rest.

    A wide table could otherwise give the same notice for each of hundreds of columns.
    """
    records: list[logging.LogRecord] = []
    token = _held_back.set(records)
    try:
        yield
    finally:
        _held_back.reset(token)
        kinds: dict[tuple[int, str], dict[str, None]] = {}
        for record in records:
            text = record.getMessage()
            kind = re.sub(rf"{_QUOTED}|[-+]?\d[\d.,e+]*", "", text)
            kinds.setdefault((record.levelno, kind), {})[text] = None
        for (level, _), texts in kinds.items():
            *shown, last = list(texts)[:_SHOWN_OF_A_KIND]
            more = len(texts) - _SHOWN_OF_A_KIND
            last += f" The like holds for {more:,} more column(s)." * (more > 0)
            for text in (*shown, last):
                log.log(level, text)
