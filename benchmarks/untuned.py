"""The headline figures, on tables that no constant was chosen on.

Run it when a change is finished, and never to choose between changes.
"""

import argparse
from pathlib import Path

from common import hardware, publish, table
from peers import MORE_EFFORT, OURS, REFERENCE, RIVAL
from scipy.stats import gmean
from tabular import measure_all

MODELS = [OURS, "without rules", MORE_EFFORT, REFERENCE, RIVAL]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="update the docs")
    means = measure_all(parser.parse_args().folder, MODELS)
    loss, fit = means.loss.unstack(), means.fit.unstack()
    ratio = loss.div(loss[[REFERENCE, RIVAL]].min(axis=1), axis=0)
    slower = fit.div(fit[REFERENCE], axis=0)
    rows = [
        [
            name,
            f"{ratio[name].median():.3f}",
            f"{ratio[name].max():.3f}",
            f"{(ratio[name] < 1).sum()} of {len(ratio)}",
            f"{gmean(slower[name]):.2f}",
            f"{slower[name].max():.1f}",
        ]
        for name in MODELS
    ]
    header = ["model", "loss / anchor's: median", "worst", "tables below 1"]
    header += ["fit time / LightGBM's: mean", "worst"]
    publish("untuned", table(header, rows) + f"\nMeasured on: {hardware()}.")
    rows = [
        [
            name,
            f"{means.rows[name, OURS]:,.0f}",
            *(f"{loss[model][name]:,.5g}" for model in (OURS, REFERENCE, RIVAL)),
            f"{ratio[OURS][name]:.3f}",
            f"{slower[OURS][name]:.2f}",
        ]
        for name in loss.index
    ]
    header = ["table", "rows", OURS, REFERENCE, RIVAL, "ours / anchor", "fit time / LightGBM's"]
    publish("untuned-tables", table(header, rows))


if __name__ == "__main__":
    main()
