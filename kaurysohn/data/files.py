"""Which files make up a table that is given as a folder or a pattern."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from kaurysohn.columns.stamps import looks_like_date
from kaurysohn.data.source import NO_TABLE
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.support.notices import log

_WILDCARD = re.compile(r"[*?]|\[.+\]")
# What Spark, Hadoop, Dask and operating systems leave beside the data.
_MARKER = re.compile(
    r"\..*|_(SUCCESS|(common_)?metadata|started_.*|committed_.*)|.*(\.crc|_\$folder\$)|Thumbs\.db"
)
_PARTITION = re.compile(r"([^=]+)=(.*)")
_BLANK_PARTITION = "__HIVE_DEFAULT_PARTITION__"
# Such a folder keeps files that are no longer part of its table.
_TABLE_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


class File(NamedTuple):
    """`partitions` are the columns that its folders state, as `year=2024` does."""

    path: Path
    partitions: dict[str, str]


def is_many_files(path: Path) -> bool:
    """A file that exists is itself, whatever its name looks like."""
    return os.path.isdir(path) or (not os.path.exists(path) and bool(_WILDCARD.search(str(path))))


def table_files(path: Path, expected: Collection[str] = ()) -> list[File]:
    """In the order of their names, with `part-2` before `part-10`.

    Folders above the given one state a column only if its name is `expected`.
    """
    if not is_many_files(path):
        return [File(path, {})]
    root = next(folder for folder in (path, *path.parents) if os.path.isdir(folder))
    matches = [root] if root == path else _matches(root, path)
    above = {name: cell for name, cell in _partitions(root.absolute()).items() if name in expected}
    files, passed_over = [], []
    for found in sorted({file for match in matches for file in _walk(match)}, key=_natural_order):
        inside = found.relative_to(root)
        if any(map(_MARKER.fullmatch, inside.parts)):
            continue
        is_aside = any(part[0] == "_" and "=" not in part for part in inside.parts)
        if is_aside or NO_TABLE.fullmatch(found.name) or not found.stat().st_size:
            passed_over.append(inside)
        else:
            files.append(File(found, above | _partitions(inside.parent)))
    if passed_over:
        log.warning(
            f"{path}: {len(passed_over):,} file(s) are empty, are documents or have a path that "
            f"starts with '_', and are not read: {listing(passed_over, 3)}."
        )
    _announce_idle_folders(path, (file.path.parent.relative_to(root) for file in files))
    if not files and root == path:
        raise InputError(f"{path} is a folder with no table in it. Give the path of a table.")
    if not files:
        raise InputError(f"No table matches the pattern {quote(path, 300)}. Check its spelling.")
    return files


def _matches(root: Path, pattern: Path) -> list[Path]:
    # Older releases of Python refuse `**` anywhere but as a whole folder's name.
    parts = pattern.relative_to(root).parts
    return list(root.glob("/".join(p if p == "**" else re.sub(r"\*+", "*", p) for p in parts)))


def _walk(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Links are followed, unless they lead back to a folder `above`."""
    if not path.is_dir():
        yield path
        return
    for name, kind in _TABLE_LOGS.items():
        if (path / name).is_dir():
            raise InputError(
                f"{path} is a {kind} table, whose folder may keep rows that were deleted. Export "
                "the table as plain Parquet files, or name its current files with a pattern."
            )
    if (real := path.resolve()) not in above:
        for inner in path.iterdir():
            yield from () if _MARKER.fullmatch(inner.name) else _walk(inner, above | {real})


def _natural_order(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) + part for part in path.parts]


def _partitions(folder: Path) -> dict[str, str]:
    return {name: cell for name, (cell, _) in _stated_cells(folder).items()}


def _stated_cells(folder: Path) -> dict[str, tuple[str, list[str]]]:
    """Each partition's value, and the folders under it that state nothing.

    A value's slashes make such folders. Only where they complete a date is that beyond doubt.
    """
    values: dict[str, list[str]] = {}
    latest: list[str] = []
    for part in folder.parts:
        if match := _PARTITION.fullmatch(part):
            latest = values[unquote(match[1])] = [match[2]]
        else:
            latest.append(part)
    stated = {}
    for name, (value, *below) in values.items():
        if below and looks_like_date(date := "/".join([value, *below[:2]])):
            value, below = date, below[2:]
        stated[name] = "" if value == _BLANK_PARTITION else unquote(value), below
    return stated


def _announce_idle_folders(path: Path, folders: Iterable[Path]) -> None:
    for folder in folders:
        for name, (cell, below) in _stated_cells(folder).items():
            if below:
                log.warning(
                    f"{path}: in {quote(folder, 200)}, the column {quote(name)} is read as "
                    f"{quote(cell)}, and the folder {quote(below[0])} states nothing. If that is "
                    "the rest of the value, write its slashes as %2F in one folder's name."
                )
                return
