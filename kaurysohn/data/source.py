"""From a path or standard input to a plain local file and its text encoding."""

import codecs
import gzip
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO

from kaurysohn.errors import InputError
from kaurysohn.support import limits
from kaurysohn.support.notices import log

STANDARD_INPUT = "-"
_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]


def display_name(path: Path) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with open(path, "rb") as stream:
        return stream.read(count)


@contextmanager
def plain_file(path: Path) -> Iterator[Path]:
    """A file that can be read twice: pipes are copied, and gzip is unpacked, to a scratch file."""
    name = display_name(path)
    if path.is_dir():
        raise InputError(f"{name} is a folder. Give the path of a table.")
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory())) / "table"

        if str(path) == STANDARD_INPUT or not path.is_file():
            piped = str(path) == STANDARD_INPUT
            if piped and sys.stdin.isatty():
                raise InputError("'-' reads a table from standard input, but none is piped in.")
            source = sys.stdin.buffer if piped else stack.enter_context(open(path, "rb"))
            with open(path := scratch(), "wb") as copy:
                shutil.copyfileobj(source, copy)
        if first_bytes(path, 2) == b"\x1f\x8b":
            packed, path = path, scratch()
            _unpack(packed, path, name)
        yield path


def _unpack(packed: Path, plain: Path, name: str) -> None:
    try:
        with gzip.open(packed) as source, open(plain, "wb") as copy:
            while block := source.read(_BLOCK):
                check_unpacked(copy.tell() + len(block), packed, name)
                copy.write(block)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}). Get a new copy.") from None


def check_unpacked(size: int, packed: Path, name: str) -> None:
    """Past 256 MiB, a table that grows 500-fold when unpacked is not a real one."""
    limit = min(limits.UNPACKED_BYTES, max(2**28, 500 * packed.stat().st_size))
    limits.check(size, limit, f"Bytes in {name} once unpacked", "Save it as plain CSV.")


def detect_encoding(path: Path, name: str, stated: str | None = None) -> str:
    start = first_bytes(path)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if stated:
        return stated
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(
            f"{name} is not text: it has a NUL byte at offset {start.index(0)}. Remove such bytes, "
            "or save the table as CSV, xlsx, Parquet or .mat."
        )
    with open(path, "rb") as stream:
        if _is_utf8(stream, name):
            return "utf-8"
        stream.seek(0)
        encoding = _guess_code_page(stream)
    log.warning(
        f"{name} is not UTF-8 and is read as {encoding}. If that is wrong, give --encoding."
    )
    return encoding


def _is_utf8(stream: IO[bytes], name: str) -> bool:
    """A file that is UTF-8 but for a few bytes is an error: any code page would garble it."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    good = bad = lines = first_bad_line = 0
    while True:
        block = stream.read(_BLOCK)
        text = decoder.decode(block, final=not block)
        if not text.isascii():
            if (found := _UNDECODED.search(text)) and not bad:
                first_bad_line = lines + text.count("\n", 0, found.start()) + 1
            undecoded = len(_UNDECODED.findall(text))
            good += len(text) - len(text.encode("ascii", "ignore")) - undecoded
            bad += undecoded
        lines += text.count("\n")
        if not block:
            break
    if 0 < bad < good / 4:
        raise InputError(
            f"{name}, line {first_bad_line}: this byte is not UTF-8, though the rest of the file "
            "is. Retype the cell, or force one encoding with --encoding."
        )
    return not bad


def _guess_code_page(stream: IO[bytes]) -> str:
    from charset_normalizer import from_bytes

    words: dict[bytes, None] = {}
    separators = bytes.maketrans(b',;"', b"   ")
    while len(words) < 2000 and (block := stream.read(_BLOCK)):
        pieces = block.translate(separators).split()
        words.update(dict.fromkeys(word for word in pieces if not word.isascii()))
    sample = b" ".join(words)
    # Statistics mislead on a few accents among plain letters, where Western is the best bet.
    western = sample.decode("cp1252", errors="replace")
    foreign = sum(not letter.isascii() for letter in western)
    in_runs = sum(not (a.isascii() or b.isascii()) for a, b in pairwise(western))
    odd_inside = any(
        mark in word[1:-1] for word in western.split() if word[0].isalpha() for mark in "³¹¿¥£"
    )
    if "\ufffd" not in western and in_runs <= foreign / 3 and not odd_inside:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
