"""A command's folder of scratch files and checkpoints, which the same command finds again."""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from kaurysohn.errors import DISK_FULL, FitError, InputError
from kaurysohn.support import atomic
from kaurysohn.support.notices import log
from kaurysohn.support.version import __version__

# Saving takes at most about this share of the time, and never comes sooner than so many seconds.
_SAVING_SHARE, _LEAST_SECONDS = 0.02, 1.0


class Cache:
    """`command` names the folder, and None gives one that is never found again.

    What the folder holds is used only while `sources` stay the same. Nothing is written until
    something is to be kept.
    """

    def __init__(self, command: object, sources: object) -> None:
        digest = hashlib.sha256(repr(command).encode(errors="replace")).hexdigest()[:16]
        self._wanted = None if command is None else _scratch_root() / f"kaurysohn-{digest}"
        self._identity = hashlib.sha256(ascii((__version__, sources)).encode()).hexdigest()
        self.folder: Path | None = None
        self._lock, self._next_save = ExitStack(), time.monotonic() + _LEAST_SECONDS
        self.is_resumable = False
        if self._wanted and self._wanted.exists():
            self._open()

    def _open(self) -> Path:
        if self.folder is not None:
            return self.folder
        _scratch_root().mkdir(parents=True, exist_ok=True)
        if not (self._wanted and self._claim(self._wanted)):
            self.folder = Path(tempfile.mkdtemp(prefix="kaurysohn-", dir=_scratch_root()))
            return self.folder
        self.folder, self.is_resumable = self._wanted, True
        mark = self.folder / self._identity
        if not mark.exists():
            if stale := [path for path in self.folder.iterdir() if path.name != "lock"]:
                log.info(
                    "This fit was stopped earlier, with other files, memory, scheduler, engine or "
                    "release. It starts anew."
                )
            for path in stale:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            mark.touch()
        return self.folder

    def _claim(self, folder: Path) -> bool:
        """Its files are unpickled, so nobody else may be able to write there, or be using it."""
        folder.mkdir(0o700, exist_ok=True)
        if sys.platform == "win32":
            import msvcrt

            def lock(file: int) -> None:
                msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            def lock(file: int) -> None:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

            if (status := folder.lstat()).st_uid != os.getuid() or status.st_mode & 0o077:
                return False
        try:
            lock(self._lock.enter_context((folder / "lock").open("ab")).fileno())
        except OSError:
            return False
        return True

    def subfolder(self, name: str, fresh: bool = False) -> Path:
        folder = self._open() / name
        if fresh:
            shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        return folder

    def load(self, name: str, is_intact: Callable[[Any], bool] = lambda value: True) -> Any:
        """None if nothing was saved under this name.

        If it is damaged, or what it refers to is, then all that was saved is dropped.
        """
        if self.folder is None or not (path := self.folder / f"{name}.saved").exists():
            return None
        digest, _, content = path.read_bytes().partition(b"\n")
        if digest == _digest(content) and is_intact(value := pickle.loads(content)):
            return value
        log.warning("This fit was stopped earlier, and its cache is damaged. It starts anew.")
        for path in list(self.folder.glob("*.saved")):
            path.unlink(missing_ok=True)
        return None

    def save(self, name: str, value: object, always: bool = True) -> None:
        """Unless `always`, it is skipped if the last one was only just now."""
        if self._wanted and (always or time.monotonic() >= self._next_save):
            started = time.monotonic()
            content = pickle.dumps(value)
            atomic.write_bytes(self._open() / f"{name}.saved", _digest(content) + b"\n" + content)
            took = time.monotonic() - started
            self._next_save = started + max(_LEAST_SECONDS, took / _SAVING_SHARE)

    @property
    def has_progress(self) -> bool:
        return bool(self.is_resumable and self.folder and any(self.folder.glob("*.saved")))

    def close(self, remove: bool) -> None:
        self._lock.close()
        if remove and self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)


class Checkpoint(NamedTuple):
    """One fit's place in a cache. Without a cache, nothing is saved."""

    cache: Cache | None = None
    fit: str = "fit"

    def load(self, stage: str) -> Any:
        return self.cache and self.cache.load(f"{self.fit}-{stage}")

    def save(self, stage: str, value: object, always: bool = False) -> None:
        if self.cache:
            self.cache.save(f"{self.fit}-{stage}", value, always)


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _scratch_root() -> Path:
    """/tmp is often held in memory, and /var/tmp is meant for large files."""
    if chosen := os.getenv("TMPDIR"):
        return Path(chosen).absolute()
    return Path("/var/tmp" if os.access("/var/tmp", os.W_OK | os.X_OK) else tempfile.gettempdir())


@contextmanager
def cache_for(command: object = None, sources: object = None) -> Iterator[Cache]:
    """The folder goes at the end. After a stop, it stays if it has work that can be resumed."""
    cache, stays = Cache(command, sources), False
    try:
        yield cache
    except InputError:
        raise
    except BaseException as error:
        if stays := cache.has_progress:
            log.warning(
                "Stopped. The same command goes on from here. If you will not run it again, remove "
                f"the folder {cache.folder}."
            )
        if isinstance(error, OSError) and error.errno in DISK_FULL and _is_in(error, cache.folder):
            raise FitError(
                f"There is no room for the cache of this table in {_scratch_root()} "
                f"({error.strerror}). Free some space there, or name a folder on a larger disk in "
                "the environment variable TMPDIR. None of your files was changed."
            ) from None
        raise
    finally:
        cache.close(remove=not stays)


def _is_in(error: OSError, folder: Path | None) -> bool:
    """A failed write to an open file names none. Those outside the cache are given their names."""
    return folder is not None and (
        not error.filename or Path(error.filename).is_relative_to(folder)
    )
