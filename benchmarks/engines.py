"""The two engines side by side, the kernel's instructions, and how long commands take."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np
from common import KAU, ROOT, fastest, publish, run, table

from kaurysohn.cli.reproduce import PAPER_FIGURES
from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.fit import fit_many
from kaurysohn.train.newton import compiled as kernels


def per_record(engine: Any, inputs: int, fits: int, epochs: int, **shape: Any) -> float:
    """Microseconds for one record of one tree, from the time that more epochs add."""
    x = np.asfortranarray(np.random.default_rng(0).random((4000, inputs)))
    schema = Schema((), tuple(Input(str(i)) for i in range(inputs)), (Target("y"),))
    data = Dataset(schema, x, np.prod(x[:, :3], axis=1, keepdims=True), np.arange(len(x)))
    seeds, times = np.random.SeedSequence(0).spawn(fits), []
    for count in (1, 1 + epochs):
        design = Design.model_validate(shape | {"solver": shape["solver"] | {"epochs": count}})
        times.append(fastest(3, fit_many, [data] * fits, design, seeds, Control(engine)))
    trees = shape["solver"].get("trees")
    records = len(x) * epochs * fits * (1 if trees is None else trees * 7 / 8)
    return (times[1] - times[0]) / records * 1e6


def engines() -> str:
    descent = {"solver": {"name": "descent", "tolerance": 0}}
    cases: dict[str, tuple[int, int, dict[str, Any]]] = {
        "descent, 5 inputs, 11 addends, one fit": (5, 1, descent),
        "descent, the same, fifty fits together": (5, 50, descent),
        "newton, 16 inputs, 64 addends, eight trees": (
            16, 1, {"addends": 64, "nodes": 3, "solver": {"trees": 8}}
        ),
        "newton, the same, six fits together": (
            16, 6, {"addends": 64, "nodes": 3, "solver": {"trees": 8}}
        ),
    }  # fmt: skip
    rows = []
    for name, (inputs, fits, shape) in cases.items():
        compiled = per_record("numba", inputs, fits, 200 // fits + 6, **shape)
        vectorised = per_record("numpy", inputs, fits, 2, **shape)
        rows.append([name, f"{compiled:.2f}", f"{vectorised:.1f}", f"{vectorised / compiled:.0f}"])
    header = ["fit", "numba, µs a record", "numpy, µs a record", "numpy / numba"]
    return table(header, rows) + "\n" + instructions()


def instructions() -> str:
    """Cached code cannot be inspected, so the kernel is compiled again."""
    kernel: Any = kernels._visit
    fresh = numba.njit(kernel.py_func, error_model="numpy")
    fresh.compile(kernel.signatures[0])
    code = fresh.inspect_asm(kernel.signatures[0])
    vector = len(re.findall(r"\bv?(?:add|sub|mul)ps\b|\bf(?:add|sub|mul)\.?\s*v?\S*4s", code))
    scalar = len(re.findall(r"\bv?(?:add|sub|mul)ss\b|\bf(?:add|sub|mul)\s+s", code))
    return (
        f"The assembly of the `newton` kernel has {vector} vector and {scalar} scalar additions "
        "and multiplications. The scalar ones are in the link and the step's length, outside the "
        "loops over inputs and addends."
    )


def mushroom(jobs: int) -> float:
    flags = ("--repeats", 1, "--jobs", jobs, "--json", "--set", "models.default=")
    lines = (run(*KAU, "run", "mushroom", *flags)[0] for _ in range(3))
    return min(json.loads(line)["models"]["urysohn"]["fit_seconds"] for line in lines)


def waits() -> list[list[str]]:
    """Whole commands on the bundled table of 1,503 rows."""
    whole = ROOT / "datasets" / "airfoil.csv"
    with tempfile.TemporaryDirectory() as folder:
        model, row = Path(folder, "m.json"), Path(folder, "row.csv")
        row.write_text("".join(whole.read_text().splitlines(keepends=True)[:2]))
        lines: dict[str, tuple[object, ...]] = {
            "`kau fit` on airfoil": ("fit", whole, "--target", "sound_db", "-o", model),
            "`kau predict` of one row": ("predict", model, row),
            "`kau explain`": ("explain", model, "-o", "m.html"),
        }
        return [
            [name, f"{min(run(*KAU, *line)[1] for _ in range(3)):.2f}"]
            for name, line in lines.items()
        ]


def commands() -> str:
    warm = min(run(*KAU, "run", "airfoil")[1] for _ in range(2))
    with tempfile.TemporaryDirectory() as empty:
        cold = run(*KAU, "run", "airfoil", NUMBA_CACHE_DIR=empty)[1]
    rows = [
        ["`kau --help`", f"{min(run(*KAU, '--help')[1] for _ in range(5)):.2f}"],
        *waits(),
        ["ten mushroom folds, fitting only, one thread (the paper: 2 s)", f"{mushroom(1):.2f}"],
        ["`kau run airfoil`", f"{warm:.1f}"],
        ["compiling both solvers, which the first run adds", f"{cold - warm:.1f}"],
    ]
    alone = run(*KAU, "run", *PAPER_FIGURES, "--set", "models.default=")[1]
    whole = run(KAU[0], "-m", "kaurysohn.cli.reproduce", "--no-allow-skips")[1]
    rows.append(["the paper's own figures, with its models alone", f"{alone:.0f}"])
    rows.append(["`make reproduce-all`", f"{whole:.0f}"])
    return table(["what", "seconds"], rows)


if __name__ == "__main__":
    publish("engines", engines())
    publish("commands", commands())
