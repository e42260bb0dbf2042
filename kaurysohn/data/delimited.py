"""Delimited text as rows of cells, with the delimiter found from the text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import IO

from kaurysohn.data.config import WHITESPACE, ReadOptions
from kaurysohn.data.source import detect_encoding
from kaurysohn.errors import InputError
from kaurysohn.support import limits

Row = tuple[int, list[str]]

# On a tie the earlier one wins: in '1,5;2,5' the comma is not the delimiter.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_QUOTED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
# Fed in after the last line. If it ends up inside a cell, a quote was left open.
_END = "\uffff"
_SAMPLE_LINES = 300


class DelimitedFile:
    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        self._path, self._name = path, name
        self._encoding = detect_encoding(path, name, options.encoding)
        self._skip = options.skip_rows or 0
        with self._open() as stream:
            lines = list(islice(self._lines(stream), self._skip, self._skip + _SAMPLE_LINES))
        declared = _DECLARATION.fullmatch(lines[0]) if lines else None
        self._skip += bool(declared)
        self.delimiter = options.delimiter or (declared[1] if declared else _sniff(lines))

    def rows(self) -> Iterator[Row]:
        """Each row with the number of the line on which it starts."""
        with self._open() as stream:
            lines = chain(islice(self._lines(stream), self._skip, None), [_END])
            try:
                for line, cells in _split(lines, self.delimiter):
                    if cells and cells[-1].endswith(_END):
                        if cells != [_END]:
                            raise csv.Error(line)
                        return
                    yield line + self._skip, cells
            except csv.Error as error:
                raise InputError(
                    f"{self._name}, line {error.args[0] + self._skip}: a quote opens and never "
                    f"closes, or a cell has over {csv.field_size_limit():,} characters. Close the "
                    'quote; inside quotes, write a quote as "".'
                ) from None

    def _open(self) -> IO[str]:
        return open(self._path, encoding=self._encoding)

    def _lines(self, stream: IO[str]) -> Iterator[str]:
        try:
            while line := stream.readline(limits.LINE_CHARACTERS + 1):
                if len(line) > limits.LINE_CHARACTERS:
                    what = f"Characters in one line of {self._name}"
                    limits.check(len(line), limits.LINE_CHARACTERS, what, "Is it a table?")
                # Joined files have marks in the middle, and DOS ends a file with Ctrl-Z.
                yield line.strip("\ufeff\x1a")
        except UnicodeError as error:
            raise InputError(
                f"{self._name} cannot be read as {self._encoding} ({error}). Name its encoding "
                "with --encoding, such as utf-8 or cp1252."
            ) from None


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            if '"' not in line:
                yield number, line.split()
            else:
                words = _WORD.findall(line)
                yield number, [bare or quoted.replace('""', '"') for quoted, bare in words]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise csv.Error(number) from None


def _sniff(lines: list[str]) -> str:
    """The delimiter that gives the most lines the same number of cells, quoted text aside."""
    lines = [line for line in _QUOTED.sub("q", "".join(lines)).split("\n") if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    best, best_share = ",", 0.0
    for delimiter in _DELIMITERS:
        separator = None if delimiter == WHITESPACE else delimiter
        widths = [len(line.split(separator)) for line in lines]
        split = Counter(width for width in widths if width > 1)
        for width, count in split.most_common(1):
            # A title can match by chance, but seldom next to another line that does.
            neighbours = sum(above == below == width for above, below in pairwise(widths))
            share = (count + neighbours + 1) / (2 * len(lines))
            # Any text holds spaces, so they must be clearly better than a real delimiter.
            margin = 0.35 if best_share and separator is None else 0
            if count > 0.4 * len(lines) and share > best_share + margin:
                best, best_share = delimiter, share
    return best
