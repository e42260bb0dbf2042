"""The paper's datasets: where each is found, how it is fetched, and how it is verified."""

import hashlib
import logging
import os
from functools import cache
from pathlib import Path

import pandas as pd
import yaml

from kaurysohn.data.config import ReadOptions
from kaurysohn.data.reader import open_table
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.support.bundled import bundled
from kaurysohn.support.notices import log
from kaurysohn.support.options import Options

DATA_DIR_VARIABLE = "KAU_DATA_DIR"


class UnavailableError(InputError):
    """A dataset is not on this machine and could not be downloaded."""


class Content(Options):
    """What a file must hold, for one whose bytes are not stable."""

    rows: int
    columns: tuple[str, ...]
    sums: dict[str, float]


class Entry(Options):
    title: str
    file: str
    shipped: bool = False
    url: str
    credit: str
    licence: str
    sha256: str | None = None
    content: Content | None = None


@cache
def entries() -> dict[str, Entry]:
    text = (bundled("datasets") / "catalogue.yaml").read_text(encoding="utf-8")
    return {name: Entry.model_validate(entry) for name, entry in yaml.safe_load(text).items()}


def entry_named(name: str) -> Entry:
    if name not in entries():
        raise InputError(f"There is no dataset {quote(name)}. {suggest(name, entries())}")
    return entries()[name]


def cache_folder() -> Path:
    import pooch

    return Path(pooch.os_cache("kaurysohn"))


def find(entry: Entry) -> Path | None:
    """A shipped dataset is always the shipped copy, whose column names the configs rely on."""
    if entry.shipped:
        return bundled("datasets") / entry.file
    data_dir = os.environ.get(DATA_DIR_VARIABLE)
    folders = [Path(data_dir), cache_folder()] if data_dir else [cache_folder()]
    return next((f / entry.file for f in folders if (f / entry.file).is_file()), None)


def fetch(entry: Entry) -> Path:
    """The verified file, downloaded only if it is nowhere to be found."""
    path = find(entry)
    if path is None:
        return _download(entry)
    if problem := _problem(entry, path):
        advice = (
            "Restore it with `git checkout -- datasets` in a clone, or install kaurysohn again."
            if entry.shipped
            else f"Remove it, or replace it with {entry.url}"
        )
        raise InputError(f"{path} is not the expected dataset: {problem}. {advice}")
    return path


def _download(entry: Entry) -> Path:
    log.info(f"Downloading {entry.url}")
    import pooch

    pooch.get_logger().setLevel(logging.ERROR)
    downloader = pooch.HTTPDownloader(timeout=15)

    def download_and_verify(url: str, scratch: str, owner: object) -> None:
        # Pooch moves the file into the cache only if this returns.
        downloader(url, scratch, owner)
        if problem := _problem(entry, Path(scratch)):
            raise ValueError(problem)

    try:
        place = entry.file, cache_folder()
        return Path(pooch.retrieve(entry.url, None, *place, downloader=download_and_verify))
    except (OSError, ValueError) as error:
        reason = type(error).__name__ if isinstance(error, OSError) else str(error)
        raise UnavailableError(
            f"{entry.file} could not be downloaded ({reason}). Get it from {entry.url} and put it "
            f"in {cache_folder()}, or in a folder named by {DATA_DIR_VARIABLE}."
        ) from None


def _problem(entry: Entry, path: Path) -> str | None:
    content = path.read_bytes()
    # The shipped files are text, to which git or an editor may have given Windows' line ends.
    content = content.replace(b"\r\n", b"\n") if entry.shipped else content
    if entry.sha256 and hashlib.sha256(content).hexdigest() != entry.sha256:
        return "its SHA-256 checksum differs"
    if entry.content is None:
        return None
    try:
        with open_table(path, ReadOptions(header=True, skip_rows=0, skip_footer=0)) as table:
            frame = pd.concat(table.frames)
    except InputError:
        return "it is not a readable table"
    if (len(frame), tuple(frame.columns)) != (entry.content.rows, entry.content.columns):
        return "its rows or columns differ"
    for name, total in entry.content.sums.items():
        if table.notation.numbers(frame, name).values.sum() != total:
            return f"column {quote(name)} does not add up to {total:g}"
    return None
