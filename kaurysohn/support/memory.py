"""How much memory a command may take."""

import re
import sys
from contextlib import suppress
from pathlib import Path

from kaurysohn.errors import InputError, quote
from kaurysohn.support.notices import log

# Python, the libraries and the compiled kernels, before any row is read.
PROGRAM_BYTES = 300 * 10**6
_LEAST_ROOM = 60 * 10**6
_MARGIN = 50 * 10**6
# Other programs need some of a machine's memory, and a container kills at its limit.
_SHARE_OF_A_MACHINE, _SHARE_OF_A_CONTAINER = 0.75, 0.9
_SIZE = re.compile(r"(\d{1,15}(?:\.\d*)?) ?([kmgt])(i?)b?", re.IGNORECASE)


def memory_cap(given: str | None) -> int:
    """In bytes, from a text such as 1GB, 1.5G or 800MiB, or else from the machine."""
    if given is None:
        import psutil

        of_machine = _SHARE_OF_A_MACHINE * psutil.virtual_memory().total
        return int(min([of_machine, *(_SHARE_OF_A_CONTAINER * n for n in container_limits())]))
    if not (match := _SIZE.fullmatch(given.strip())):
        raise InputError(f"--memory {quote(given)}: write a size with its unit, such as 2GB.")
    cap = int(
        float(match[1]) * (1024 if match[3] else 1000) ** (1 + "kmgt".index(match[2].lower()))
    )
    if cap < PROGRAM_BYTES:
        raise InputError(
            f"--memory {quote(given)} is too little: the program takes about "
            f"{in_words(PROGRAM_BYTES)} before it reads a row. Give 600MB or more."
        )
    return cap


def room_under(cap: int) -> int:
    """The bytes that are left for rows."""
    return max(cap - PROGRAM_BYTES - _MARGIN, _LEAST_ROOM)


def container_limits(root: Path = Path("/")) -> list[int]:
    """Those of this process's control group and of all above it, in both of Linux's layouts."""
    limits, mount = [], root / "sys/fs/cgroup"
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = (
            (mount / "memory", "memory.limit_in_bytes") if controllers else (mount, "memory.max")
        )
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            # No limit is written as "max".
            with suppress(OSError, ValueError):
                limits.append(int((top / folder / name).read_text()))
    return limits


def announce_overrun(cap: int) -> None:
    """Sizes are estimated beforehand, and a model with very many levels can outgrow any cap."""
    if sys.platform != "linux":
        return
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    if found and (peak := 1024 * int(found[1])) > cap:
        log.warning(f"This took {in_words(peak)} of memory, more than the cap of {in_words(cap)}.")


def in_words(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
