"""The CRPS, coverage and time of the default model's quantiles, beside LightGBM's.

Usage: distributions.py FOLDER [--write]. The folder is laid out as for tabular.py.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import publish, table, timed
from peers import lightgbm_stopped, ours
from tabular import folds_of, name_of, read, tables_in
from threadpoolctl import threadpool_limits

from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

LEVELS = np.arange(1, 20) / 20


def crps(quantiles: Floats, y: Floats) -> float:
    errors = y[:, None] - quantiles
    return float(2 * np.mean(errors * (LEVELS - (errors < 0))))


def coverage(quantiles: Floats, y: Floats) -> float:
    return float(np.mean((quantiles[:, 0] <= y) & (y <= quantiles[:, -1])))


def boosted_quantiles(x: pd.DataFrame, y: Floats, new: pd.DataFrame) -> Floats:
    """Sorting them never raises their CRPS."""
    models = (lightgbm_stopped(x, y, False, objective="quantile", alpha=level) for level in LEVELS)
    return np.sort(np.column_stack([model.predict(new) for model in models]), axis=1)


def measure(path: Path) -> Iterator[dict[str, float]]:
    x, y, classes = read(path)
    for train, test in () if classes else folds_of(x, 0):
        model, fitting = timed(ours, x.iloc[train], y[train], False)
        own, shaping = timed(model.predict_quantiles, x.iloc[test], LEVELS)
        theirs, boosting = timed(boosted_quantiles, x.iloc[train], y[train], x.iloc[test])
        yield {
            "crps": crps(own, y[test]),
            "their_crps": crps(theirs, y[test]),
            "held": coverage(own, y[test]),
            "they_held": coverage(theirs, y[test]),
            "fit": fitting,
            "seconds": fitting + shaping,
            "their_seconds": boosting,
        }


def main() -> None:
    warnings.simplefilter("ignore")
    figures = {}
    with threadpool_limits(1), silenced():
        # Loading the compiled kernels is not part of any fit.
        ours(pd.DataFrame({"x": np.sqrt(np.arange(600))}), np.arange(600.0) % 7, False)
        for path in tables_in(Path(sys.argv[1])):
            if not (folds := pd.DataFrame(measure(path))).empty:
                mean = folds.mean()
                times = mean.seconds / mean.fit, mean.their_seconds / mean.seconds
                ratio = mean.crps / mean.their_crps
                figures[name_of(path)] = [ratio, mean.held, mean.they_held, *times]
    figures["median"] = list(np.median(list(figures.values()), axis=0))
    patterns = ".3f", ".1%", ".1%", ".2f", ".0f"
    rows = [[name, *map(format, values, patterns)] for name, values in figures.items()]
    header = ["table", "our CRPS / LightGBM's", "our 90% holds", "its 90% holds"]
    header += ["our time / our fit's", "its time / ours"]
    publish("distributions", table(header, rows))


if __name__ == "__main__":
    main()
