"""A Dask scheduler and two workers on loopback, for the benchmarks and the tests."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition: Callable[[], object]) -> None:
    """The limit only keeps a broken run from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)


@contextmanager
def local_cluster(log: Path) -> Iterator[tuple[str, list[subprocess.Popen[bytes]]]]:
    """Gives the address, and the processes with the scheduler first."""
    address, dask = f"tcp://127.0.0.1:{(port := free_port())}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]
    commands = [[*dask, "scheduler", "--port", str(port), *local], worker, worker]
    with open(log, "a") as stream:
        processes = [subprocess.Popen(command, stderr=stream) for command in commands]
    try:
        wait_for(lambda: log.read_text().count("Registered to") == 2)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
