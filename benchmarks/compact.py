"""Compact models: the trade of size against loss, monotone fits, and contributions.

It takes the folder of tables that tabular.py takes.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import ROOT, fastest, publish, table
from matplotlib.figure import Figure
from peers import ebm, lightgbm_of_size, lightgbm_size, lightgbm_stopped, ours
from tabular import folds_of, loss_of, read
from threadpoolctl import threadpool_limits

from kaurysohn.render import canvas
from kaurysohn.render.ticks import log_axis

CURVE_TABLES = ("concrete", "kin8nm", "bike_sharing_hour", "california_housing")
BUDGETS = (50, 100, 200, 500, 1000, 2000)
# What is known of these tables beforehand. It need not be wholly true of them.
KNOWN = {
    "auto_mpg": {"weight": -1, "horsepower": -1},
    "insurance": {"age": 1, "bmi": 1},
    "california_housing": {"median_income": 1},
}


def ebm_size(model: Any) -> int:
    return sum(int(np.prod(np.array(scores.shape) - 2)) for scores in model.term_scores_)


def trade_off(folder: Path) -> None:
    """On each table's first fold, as losses over early-stopped LightGBM's."""
    figure = Figure(figsize=(10, 2.9), layout="constrained", dpi=130)
    rows: list[list[str]] = []
    for name, axes in zip(CURVE_TABLES, figure.subplots(1, 4), strict=True):
        x, y, classes = read(folder / f"{name}.csv")
        train, test = folds_of(x, 0)[0]
        given, asked = (x.iloc[train], y[train], classes), (x.iloc[test], y[test], classes)
        reference = lightgbm_stopped(*given)
        unit = loss_of(reference, *asked)
        compact = [ours(*given, kind="compact", parameters=budget) for budget in BUDGETS]
        boosted = [lightgbm_of_size(*given, budget) for budget in BUDGETS]
        default, glass = ours(*given), ebm(*given)
        lines = {
            "compact": [(model.n_parameters_, loss_of(model, *asked) / unit) for model in compact],
            "LightGBM": [
                (lightgbm_size(model), loss_of(model, *asked) / unit) for model in boosted
            ],
            "EBM": [(ebm_size(glass), loss_of(glass, *asked) / unit)],
            "default": [(default.n_parameters_, loss_of(default, *asked) / unit)],
            "LightGBM early-stopped": [(lightgbm_size(reference), 1.0)],
        }
        canvas.style(axes, "parameters", "" if rows else "loss over early-stopped LightGBM's")
        for (model, points), colour in zip(lines.items(), canvas.SERIES, strict=False):
            axes.plot(
                *zip(*sorted(points), strict=True), "o-", color=colour, markersize=4, label=model
            )
        axes.set_title(name, fontsize=9, color=canvas.INK)
        log_axis(axes, "x")
        axes.set_xticks([100, 1e3, 1e4, 1e5], ["100", "1k", "10k", "100k"])
        for model, whole in (("compact", "default"), ("LightGBM", "LightGBM early-stopped")):
            cells = [f"{loss:.2f}" for _, loss in lines[model]]
            rows.append([name, model, *cells, "{1:.2f} at {0:,}".format(*lines[whole][0])])
        rows.append(
            [name, "EBM", *[""] * len(BUDGETS), "{1:.2f} at {0:,}".format(*lines["EBM"][0])]
        )
    publish("trade-off", table(["table", "model", *(f"{b:,}" for b in BUDGETS), "no limit"], rows))
    figure.legend(
        handles=axes.lines, loc="outside lower center", ncols=5, frameon=False, fontsize=8
    )
    if "--write" in sys.argv:
        figure.savefig(ROOT / "docs" / "images" / "size-against-loss.png")


def made_cases() -> dict[str, tuple[pd.DataFrame, Any, bool, dict[str, int]]]:
    """Tables of which the constraints are true."""
    rng = np.random.default_rng(2026)
    x = pd.DataFrame(rng.random((5000, 8)), columns=[*"abcdefgh"])
    a, b, c, d, e = x.to_numpy().T[:5]
    noise = rng.normal(0, 0.3, len(x))
    odds = np.exp(6 * a * b - 3 * d + 2 * np.sin(6 * c))
    products = 3 * a * b + np.exp(2 * a * c) / (1 + 2 * d) + b * np.sin(6 * e)
    step = 2 * (a > 0.5) * (1 + b) + np.sin(6 * c) * np.cos(4 * e) - d**0.5
    swings = 3 * a * (1.2 + np.sin(6 * b)) - d * (1 + np.cos(5 * c))
    labels = (rng.random(len(x)) < odds / (1 + odds)).astype(int)
    return {
        "products": (x, products + noise, False, {"a": 1, "c": 1, "d": -1}),
        "a step": (x, step + noise, False, {"a": 1, "b": 1, "d": -1}),
        "slopes that swing": (x, swings + noise, False, {"a": 1, "d": -1}),
        "two classes": (x, labels, True, {"a": 1, "b": 1, "d": -1}),
    }


def monotone(folder: Path) -> None:
    cases = made_cases() | {
        name: (*read(folder / f"{name}.csv"), directions) for name, directions in KNOWN.items()
    }
    kinds, rows = ("tree", "compact", "urysohn"), []
    for name, (x, y, classes, known) in cases.items():
        losses = []
        for train, test in folds_of(x, 0):
            given, signs = (x.iloc[train], y[train], classes), [known.get(name, 0) for name in x]
            models = [
                ours(*given, kind=k, monotonic_cst=constraints)
                for k in kinds
                for constraints in (None, known)
            ]
            keys: dict[str, Any] = {
                "monotone_constraints": signs,
                "monotone_constraints_method": "advanced",
            }
            models += [lightgbm_stopped(*given), lightgbm_stopped(*given, **keys)]
            losses.append([loss_of(model, x.iloc[test], y[test], classes) for model in models])
        free, bound = np.mean(losses, axis=0).reshape(-1, 2).T
        costs = [f"{cost:+.1%}" for cost in bound / free - 1]
        rows.append([name, *costs, f"{bound[0] / bound[-1]:.3f}", f"{bound[1] / bound[-1]:.3f}"])
    header = ["table", *kinds, "LightGBM", "tree / LightGBM", "compact / LightGBM"]
    publish("monotone", table(header, rows))


def sampled_shapley(
    score: Callable[[pd.DataFrame], Any], rows: pd.DataFrame, others: pd.DataFrame, draws: int,
    rng: np.random.Generator,
) -> Any:  # fmt: skip
    """Each draw walks from another row to the given one, input by input in a random order."""
    values = np.zeros(rows.shape)
    for _ in range(draws):
        now = others.sample(len(rows), replace=True, random_state=rng).set_axis(rows.index)
        before = score(now)
        for place in rng.permutation(rows.shape[1]):
            now[rows.columns[place]] = rows.iloc[:, place]
            values[:, place] += (after := score(now)) - before
            before = after
    return values / draws


def contributions(folder: Path) -> None:
    rows, rng = [], np.random.default_rng(0)
    for name in ("insurance", *CURVE_TABLES):
        x, y, classes = read(folder / f"{name}.csv")
        few, many = x.sample(100, random_state=0), x.sample(20_000, replace=True, random_state=0)
        for kind in ("tree", "compact"):
            model = ours(x, y, classes, kind=kind)
            parts = model.contributions(few).to_numpy()[:, :-1]
            first, second = (sampled_shapley(model.predict, few, x, 100, rng) for _ in range(2))
            shapley = (first + second) / 2
            leading = np.mean(np.abs(parts).argmax(axis=1) == np.abs(shapley).argmax(axis=1))
            rows.append([
                name, kind, f"{np.corrcoef(parts.ravel(), shapley.ravel())[0, 1]:.3f}",
                f"{np.corrcoef(first.ravel(), second.ravel())[0, 1]:.3f}", f"{leading:.0%}",
                f"{fastest(3, model.contributions, many) / fastest(3, model.predict, many):.1f}",
            ])  # fmt: skip
    header = [
        "table",
        "kind",
        "correlation",
        "two samplings'",
        "same leading input",
        "time / predict's",
    ]
    publish("contributions", table(header, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parts = {
        "trade-off": trade_off,
        "monotone": monotone,
        "contributions": contributions,
    }
    parser.add_argument("--only", nargs="*", default=list(parts), choices=list(parts))
    parser.add_argument("--write", action="store_true", help="update the docs")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in options.only:
            parts[name](options.folder)


if __name__ == "__main__":
    main()
