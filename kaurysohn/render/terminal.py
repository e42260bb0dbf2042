"""Tables for standard output, and progress and notices for standard error."""

import logging
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column, Table
from rich.text import Text

from kaurysohn.render.table import TextTable
from kaurysohn.render.text import printable
from kaurysohn.support.notices import log

_STYLES = {"better": "green", "consistent": "green", "unclear": "yellow"}
_STYLES |= {"worse": "bold red", "failed": "bold red"}
# Columns that may wrap, and the other columns of words.
_NAMES = ("model", "values", "dataset", "title", "status", "formula")
_WORDS = ("metric", "verdict", "pick", "setting", "constant", "unit")


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def say(message: str, style: str = "dim") -> None:
    _console(stderr=True).print(printable(message), style=style, soft_wrap=True)


def print_line(message: str) -> None:
    _console().print(printable(message), soft_wrap=True)


class _Notices(logging.Handler):
    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword

    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else "dim"
        say(self._reword(record.getMessage()), style)


def show_notices(reword: Callable[[str], str]) -> None:
    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [_Notices(reword)], False


def print_table(table: TextTable) -> None:
    console, rows = _console(), [list(map(printable, row)) for row in table.rows]
    width = sum(max(map(len, column)) + 2 for column in zip(table.header, *rows, strict=True))
    tight = width > console.width
    padding = (0, int(not tight), 0, 0)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=padding)
    for name in table.header:
        side: Any = "left" if name in _NAMES + _WORDS else "right"
        grid.add_column(name, justify=side, overflow="fold", no_wrap=name not in _NAMES)
    for row in rows:
        cells = (cell.replace(" ± ", "±").replace("± ", "±") if tight else cell for cell in row)
        grid.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in cells))
    console.print()
    if table.title not in ("", "Scores"):
        console.print(printable(table.title), style="bold")
    console.print(grid)
    if table.notes:
        console.print()
    for note in table.notes:
        console.print(printable(note), style="dim", soft_wrap=not console.is_terminal)


def print_heading(name: str, text: str) -> None:
    _console().print(Text.assemble((printable(name), "bold"), f": {text}"), soft_wrap=True)


class _Report:
    """Any thread may call it with a piece of work, and the share of that which is done."""

    def __init__(self, bar: Progress, line: TaskID) -> None:
        self._bar, self._line, self._lock = bar, line, threading.Lock()
        self._shares: dict[Hashable, float] = {}

    def __call__(self, piece: Hashable, share: float) -> None:
        with self._lock:
            if (gain := share - self._shares.get(piece, 0.0)) >= 0.02 or share == 1:
                self._shares[piece] = share
                self._bar.advance(self._line, gain)

    def status(self, text: str) -> None:
        self._bar.update(self._line, status=printable(text))


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[_Report]:
    console = Console(stderr=True)
    cut = Column(no_wrap=True, overflow="ellipsis", ratio=1)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False, table_column=cut),
        console=console, transient=True, disable=not console.is_terminal, expand=True,
    )  # fmt: skip
    with bar if console.is_terminal else nullcontext():
        yield _Report(bar, bar.add_task(printable(label), total=total, status=""))
