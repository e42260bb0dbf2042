"""Loss, fit time, prediction time and interval coverage on a folder of tables.

Each table is a CSV whose last column is the target. Text or two-valued targets are classes, and
so are those that an index.csv beside the table gives another `task` than regression.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import ROOT, fastest, hardware, publish, table, timed
from peers import MORE_EFFORT, OURS, PEERS, REFERENCE, RIVAL, SMALL
from scipy.stats import gmean
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from kaurysohn.render.canvas import INK, SERIES, panel
from kaurysohn.support.notices import silenced

_ONE_FOLD_ABOVE = 5000
_BATCH_ROWS = 10_000


def name_of(path: Path) -> str:
    return path.name.split(".")[0]


def tables_in(folder: Path) -> list[Path]:
    if not (paths := sorted(p for p in folder.glob("*.csv*") if p.name != "index.csv")):
        raise SystemExit(f"{folder} holds no CSV file")
    return paths


def read(path: Path) -> tuple[pd.DataFrame, Any, bool]:
    x = pd.read_csv(path, keep_default_na=False, na_values=[""])
    y = x.pop(x.columns[-1])
    classes = not pd.api.types.is_numeric_dtype(y) or y.nunique() == 2
    if (index := path.with_name("index.csv")).exists():
        facts = pd.read_csv(index, index_col="name").loc[name_of(path)]
        classes = facts.get("task", "regression") != "regression"
    x = x.astype(dict.fromkeys(x.select_dtypes(exclude="number").columns, "category"))
    return x, pd.factorize(y, sort=True)[0] if classes else y.to_numpy(float), classes


def folds_of(x: pd.DataFrame, seed: int) -> list[tuple[Any, Any]]:
    folds = list(KFold(5, shuffle=True, random_state=seed).split(x))
    return folds[:1] if len(x) > _ONE_FOLD_ABOVE else folds


def loss_of(model: Any, x: pd.DataFrame, y: Any, classes: bool) -> float:
    if classes:
        return float(log_loss(y, model.predict_proba(x), labels=model.classes_))
    return float(root_mean_squared_error(y, model.predict(x)))


def measure(path: Path, peers: list[str], seed: int, ebm_rows: int) -> Iterator[dict[str, Any]]:
    x, y, classes = read(path)
    for train, test in folds_of(x, seed):
        batch = x.iloc[np.resize(test, _BATCH_ROWS)]
        for name in (name for name in peers if name != "EBM" or len(x) <= ebm_rows):
            model, seconds = timed(PEERS[name], x.iloc[train], y[train], classes)
            predict = model.predict_proba if classes else model.predict
            row = {"table": name_of(path), "rows": len(x), "model": name, "fit": seconds}
            row["loss"] = loss_of(model, x.iloc[test], y[test], classes)
            row["parameters"] = getattr(model, "n_parameters_", np.nan)
            if name in (OURS, REFERENCE):
                row["predict"] = fastest(2, predict, batch)
            if name == OURS and not classes:
                lower, upper = model.predict_interval(x.iloc[test], 0.9)
                row["coverage"] = np.mean((lower <= y[test]) & (y[test] <= upper))
            yield row


def measure_all(folder: Path, peers: list[str], seed: int = 0, ebm_rows: int = 0) -> pd.DataFrame:
    """The means over the folds, by table and model."""
    warnings.simplefilter("ignore")
    rows: list[dict[str, Any]] = []
    with threadpool_limits(1), silenced():
        # Loading the compiled kernels is not part of any fit.
        for name in (OURS, SMALL[0]):
            PEERS[name](pd.DataFrame({"x": np.sqrt(np.arange(300))}), np.arange(300.0) % 7, False)
        for path in tables_in(folder):
            rows += measure(path, peers, seed, ebm_rows)
            print(name_of(path), "done", flush=True)
    return pd.DataFrame(rows).groupby(["table", "model"]).mean()


def cell(value: float, pattern: str) -> str:
    return "" if np.isnan(value) else format(value, pattern)


def report_small(ratio: pd.DataFrame, fit: pd.DataFrame, sizes: pd.DataFrame) -> None:
    slower = fit[SMALL[0]] / fit[OURS]
    rows = [
        [
            name,
            *(f"{ratio[model][name]:.3f}" for model in (OURS, *SMALL)),
            f"{sizes[SMALL[0]][name]:,.0f}",
            f"{slower[name]:.1f}",
        ]
        for name in ratio.index
    ]
    means = (f"{gmean(ratio[model].clip(0.5, 2)):.3f}" for model in (OURS, *SMALL))
    rows.append(["all", *means, f"{gmean(sizes[SMALL[0]]):,.0f}", f"{gmean(slower):.1f}"])
    header = ["table", "default", *SMALL, "compact's parameters", "its fit time / default's"]
    publish("small", table(header, rows))


def report(means: pd.DataFrame, peers: list[str]) -> pd.DataFrame:
    """Publishes the tables, and gives each model's geometric means against the reference."""
    loss, fit, predict = (means[key].unstack() for key in ("loss", "fit", "predict"))
    ratio, slower = (table.div(table[REFERENCE], axis=0) for table in (loss, fit))
    anchored = loss.div(
        loss[[peer for peer in (REFERENCE, RIVAL) if peer in loss]].min(axis=1), axis=0
    )
    summary = pd.DataFrame(
        {
            "loss": ratio.clip(0.5, 2).apply(lambda ratios: gmean(ratios.dropna())),
            "fit": slower.apply(lambda ratios: gmean(ratios.dropna())),
        }
    ).loc[peers]
    rows = [
        [
            name,
            ratio[name].count(),
            f"{anchored[name].median():.3f}",
            f"{anchored[name].max():.3f}",
            (anchored[name] < 1).sum(),
            f"{model.loss:.3f}",
            f"{model.fit:.2f}",
        ]
        for name, model in summary.iterrows()
    ]
    header = [
        "model",
        "tables",
        "loss / anchor's: median",
        "worst",
        "tables below 1",
        "loss / LightGBM's: mean",
        "fit time / LightGBM's",
    ]
    publish("summary", table(header, rows) + f"\nMeasured on: {hardware()}.")
    if SMALL[0] in peers:
        report_small(ratio, fit, means.parameters.unstack())
    quicker = predict[OURS] / predict[REFERENCE]
    coverage = means.get("coverage", means.loss * np.nan).unstack()[OURS]
    rows = [
        [
            name,
            f"{means.rows[name, OURS]:,.0f}",
            f"{anchored[OURS][name]:.3f}",
            f"{fit[OURS][name]:.2f}",
            f"{fit[REFERENCE][name]:.2f}",
            f"{slower[OURS][name]:.2f}",
            f"{quicker[name]:.2f}",
            cell(coverage[name], ".1%"),
        ]
        for name in loss.index
    ]
    rows.append(
        [
            "all",
            "",
            "",
            "",
            "",
            f"{gmean(slower[OURS]):.2f}",
            f"{gmean(quicker):.2f}",
            cell(coverage.mean(), ".1%"),
        ]
    )
    header = [
        "table",
        "rows",
        "our loss / anchor's",
        "our fit, s",
        "LightGBM's fit, s",
        "fit ratio",
        "predict ratio",
        "90% interval holds",
    ]
    publish("times", table(header, rows))
    return summary


def plot(means: pd.DataFrame, summary: pd.DataFrame, path: Path) -> None:
    labels = ("fit time over early-stopped LightGBM's", "loss over early-stopped LightGBM's")
    figure, axes = panel("Error against fit time (dots: tables)", *labels, size=(6.4, 3.8))
    relative = means[["fit", "loss"]] / means.xs(REFERENCE, level="model")[["fit", "loss"]]
    for (name, points), colour in zip(
        summary.drop([*SMALL[1:], "without rules"], errors="ignore").iterrows(),
        SERIES,
        strict=False,
    ):
        each = relative.xs(name, level="model")
        axes.scatter(each.fit, each.loss.clip(0.5, 2), s=12, color=colour, alpha=0.4, linewidths=0)
        axes.scatter(
            points.fit, points.loss, s=110, color=colour, edgecolors="white", label=name, zorder=3
        )
    axes.set(xscale="log", yscale="log")
    axes.minorticks_off()
    axes.set_yticks([0.5, 0.7, 1, 1.4, 2], ["0.5 or less", "0.7", "1", "1.4", "2 or more"])
    figure.legend(loc="outside right center", frameon=False, fontsize=8, labelcolor=INK)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0, help="of the folds")
    parser.add_argument(
        "--skip", nargs="*", default=[], choices=[RIVAL, "LightGBM", "MLP", "EBM", "small"]
    )
    parser.add_argument("--ebm-rows", type=int, default=1100, help="EBM skips longer tables")
    parser.add_argument("--write", action="store_true", help="update the docs")
    options = parser.parse_args()
    peers = [name for name in PEERS if ("small" if name in SMALL else name) not in options.skip]
    peers.remove(MORE_EFFORT)
    means = measure_all(options.folder, peers, options.seed, options.ebm_rows)
    summary = report(means, [name for name in peers if name in means.index.unique("model")])
    if options.write:
        plot(means, summary, ROOT / "docs" / "images" / "error-against-time.png")


if __name__ == "__main__":
    main()
