"""How far the held-out error that a fit reports is from that of `kau cv`, and what it costs.

It takes the folder of tables that tabular.py takes, and a folder of recordings whose inputs are
named u_... and whose outputs y_...
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import publish, table, timed
from tabular import read, tables_in
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from kaurysohn.cli.app import app
from kaurysohn.train.common.assessment import assessed

_MOST_ROWS = 3000
_RECORDINGS = ("gas_furnace", "dc_generator", "heat_exchanger", "cstr", "steam_generator")


def _kau(*arguments: object) -> Any:
    done = CliRunner().invoke(app, [*map(str, arguments), "--json", "--jobs", "1"])
    return json.loads(done.stdout)


def _measure(frame: pd.DataFrame, flags: list[str]) -> tuple[float, float]:
    """The reported error over that of cross-validation, and the share of the fit that it took."""
    spent = [0.0]

    def assessed_on_the_clock(*arguments: Any, **keys: Any) -> Any:
        result, spent[0] = timed(lambda: assessed(*arguments, **keys))
        return result

    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "table.csv"), index=False)
        scores = _kau("cv", path, *flags, "--out", folder)["models"]["default"]["metrics"]
        with mock.patch("kaurysohn.train.fit.assessed", assessed_on_the_clock):
            fit = _kau("fit", path, *flags, "-o", Path(folder, "model.json"))
    held_out = fit["held_out"]
    return held_out["model"] / scores[held_out["metric"]]["mean"], spent[0] / fit["fit_seconds"]


def _row(kind: str, measured: list[tuple[float, float]]) -> list[object]:
    ratios, costs = np.transpose(measured)
    figures = [f"{value:.3f}" for value in np.quantile(ratios, [0.5, 0, 1])]
    return [kind, len(ratios), *figures, f"{np.median(costs):.1%}", f"{costs.max():.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--write", action="store_true", help="update the docs")
    options, rows = parser.parse_args(), []
    with threadpool_limits(1):
        for kind in ("tree", "compact", "urysohn"):
            measured = []
            for x, y, classes in map(read, tables_in(options.tables)):
                frame = x.assign(target=y).sample(frac=1, random_state=0)[:_MOST_ROWS]
                task = "classification" if classes else "regression"
                measured.append(
                    _measure(frame, ["--target", "target", "--task", task, "--kind", kind])
                )
            rows.append(_row(kind, measured))
        measured = []
        for name in _RECORDINGS:
            frame = pd.read_csv(options.recordings / f"{name}.csv").filter(regex="^[uy]_")
            flags = ["--target", ",".join(frame.filter(regex="^y_")), "--kind", "dynamic"]
            measured.append(
                _measure(frame[:_MOST_ROWS], [*flags, "--set", "models.default.solver.effort=0.2"])
            )
        rows.append(_row("dynamic", measured))
    header = ["kind", "tables", "reported / cross-validated: median", "lowest", "highest"]
    publish("held-out", table([*header, "share of the fit's time: median", "highest"], rows))


if __name__ == "__main__":
    main()
