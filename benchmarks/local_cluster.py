"""A Dask scheduler and two workers on loopback, for the benchmarks and the tests."""

import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_SCHEDULER_ADDRESS = r"Scheduler at: +(\S+)\n"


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
    processes: list[subprocess.Popen[bytes]] = []

    def start(*arguments: str) -> None:
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with open(log, "a") as stream:
            command = [sys.executable, "-m", "dask", *arguments, *local]
            processes.append(subprocess.Popen(command, stderr=stream))

    def logged(pattern: str) -> list[str]:
        if any(process.poll() is not None for process in processes):
            raise RuntimeError(f"The cluster did not start:\n{log.read_text()}")
        return re.findall(pattern, log.read_text())

    log.write_text("")
    try:
        # The scheduler picks its own port. One that was picked for it may be taken before it binds.
        start("scheduler", "--port", "0")
        wait_for(lambda: logged(_SCHEDULER_ADDRESS))
        [address] = logged(_SCHEDULER_ADDRESS)
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
            wait_for(lambda: len(logged("Registered to")) >= len(processes) - 1)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
