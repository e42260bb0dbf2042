"""A pool of this machine's threads, which keeps its values in the files of a cache."""

import os
import pickle
import uuid
import weakref
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaurysohn.support.pools.cache import Cache
from kaurysohn.support.pools.local import LocalPool
from kaurysohn.support.pools.pool import Call, Dealt, Kept, Records, Result, Tick, Value

# Records are gathered up to this size before they are written, for fewer and longer writes.
_BUFFER_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class _OnDisk(Kept[Value]):
    """A pickle or, with a `dtype`, bare records. One that is lasting has a `checksum`."""

    path: Path
    checksum: int | None = None
    dtype: np.dtype[Any] | None = None


class DiskPool(LocalPool):
    """A handle can itself be pickled. So a later process finds the values that are `lasting`."""

    def __init__(self, threads: int, cache: Cache) -> None:
        super().__init__(threads)
        self._lasting, self._passing = cache.subfolder("rows"), cache.subfolder("work", fresh=True)

    def store(self, value: Value, lasting: bool = False) -> Kept[Value]:
        path = (self._lasting if lasting else self._passing) / uuid.uuid4().hex
        with open(path, "wb") as stream:
            pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)
        if lasting:
            return _OnDisk(path, _checksum(path))
        kept: _OnDisk[Value] = _OnDisk(path)
        weakref.finalize(kept, path.unlink, missing_ok=True)
        return kept

    @staticmethod
    def are_intact(handles: Sequence[Any]) -> bool:
        """Whether the files of lasting values still hold what was written."""
        try:
            return all(_checksum(kept.path) == kept.checksum for kept in handles)
        except OSError:
            return False

    def keep_only(self, handles: Sequence[Any]) -> None:
        """Remove all other lasting values."""
        for path in set(self._lasting.iterdir()) - {kept.path for kept in handles}:
            path.unlink()

    def _load(self, kept: Any) -> Any:
        if kept.dtype is None:
            with open(kept.path, "rb") as stream:
                return pickle.load(stream)
        if not kept.path.stat().st_size:
            return np.empty(0, kept.dtype)
        return np.asarray(np.memmap(kept.path, kept.dtype, "r"))

    def read_ahead(self, handles: Sequence[Any]) -> None:
        for kept in handles if hasattr(os, "posix_fadvise") else ():
            with open(kept.path, "rb") as stream:
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)

    def deal(
        self, calls: Sequence[Call[tuple[Dealt, Result]]], count: int, tick: Tick = None
    ) -> tuple[list[Kept[Records]], list[Result]]:
        stem, waiting, results = uuid.uuid4().hex, [], []
        paths = [self._lasting / f"{stem}-{block}" for block in range(count)]
        checksums = dict.fromkeys(paths, 0)
        for dealt, result in self._each(calls, lambda pair: pair, tick):
            waiting.append(dealt)
            results.append(result)
            has_room = sum(part.records.nbytes for part in waiting) < _BUFFER_BYTES
            if has_room and len(results) < len(calls):
                continue
            shares, waiting = Dealt.joined(waiting).split(range(count + 1)), []
            for path, share in zip(paths, shares, strict=True):
                content = share.records.view(np.uint8).data
                checksums[path] = zlib.crc32(content, checksums[path])
                with open(path, "ab") as stream:
                    stream.write(content)
        return [_OnDisk(path, checksums[path], dealt.records.dtype) for path in paths], results


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as stream:
        while piece := stream.read(2**20):
            checksum = zlib.crc32(piece, checksum)
    return checksum
