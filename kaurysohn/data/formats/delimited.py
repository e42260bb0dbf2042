"""A text file: its dialect and layout, found from its start, and its rows a block at a time."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

from kaurysohn.data.config import ReadOptions
from kaurysohn.data.encodings import detect_encoding
from kaurysohn.data.formats.dialects import END, Reading, readings_of
from kaurysohn.data.formats.doubts import announce_rival, refuse_wrapped
from kaurysohn.data.formats.quick import split_quickly
from kaurysohn.data.layout.body import TAIL_LINES, Piece
from kaurysohn.data.layout.rows import WORD, Row, lines_of
from kaurysohn.errors import InputError
from kaurysohn.support import limits

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
# The start of the file is looked at in ever longer stretches, until the table is in sight.
_WINDOWS = (400, 4_000, 40_000, 400_000)
_WINDOW_CHARACTERS = 2**25
_ENDING_BYTES = 2**17
_CHARACTERS_PER_CELL = 10


class DelimitedFile:
    def __init__(
        self, path: Path, name: str, options: ReadOptions, expected: Collection[str]
    ) -> None:
        self._path, self._name, self._options = path, name, options
        self._encoding = detect_encoding(path, name, options.encoding)
        skip, self._lacks_line_end = options.skip_rows or 0, False
        with self._open() as stream:
            lines = self._lines(stream)
            window = list(islice(lines, skip, skip + 1))
            if window and (declared := _DECLARATION.fullmatch(window[0])):
                options = options.model_copy(update={"delimiter": options.delimiter or declared[1]})
                window, skip = [], skip + 1
            for size in _WINDOWS:
                is_whole = _extend(window, lines, size + (options.skip_footer or 0))
                shown = _without_footer(window, options.skip_footer)
                found = readings_of(shown, skip + 1, options, expected)
                if is_whole or len(window) < size or (found and self._runs_to_the_end(found[0])):
                    break
        if not found:
            skipped = " once those lines are skipped" * bool(skip or options.skip_footer)
            raise InputError(f"{name} is empty{skipped}. It needs a header and rows.")
        _, self.dialect, self.layout = found[0]
        refuse_wrapped(found, name, options)
        last_line = skip + len(_without_footer(window, 1)) + 1 if is_whole else None
        announce_rival(found, name, options, last_line)

    def _runs_to_the_end(self, reading: Reading) -> bool:
        """Whether the table fills the window's end, and like rows stand near the file's end."""
        _, dialect, layout = reading
        if sum(map(layout.profile.resembles, layout.rows[-100:])) < 60:
            return False
        with open(self._path, "rb") as stream:
            decoder = codecs.getincrementaldecoder(self._encoding)("replace")
            decoder.decode(stream.read(4))
            stream.seek(max(4, (self._path.stat().st_size - _ENDING_BYTES) // 4 * 4))
            ending = decoder.decode(stream.read()).splitlines()[1:]
        try:
            lines = lines_of(row for line in ending[-25:] for row in dialect.split([line]))
        except csv.Error:
            return True
        is_preamble = layout.header is None or layout.profile.kinds[0] == WORD
        return (
            not is_preamble
            or sum(map(layout.profile.matches, lines)) >= len(lines) * 0.8
            or not lines
        )

    def pieces(self, is_clean: Callable[[Sequence[Any]], bool]) -> Generator[Piece, None, None]:
        """Blocks that `is_clean` accepts come as columns, and the rest as rows."""
        number, footer = self.layout.first_number, self._options.skip_footer or 0
        width = self.layout.profile.width
        tail = footer + max(20, min(TAIL_LINES, limits.CHUNK_CELLS // width))
        with self._open() as stream:
            lines = self._lines(stream)
            deque(islice(lines, number - 1), maxlen=0)
            waiting = ""
            while more := self._read_block(stream, max(limits.CHUNK_CELLS, 100 * width)):
                block, waiting = _split_off(waiting + more, tail)
                if not block:
                    continue
                columns = split_quickly(block, self.dialect, width)
                if columns is not None and is_clean(columns):
                    yield Piece(columns=columns, first_number=number)
                    number += len(columns[0])
                    continue
                # A quoted cell may run on past the block, so rows are taken until it is used up.
                rest, count = io.StringIO(block + waiting), block.count("\n")
                taken = _Counted(chain(map(_stripped, rest), lines))
                rows = []
                for row in self._rows(taken, number):
                    rows.append(row)
                    if taken.count >= count:
                        break
                yield Piece(rows)
                number, waiting = number + taken.count, rest.read()
            last = _without_footer(list(map(_stripped, io.StringIO(waiting))), footer)
            lacks_line_end = self._lacks_line_end and not footer
            yield Piece(list(self._rows(last, number)), is_last=True, may_be_cut=lacks_line_end)

    def _rows(self, lines: Iterable[str], number: int) -> Iterator[Row]:
        try:
            for row in self.dialect.split(chain(lines, [END]), number):
                if row.cells != [END]:
                    yield row
        except csv.Error as error:
            mark = self.dialect.quote
            raise InputError(
                f"{self._name}, line {error.args[0]}: a quote opens and never closes, or a cell "
                f"has over {csv.field_size_limit():,} characters. Close the quote; inside quotes, "
                f"write a quote as {mark}{mark}."
            ) from None

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        try:
            with open(self._path, encoding=self._encoding) as stream:
                yield stream
        except UnicodeError as error:
            raise InputError(
                f"{self._name} cannot be read as {self._encoding} ({error}). Name its encoding "
                "with --encoding, such as utf-8 or cp1252."
            ) from None

    def _read_block(self, stream: IO[str], cells: int) -> str:
        """Whole lines, each with its line end."""
        block = stream.read(cells * _CHARACTERS_PER_CELL) + self._read_line(stream)
        if not block or block.endswith("\n"):
            return block
        self._lacks_line_end = not block.endswith("\x1a")
        return block + "\n"

    def _read_line(self, stream: IO[str]) -> str:
        line = stream.readline(limits.LINE_CHARACTERS + 1)
        if len(line) > limits.LINE_CHARACTERS:
            what = f"Characters in one line of {self._name}"
            limits.check(len(line), limits.LINE_CHARACTERS, what, "Is it a table?")
        return line

    def _lines(self, stream: IO[str]) -> Iterator[str]:
        while line := self._read_line(stream):
            yield _stripped(line)


def _stripped(line: str) -> str:
    """Joined files have byte-order marks in the middle, and DOS ends a file with Ctrl-Z."""
    return line.rstrip("\n").strip("\ufeff\x1a") + "\n"


class _Counted(Iterator[str]):
    def __init__(self, lines: Iterator[str]) -> None:
        self._lines, self.count = lines, 0

    def __next__(self) -> str:
        line = next(self._lines)
        self.count += 1
        return line


def _extend(window: list[str], lines: Iterator[str], size: int) -> bool:
    """Read on until the window has `size` lines, or is too large. Tells if the file has ended."""
    characters = sum(map(len, window))
    while len(window) < size and (characters < _WINDOW_CHARACTERS or len(window) < 20):
        if (line := next(lines, None)) is None:
            return True
        window.append(line)
        characters += len(line)
    return False


def _without_footer(lines: list[str], count: int | None) -> list[str]:
    """Empty lines at the very end are not counted."""
    end = len(lines)
    while count and end and not lines[end - 1].strip(" ,;|\t\n"):
        end -= 1
    return lines[: max(end - count, 0)] if count else lines


def _split_off(text: str, count: int) -> tuple[str, str]:
    """The text before its last `count` lines, and those lines. Empty ones at the end are extra."""
    end = len(text)
    while end and text[end - 1] in " ,;|\t\n":
        end -= 1
    for _ in range(count):
        if (end := text.rfind("\n", 0, end)) < 0:
            return "", text
    return text[: end + 1], text[end + 1 :]
