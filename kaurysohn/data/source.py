"""From a path or standard input to a plain local file."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from kaurysohn.errors import InputError, listing, quote
from kaurysohn.support import limits
from kaurysohn.support.notices import log

STANDARD_INPUT = "-"
_BLOCK = 2**20
_MOST_WRAPPINGS = 3
_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}
NO_TABLE = re.compile(
    r"(.*/)?(__MACOSX/.*|\.[^/]*|(read_?me|licen[cs]e|copying)[^/]*|[^/]*\.(md|pdf|html?|names|docx?))|.*/",
    re.IGNORECASE,
)


def display_name(path: Path) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


def first_bytes(path: Path, count: int = 4096) -> bytes:
    with open(path, "rb") as stream:
        return stream.read(count)


@contextmanager
def plain_file(path: Path) -> Iterator[Path]:
    """A file that can be read twice: pipes are copied, and archives unpacked, to a scratch file."""
    name = display_name(path)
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
        packed = path
        for _ in range(_MOST_WRAPPINGS):
            with ExitStack() as opened, _unpacking(name):
                if (inner := _open_packed(path, name, opened)) is None:
                    break
                with open(path := scratch(), "wb") as copy:
                    while block := inner.read(_BLOCK):
                        check_unpacked(copy.tell() + len(block), packed, name)
                        copy.write(block)
        yield path


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (
        EOFError,
        gzip.BadGzipFile,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        OSError,
    ) as error:
        # bz2 reports damage as an OSError with no number.
        if getattr(error, "errno", None):
            raise
        raise InputError(
            f"{name} is a damaged gzip, bz2, xz or zip file, or cannot be read as an xlsx workbook "
            f"({error}). Get a new copy."
        ) from None
    except (RuntimeError, NotImplementedError) as error:
        raise InputError(
            f"{name} cannot be unpacked ({quote(error, 120)}). Unpack it first."
        ) from None


def _open_packed(path: Path, name: str, opened: ExitStack) -> IO[bytes] | None:
    start = first_bytes(path, 10)
    for magic, open_it in _PACKINGS.items():
        if re.match(magic, start):
            return opened.enter_context(open_it(path))
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    archive = opened.enter_context(zipfile.ZipFile(path))
    check_unpacked(sum(member.file_size for member in archive.infolist()), path, name)
    if not _WORKBOOK_PARTS.isdisjoint(members := archive.namelist()):
        return None
    tables = [member for member in members if not NO_TABLE.fullmatch(member)]
    if len(tables) != 1:
        held = f"{len(tables)} files, {listing(tables)}" if tables else "no table"
        raise InputError(f"{name} is a zip archive of {held}. Unpack it, and give one table.")
    if len(members) > 1:
        log.info(f"{name}: {quote(tables[0])} is read.")
    return opened.enter_context(archive.open(tables[0]))


def check_unpacked(size: int, packed: Path, name: str) -> None:
    """For what is unpacked as a whole."""
    advice = "Split it into several files."
    limits.check(size, limits.UNPACKED_BYTES, f"Bytes in {name} once unpacked", advice)
    check_expansion(size, packed, name)


def check_expansion(size: int, packed: Path, name: str) -> None:
    """Past 256 MiB, a table that grows 500-fold when unpacked is not a real one."""
    limit = max(2**28, 500 * packed.stat().st_size)
    limits.check(size, limit, f"Bytes in {name} once unpacked", "Save it as plain CSV.")


@contextmanager
def failing_clearly(name: str, kind: str) -> Iterator[None]:
    """Libraries fail on a damaged file in too many ways to list."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    # One that is written in Rust panics with an error that is no Exception.
    except BaseException as error:
        raise InputError(
            f"{name} cannot be read as {kind} ({quote(error, 120)}). It may be damaged or locked: "
            "save it again, or as CSV."
        ) from None
