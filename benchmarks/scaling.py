"""How time and memory grow with rows, cores, candidates and a cluster."""

import json
import sys
import tempfile
from pathlib import Path

from common import KAU, publish, run, table
from local_cluster import local_cluster

_TABLE = """
import sys, time, numpy as np
x = np.random.default_rng(0).random((int(sys.argv[1]), 20))
y = np.sin(6 * x[:, 0] * x[:, 1]) + x[:, 2] ** 2 + x[:, 3:].sum(axis=1) / 4
y += np.random.default_rng(1).normal(0, 0.1, len(y))
"""
_FIT = """
from kaurysohn import UrysohnTreeRegressor
UrysohnTreeRegressor().fit(x[:50], y[:50])
started = time.perf_counter()
UrysohnTreeRegressor(random_state=0).fit(x, y)
print(time.perf_counter() - started)
"""
_WRITE = """
header = ",".join([f"x{i}" for i in range(20)] + ["y"])
np.savetxt(sys.argv[2], np.c_[x, y], "%.6f", ",", header=header, comments="")
"""


def rows(folder: Path) -> str:
    lines = []
    for count in (100_000, 1_000_000):
        fit_seconds, _, memory = run(sys.executable, "-c", _TABLE + _FIT, count)
        run(sys.executable, "-c", _TABLE + _WRITE, count, csv := folder / "rows.csv")
        _, seconds, peak = run(*KAU, "fit", csv, "--target", "y", "-o", model := folder / "m.json")
        predicting = run(*KAU, "predict", model, csv, "-o", folder / "out.csv")[2]
        figures = (float(fit_seconds), memory, seconds, peak, predicting)
        lines.append([f"{count:,}", *(f"{figure:.0f}" for figure in figures)])
    header = ["rows", "`fit`, s", "peak MB", "`kau fit` from CSV, s", "peak MB"]
    return table([*header, "`kau predict`, peak MB"], lines)


def sweep(folder: Path, candidates: int, epochs: int, rows: int) -> Path:
    """Candidates of one size, so that only their number differs between sweeps."""
    steps = [round(0.3 + 0.001 * i, 3) for i in range(candidates)]
    model = {"addends": 11, "solver": {"name": "descent", "epochs": epochs, "mu": steps}}
    config = {
        "data": {"generator": "formula", "rows": rows, "target": "y"},
        "models": {"tree": model},
    }
    (path := folder / f"sweep-{candidates}.yaml").write_text(json.dumps(config))
    return path


def cores(folder: Path) -> str:
    config = sweep(folder, 12, 600, 4000)
    one, two = (run(*KAU, "run", config, "--jobs", jobs)[1] for jobs in (1, 2))
    with local_cluster(folder / "cluster.log") as (address, _):
        dask = run(*KAU, "run", config, "--scheduler", address)[1]
    lines = [
        ["one thread", f"{one:.1f}", ""],
        ["two threads", f"{two:.1f}", f"{one / two:.2f} times as fast as one"],
        [
            "two Dask workers on loopback",
            f"{dask:.1f}",
            f"{dask / two:.2f} times two threads' time",
        ],
    ]
    return table(["run on", "seconds", "ratio"], lines)


def candidates(folder: Path) -> str:
    peaks = {count: run(*KAU, "run", sweep(folder, count, 2, 20_000))[2] for count in (10, 200)}
    lines = [[count, f"{peak:.0f}", f"{peak / peaks[10]:.2f}"] for count, peak in peaks.items()]
    return table(["candidates", "peak MB", "ratio"], lines)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for measure in (rows, cores, candidates):
            publish(measure.__name__, measure(Path(scratch)))
