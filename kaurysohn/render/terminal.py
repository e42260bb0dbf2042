"""Tables for standard output, and progress and notices for standard error."""

import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column, Table
from rich.text import Text

from kaurysohn.render.table import TextTable
from kaurysohn.render.text import printable

_STYLES = {"better": "green", "consistent": "green", "unclear": "yellow"}
_STYLES |= {"worse": "bold red", "failed": "bold red"}
# Columns that may wrap, and the other columns of words.
_NAMES = ("model", "values", "dataset", "title", "column", "status", "formula", "term")
_WORDS = ("metric", "verdict", "pick", "setting", "constant", "unit")
_SECONDS_TO_ESTIMATE, _SECONDS_BETWEEN_LINES = 3, 30


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def say(message: str, style: str = "dim") -> None:
    _console(stderr=True).print(printable(message), style=style, soft_wrap=True)


def print_line(message: str) -> None:
    _console().print(printable(message), soft_wrap=True)


def print_table(table: TextTable, stderr: bool = False) -> None:
    console, rows = _console(stderr), [list(map(printable, row)) for row in table.rows]
    width = sum(max(map(len, column)) + 2 for column in zip(table.header, *rows, strict=True))
    tight = width > console.width
    padding = (0, int(not tight), 0, 0)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=padding)
    for name in map(printable, table.header):
        side: Any = "left" if name in _NAMES + _WORDS else "right"
        grid.add_column(Text(name), justify=side, overflow="fold", no_wrap=name not in _NAMES)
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

    def __init__(self, bar: Progress, label: str, total: int) -> None:
        self._bar, self._label, self._total, self._lock = bar, label, total, threading.Lock()
        self._line = bar.add_task(label, total=total, status="", left="")
        self._shares: dict[Hashable, float] = {}
        # The time and the work done when progress began. A resumed fit begins part of the way.
        self._began: tuple[float, float] | None = None
        self._done, self._left, self._next_line = 0.0, "", time.monotonic() + _SECONDS_BETWEEN_LINES

    def __call__(self, piece: Hashable, share: float) -> None:
        with self._lock:
            if (gain := share - self._shares.get(piece, 0.0)) >= 0.005 or share == 1:
                self._shares[piece], self._done = share, self._done + gain
                since, before = self._began = self._began or (time.monotonic(), self._done)
                if (
                    spent := time.monotonic() - since
                ) > _SECONDS_TO_ESTIMATE and self._done > before:
                    self._left = _time_left(
                        spent * (self._total - self._done) / (self._done - before)
                    )
                self._bar.update(self._line, advance=gain, left=self._left)

    def status(self, text: str) -> None:
        self._bar.update(self._line, status=printable(text))
        # A log shows no bar, so a long fit writes a line now and then.
        if self._bar.disable and text and time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            parts = f"{self._done / self._total:.0%}" * bool(self._done), self._left, text
            say(f"{self._label}: {'; '.join(filter(None, parts))}.")


def _time_left(seconds: float) -> str:
    """Most fits stop early, so it is a bound."""
    return f"up to {seconds:.0f} s left" if seconds < 100 else f"up to {seconds / 60:,.0f} min left"


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[_Report]:
    console = Console(stderr=True)
    cut = Column(no_wrap=True, overflow="ellipsis", ratio=1)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}", markup=False),
        TextColumn("{task.fields[status]}", markup=False, table_column=cut),
        console=console, transient=True, disable=not console.is_terminal, expand=True,
    )  # fmt: skip
    with bar if console.is_terminal else nullcontext():
        yield _Report(bar, printable(label), total)
