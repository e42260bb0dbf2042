"""What each part of the solver `newton` earns: the default, with that part switched off.

It takes folders of tables as tabular.py does, adds made-up ones, and uses other folds than that.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import publish, table, timed
from joblib import Parallel, delayed
from made_up import made_up_tables
from peers import ours
from scipy.stats import gmean, sem
from tabular import folds_of, loss_of, name_of, read, tables_in
from threadpoolctl import threadpool_limits

from kaurysohn.support.notices import silenced
from kaurysohn.train.rules.constants import FIRST_STAGE, SECOND_STAGE

_FOLDS = 2
# Their losses are so near zero that a ratio of two says little.
_NEARLY_EXACT = ["banknote", "car"]
# For each part, the values that switch it off, by their names in `kaurysohn.train`.
PARTS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "all rules": {"rules.constants.LEAST_ROWS": 10**9},
    "the first stage of rules": {"rules.constants.FIRST_STAGE": FIRST_STAGE._replace(rounds=0)},
    "the second stage": {"rules.constants.SECOND_STAGE": SECOND_STAGE._replace(rounds=0)},
    "all but two folds of rules": {"rules.constants.JUDGES": 0},
    "pair effects": {"rules.constants.MOST_PAIRS": 0},
    "the ridge offset": {"newton.constants.RIDGE_ROWS": 0},
    "seven of the eight trees": {"newton.training.USUAL_TREES": 1},
    "activating fine grids": {"newton.constants.MOST_ACTIVATED": 0},
    "raising a grid's share": {"newton.constants.MOST_GROWTH": 1},
    "jumps": {"newton.constants.JUMPS": 0},
    "screening": {"newton.constants.IDLE_INPUTS": 10**9},
    "noise-scaled steps": {
        "newton.constants.STEP_NOISE_POWER": 0,
        "newton.constants.PENALTY_NOISE_POWER": 0,
    },
    "clipped residuals": {"newton.constants.CLIPPING_PATIENCE": 0},
    "the refit on all rows": {
        "newton.constants.REFIT_NOISE": 0,
        "newton.constants.COOLING": (),
    },
    "averaged weights": {"newton.constants.AVERAGING": 1},
    "smoothing": {"newton.constants.INNER_SMOOTHING": 0, "newton.constants.OUTER_SMOOTHING": 0},
}


def measure(name: str, x: pd.DataFrame, y: Any, classes: bool) -> list[dict[str, Any]]:
    ours(pd.DataFrame({"x": np.sqrt(np.arange(300))}), np.arange(300.0) % 7, False)
    rows = []
    for train, test in folds_of(x, seed=1)[:_FOLDS]:
        for part, values in PARTS.items():
            with threadpool_limits(1), silenced(), ExitStack() as stack:
                for target, value in values.items():
                    stack.enter_context(mock.patch(f"kaurysohn.train.{target}", value))
                model, seconds = timed(ours, x.iloc[train], y[train], classes)
            loss = loss_of(model, x.iloc[test], y[test], classes)
            rows.append({"table": name, "part": part, "loss": loss, "fit": seconds})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--write", action="store_true", help="update the docs")
    paths = [path for folder in parser.parse_args().folders for path in tables_in(folder)]
    cases = {name_of(path): read(path) for path in paths} | made_up_tables()
    each = Parallel(-1)(delayed(measure)(name, *case) for name, case in cases.items())
    means = pd.DataFrame([row for rows in each for row in rows]).groupby(["table", "part"]).mean()
    loss, fit = (
        table.div(table["nothing"], axis=0) for table in (means.loss.unstack(), means.fit.unstack())
    )
    rows = []
    for part in list(PARTS)[1:]:
        ratios = loss[part].drop(_NEARLY_EXACT, errors="ignore")
        logs = np.log(ratios.clip(0.9, 1.1))
        mean = f"{np.exp(logs.mean()):.4f} ± {1.96 * sem(logs):.4f}"
        worst = ", ".join(f"{ratio:.2f} on {name}" for name, ratio in ratios.nlargest(3).items())
        rows.append([part, mean, worst, f"{gmean(fit[part]):.2f}"])
    header = ["without", f"loss ratio on {len(ratios)} tables", "worst", "fit time ratio"]
    publish("ablation", table(header, rows))


if __name__ == "__main__":
    main()
