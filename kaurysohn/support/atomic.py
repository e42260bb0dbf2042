"""Files that appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

PARTIAL_SUFFIX = ".partial"


@contextmanager
def writing(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Write beside `path`, then rename over it. A failure leaves the old file as it was."""
    arguments: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
    mode = "wb" if binary else "w"
    if path.exists() and not path.is_file():
        # A device or a pipe must not be replaced; a folder fails here with its own name.
        with open(path, mode, **arguments) as stream:
            yield stream
        return
    destination = path.resolve()
    partial = destination.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, mode, **arguments) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if destination.exists():
            partial.chmod(destination.stat().st_mode)
        partial.replace(destination)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        if partial.exists():
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with writing(path) as stream:
        stream.write(text)


def write_bytes(path: Path, content: bytes) -> None:
    with writing(path, binary=True) as stream:
        stream.write(content)
