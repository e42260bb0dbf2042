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
    if (records := _held_back.get()) is not None:
        records.append(record)
    return records is None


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
def held_back() -> Iterator[list[logging.LogRecord]]:
    """Collects this thread's notices, and gives none of them."""
    records: list[logging.LogRecord] = []
    token = _held_back.set(records)
    try:
        yield records
    finally:
        _held_back.reset(token)


def as_texts(records: list[logging.LogRecord]) -> list[tuple[int, str]]:
    return [(record.levelno, record.getMessage()) for record in records]


class Relay:
    """Gives the notices of work that was done elsewhere. Each part of a table may have the same."""

    def __init__(self) -> None:
        self._said: dict[str, set[str]] = {}

    def __call__(self, level: int, text: str) -> None:
        said = self._said.setdefault(re.sub(r"\d[\d,]*", "", text), set())
        if text not in said and len(said) < _SHOWN_OF_A_KIND:
            said.add(text)
            log.log(
                level,
                text + " Any more of this kind are not shown." * (len(said) == _SHOWN_OF_A_KIND),
            )


@contextmanager
def few_of_each() -> Iterator[None]:
    """Of notices that differ only in quoted names and in numbers, give a few and count the rest.

    A wide table could otherwise give the same notice for each of hundreds of columns.
    """
    try:
        with held_back() as records:
            yield
    finally:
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
