"""What the benchmarks share: one thread, timing, tables in the docs, and child processes."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from kaurysohn.support import atomic

ROOT = Path(__file__).parent.parent
PAGES = ROOT / "docs" / "benchmarks"
KAU = [sys.executable, "-m", "kaurysohn"]
Result = TypeVar("Result")


def timed(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def fastest(times: int, work: Callable[..., Any], *arguments: Any) -> float:
    """The least of several timings, which other load on the machine disturbs least."""
    return min(timed(work, *arguments)[1] for _ in range(times))


def run(*command: object, **environment: str) -> tuple[str, float, float]:
    """A child's output, seconds and peak memory in MB. It runs in a scratch folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)), stdout=output, cwd=folder, env=os.environ | environment
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, status
        if status:
            raise SystemExit(f"Failed: {command}")
        output.seek(0)
        return (
            output.read(),
            seconds,
            usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
        )


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    name = names[0] if names else platform.processor()
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )


def publish(name: str, text: str) -> None:
    """Print a result; with --write, also put it between its markers in the docs."""
    print(text, flush=True)
    if "--write" in sys.argv:
        texts = {page: page.read_text(encoding="utf-8") for page in PAGES.glob("*.md")}
        [page] = [page for page in texts if f"<!-- {name} -->\n" in texts[page]]
        before, rest = texts[page].split(f"<!-- {name} -->\n")
        after = rest.split("<!-- end -->", 1)[1]
        atomic.write_text(page, f"{before}<!-- {name} -->\n{text.rstrip()}\n<!-- end -->{after}")
