"""JSON Lines, and a JSON list of records. A nested key `b` of `a` is the column `a.b`."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from kaurysohn.data.config import ReadOptions
from kaurysohn.data.encodings import detect_encoding
from kaurysohn.data.formats.binary import check_cells, chunk_rows
from kaurysohn.errors import InputError, quote
from kaurysohn.support.notices import log

_DEEPEST = 5


def json_frames(path: Path, name: str, options: ReadOptions) -> Iterator[pd.DataFrame]:
    """Rows are numbered by record. Keys are gathered first, as any record may add one."""
    encoding = detect_encoding(path, name, options.encoding)
    try:
        whole = None if _has_lines(path, encoding) else _list_in(path, name, encoding)

        def records() -> Iterator[dict[str, Any]]:
            given = _lines(path, name, encoding) if whole is None else enumerate(whole, 1)
            for number, record in given:
                if not isinstance(record, dict):
                    raise InputError(
                        f"{name}, record {number}: {quote(record)} is no record. Write each row "
                        'as an object, such as {"x": 1, "y": 2}.'
                    )
                yield dict(_flat(record, "", 0))

        keys: dict[str, None] = {}
        for count, record in enumerate(records(), 1):
            keys |= dict.fromkeys(record)
            check_cells(count, len(keys), name)
        if not keys:
            raise InputError(f"{name} is empty. It needs records with keys.")
        rows, start = records(), 1
        while chunk := list(islice(rows, chunk_rows(len(keys)))):
            index = pd.RangeIndex(start, start := start + len(chunk))
            columns = {key: [record.get(key) for record in chunk] for key in keys}
            yield pd.DataFrame(columns, index, dtype=object)
    except UnicodeError as error:
        raise InputError(
            f"{name} cannot be read as {encoding} ({error}). Give --encoding."
        ) from None


def _parse(text: str, name: str, line: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place, problem = f"line {line + error.lineno - 1}, column {error.colno}", error.msg
    except (RecursionError, ValueError) as error:
        place, problem = f"line {line}", str(error)
    raise InputError(f"{name}, {place}: this is not valid JSON ({problem}). Mend or remove it.")


def _has_lines(path: Path, encoding: str) -> bool:
    """Whether the first line is a whole record. One that wraps the table has no second line."""
    with open(path, encoding=encoding) as stream:
        lines = list(islice(filter(str.strip, stream), 2))
    try:
        first = json.loads(lines[0])
    except (ValueError, RecursionError, IndexError):
        return False
    return len(lines) > 1 or (
        isinstance(first, dict)
        and not any(isinstance(value, list | dict) for value in first.values())
    )


def _lines(path: Path, name: str, encoding: str) -> Iterator[tuple[int, Any]]:
    with open(path, encoding=encoding) as stream:
        for number, line in enumerate(stream, 1):
            if line.strip():
                yield number, _parse(line.rstrip(), name, number)


def _list_in(path: Path, name: str, encoding: str) -> list[Any]:
    document = _parse(path.read_text(encoding=encoding), name)
    if isinstance(document, list):
        return document
    members = document if isinstance(document, dict) else {}
    lists = [
        key
        for key, value in members.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
    if len(lists) == 1:
        log.info(f"{name}: the records under {quote(lists[0])} are read.")
        return members[lists[0]]
    if (
        not lists
        and not all(isinstance(value, list | dict) for value in members.values())
        and "columns" not in members
    ):
        return [document]
    raise InputError(
        f"{name} is JSON, but not one list of records. Write it as one, for example with pandas: "
        "frame.to_json(path, orient='records')."
    )


def _flat(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _flat(value, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, value
