"""Long tables: in memory, from disk and on a cluster, beside LightGBM.

    python benchmarks/long_fits.py [venues] [replicas] [sizes] [bytes] [--write]

It needs about 15 GB of disk for its tables and caches.
"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil
from common import KAU, ROOT, hardware, publish, run, table
from local_cluster import local_cluster
from long_tables import determinants, sales, write_folder

MAKERS = {"determinants": determinants, "sales": sales}
SCRATCH = tempfile.TemporaryDirectory()


class Measured(NamedTuple):
    rmse: float
    pearson: float
    seconds: float
    memory: float
    facts: dict[str, Any]

    def cells(self) -> list[str]:
        return [
            f"{self.rmse:,.{3 * (self.rmse < 100)}f}",
            f"{self.pearson:.3f}",
            f"{self.seconds:.0f}",
        ]


@cache
def files(name: str, rows: int) -> tuple[Path, Path]:
    """A folder to train on, and a file of other rows."""
    folder = Path(SCRATCH.name, f"{name}-{rows}")
    # A command's peak memory is never reported as less than that of the process that starts it.
    with ProcessPoolExecutor(1) as other:
        other.submit(write_folder, folder, MAKERS[name], rows, 1).result()
    test = folder.with_suffix(".parquet")
    MAKERS[name](100_000, np.random.default_rng(2)).to_parquet(test)
    return folder, test


@cache
def ours(name: str, rows: int, *flags: str) -> Measured:
    (folder, test), model = files(name, rows), Path(SCRATCH.name, "model.json")
    facts, seconds, memory = run(
        *KAU, "fit", folder, "--target", "y", "-o", model, "--json", *flags
    )
    scores = json.loads(run(*KAU, "score", model, test, "--json")[0])["metrics"]
    return Measured(scores["rmse"], scores["pearson"], seconds, memory, json.loads(facts))


def peer(name: str, rows: int, *arguments: object) -> Measured:
    script = ROOT / "benchmarks" / "long_peer.py"
    text, seconds, memory = run(sys.executable, script, *files(name, rows), *arguments)
    facts = json.loads(text.splitlines()[-1])
    return Measured(
        facts["rmse"], facts["pearson"], seconds - facts["scoring_seconds"], memory, facts
    )


def sizes() -> str:
    lines = []
    for name, millions in (("sales", 10), ("determinants", 10), ("determinants", 30)):
        own = ours(name, rows := millions * 10**6, "--memory", "1GB")
        other = peer(name, rows, own.seconds)
        outside = own.seconds - own.facts["fit_seconds"]
        lines.append(
            [name, f"{rows:,}", "kaurysohn", *own.cells(), f"{outside:.0f}", f"{own.memory:,.0f}"]
        )
        lines.append(
            [
                "",
                "",
                f"LightGBM, {other.facts['trees']} trees",
                *other.cells(),
                "",
                f"{other.memory:,.0f}",
            ]
        )
    header = [
        "table",
        "rows",
        "model",
        "RMSE",
        "Pearson",
        "seconds",
        "of those, not training",
        "peak MiB",
    ]
    return f"{table(header, lines)}\nMeasured on: {hardware()}."


def venues() -> str:
    lines, rows = [], 10**6
    for name in MAKERS:
        ours(name, 200_000, "--set", "models.default.solver={epochs: 1, rules: true}")
        own = {"in memory": ours(name, rows), "streamed": ours(name, rows, "--memory", "600MB")}
        other = {"LightGBM": peer(name, rows, own["in memory"].seconds)}
        with local_cluster(Path(SCRATCH.name, f"{name}.log")) as (address, _):
            for where in ("two Dask workers, just started", "two Dask workers"):
                own[where] = ours.__wrapped__(name, rows, "--scheduler", address)
            peer(name, rows, 1, address)
            other["LightGBM on two Dask workers"] = peer(
                name, rows, other["LightGBM"].facts["trees"], address
            )
        for group in (own, other):
            first = next(iter(group.values()))
            for where, found in group.items():
                ratios = f"{found.rmse / first.rmse:.3f}", f"{found.seconds / first.seconds:.2f}"
                memory = "" if "Dask" in where else f"{found.memory:,.0f}"
                lines.append(
                    [name * (where == "in memory"), where, *found.cells(), *ratios, memory]
                )
    return table(
        ["table", "fit", "RMSE", "Pearson", "seconds", "RMSE ratio", "time ratio", "peak MiB"],
        lines,
    )


def replicas() -> str:
    lines = []
    for name, rows in (("determinants", 10**6), ("sales", 10**6)):
        more = [ours(name, rows, "--set", f"models.default.solver.replicas={n}") for n in (8, 32)]
        usual = ours(name, rows)
        lines.append(
            [
                name,
                f"{rows:,}",
                usual.cells()[0],
                *(f"{m.cells()[0]} ({m.rmse / usual.rmse:.2f} times)" for m in more),
            ]
        )
    return table(["table", "rows", "RMSE with 2 replicas", "with 8", "with 32"], lines)


def sent_bytes() -> str:
    """All that crosses the loopback interface during the rounds, whoever sends it."""
    import dask.dataframe as dd
    from distributed import Client

    from kaurysohn import UrysohnTreeRegressor
    from kaurysohn.support.pools.cluster import ClusterPool

    lines, iterate = [], ClusterPool.iterate
    counted: list[tuple[int, int, int]] = []

    def counting(pool: Any, state: Any, send: Any, rounds: Any, tick: Any) -> Any:
        before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
        state = iterate(pool, state, send, rounds, tick)
        sent = psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before
        counted.append((sent, len(rounds), sum(part.nbytes for part in send(state).weights)))
        return state

    with (
        local_cluster(Path(SCRATCH.name, "bytes.log")) as (address, _), Client(address),
        mock.patch.object(ClusterPool, "iterate", counting),
    ):  # fmt: skip
        for name, addends in (("determinants", 512), ("sales", 128)):
            frame = dd.read_parquet(files(name, 10**6)[0], split_row_groups=2)
            model = UrysohnTreeRegressor(addends=addends, solver={"epochs": 2}, random_state=0)
            counted.clear()
            model.fit(frame.drop(columns="y"), frame.y)
            sent, rounds, _ = np.sum(counted, axis=0)
            lines.append(
                [name, addends, f"{counted[-1][2] / 1e3:,.0f}", f"{sent / rounds / 1e3:,.0f}"]
            )
    return table(["table", "addends", "kB in the tree's weights", "kB sent in a round"], lines)


if __name__ == "__main__":
    parts = {"venues": venues, "replicas": replicas, "sizes": sizes, "bytes": sent_bytes}
    with SCRATCH:
        for part in [name for name in parts if name in sys.argv] or parts:
            publish(f"long-{part}", parts[part]())
