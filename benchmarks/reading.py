"""Reading a clean CSV, against pandas. Commands run in this process, so start-up is left out."""

import contextlib
import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import fastest, publish, table

from kaurysohn.cli.app import app

ROWS = 300_000


def kau(*arguments: object) -> None:
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        if app(list(map(str, arguments)), standalone_mode=False):
            raise SystemExit(f"Failed: {arguments}")


def measure(folder: Path, name: str, frame: pd.DataFrame, **writing: str) -> list[str]:
    path, model, output = folder / "table.csv", folder / "model.json", os.devnull
    frame.head(1000).to_csv(path, index=False, **writing)
    kau("fit", path, "--target", "y", "-o", model, "--set", "models.default.kind=linear")
    frame.to_csv(path, index=False, **writing)
    peer = fastest(5, lambda: pd.read_csv(path, **writing))
    ours = (
        fastest(5, kau, "init", path, "--target", "y", "-o", output),
        fastest(5, kau, "predict", model, path, "-o", output),
    )
    return [name, f"{peer:.2f}", *(f"{time:.2f} ({time / peer:.1f} times)" for time in ours)]


def main() -> None:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(ROWS, 21)).round(6)).add_prefix("x")
    numbers = numbers.rename(columns={"x20": "y"})
    mixed = numbers.assign(
        x0=pd.date_range("2020", periods=ROWS, freq="7min"),
        x1=rng.choice(["north", "south", "east, far"], ROWS),
        x2=numbers.x2.where(rng.random(ROWS) < 0.9),
    )
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            measure(Path(scratch), "21 numbers", numbers),
            measure(Path(scratch), "the same, with decimal commas", numbers, sep=";", decimal=","),
            measure(Path(scratch), "with a date, a quoted symbol and blanks", mixed),
        ]
    publish(
        "reading", table(["columns", "`read_csv`, s", "`kau init`, s", "`kau predict`, s"], rows)
    )


if __name__ == "__main__":
    main()
