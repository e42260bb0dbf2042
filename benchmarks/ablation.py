"""What each part of the solver `newton` earns: the default, with that part switched off.

It takes the folder of tables that tabular.py takes, and uses other folds than that reports.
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
from peers import ours
from scipy.stats import gmean
from tabular import folds_of, loss_of, read
from threadpoolctl import threadpool_limits

from kaurysohn.support.notices import silenced
from kaurysohn.train.rules.constants import FIRST_STAGE, SECOND_STAGE

_FOLDS, _SEEDS = 2, 2
# For each part, the values that switch it off, by their names in `kaurysohn.train`.
PARTS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "all rules": {"rules.constants.LEAST_ROWS": 10**9},
    "the first stage of rules": {"rules.constants.FIRST_STAGE": FIRST_STAGE._replace(rounds=0)},
    "the second stage": {"rules.constants.SECOND_STAGE": SECOND_STAGE._replace(rounds=0)},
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
    "shrinkage": {
        "newton.constants.SHRINKAGE": (0, 0, 0, 0),
        "newton.constants.SYMBOL_SHRINKAGE": 0,
    },
}


def made_cases() -> dict[str, tuple[pd.DataFrame, Any, bool]]:
    """Kinds of table that the public ones lack."""
    rng = np.random.default_rng(7)
    x = pd.DataFrame(rng.normal(size=(5001, 50))).add_prefix("x")
    a, b, c, d = x.to_numpy().T[:4]
    noise = rng.normal(0, 0.4, len(x))
    return {
        "a pair among 50": (x, a + np.tanh(2 * b) * np.tanh(2 * c) + noise, False),
        "thresholds": (
            x.iloc[:, :12],
            3.0 * ((a > 0.5) & (b < 0)) - 2.0 * (c > 1) * (d > 0) + noise,
            False,
        ),
    }


@silenced()
def measure(name: str, x: pd.DataFrame, y: Any, classes: bool) -> list[dict[str, Any]]:
    ours(x.iloc[:: len(x) // 300], y[:: len(x) // 300], classes)
    rows = []
    for train, test in (fold for seed in range(_SEEDS) for fold in folds_of(x, seed + 1)[:_FOLDS]):
        for part, values in PARTS.items():
            with threadpool_limits(1), ExitStack() as stack:
                for target, value in values.items():
                    stack.enter_context(mock.patch(f"kaurysohn.train.{target}", value))
                model, seconds = timed(ours, x.iloc[train], y[train], classes)
            loss = loss_of(model, x.iloc[test], y[test], classes)
            rows.append({"table": name, "part": part, "loss": loss, "fit": seconds})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update the docs")
    folder = parser.parse_args().folder
    cases = {path.stem: read(path) for path in sorted(folder.glob("*.csv"))} | made_cases()
    each = Parallel(-1)(delayed(measure)(name, *case) for name, case in cases.items())
    means = pd.DataFrame([row for rows in each for row in rows]).groupby(["table", "part"]).mean()
    loss, fit = (
        table.div(table["nothing"], axis=0) for table in (means.loss.unstack(), means.fit.unstack())
    )
    rows = []
    for part in list(PARTS)[1:]:
        steady = loss[part].drop(["banknote", "car"], errors="ignore")
        mean, worst = gmean(loss[part].clip(0.9, 1.1)), f"{steady.max():.2f} on {steady.idxmax()}"
        rows.append([part, f"{mean:.3f}", worst, f"{gmean(fit[part]):.2f}"])
    publish("ablation", table(["without", "loss ratio", "worst", "fit time ratio"], rows))


if __name__ == "__main__":
    main()
