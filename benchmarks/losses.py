"""The losses against LightGBM's same objectives, and intervals against its conformalised quantiles.

It takes the folder of tables that tabular.py takes.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import publish, table
from peers import lightgbm_huber, lightgbm_stopped, ours
from sklearn import metrics
from tabular import folds_of, read
from threadpoolctl import threadpool_limits

REAL = ("insurance", "abalone", "bike_sharing_hour", "california_housing")
QUANTILE, LEVEL = 0.9, 0.9
# Our keys, LightGBM's, and the score.
LOSSES: dict[str, tuple[dict[str, Any], dict[str, Any], Any]] = {
    "absolute": ({}, {"objective": "l1"}, metrics.mean_absolute_error),
    "huber": ({}, {}, metrics.mean_absolute_error),
    "poisson": ({}, {"objective": "poisson"}, metrics.mean_poisson_deviance),
    "gamma": ({}, {"objective": "gamma"}, metrics.mean_gamma_deviance),
    "quantile": (
        {"quantile": QUANTILE},
        {"objective": "quantile", "alpha": QUANTILE},
        lambda y, predicted: metrics.mean_pinball_loss(y, predicted, alpha=QUANTILE),
    ),
}
Cases = dict[str, tuple[pd.DataFrame, Any]]


def made_cases() -> Cases:
    rng = np.random.default_rng(2026)
    x = pd.DataFrame(rng.random((10_000, 8)), columns=[*"abcdefgh"])
    a, b, c, d, e = x.to_numpy().T[:5]
    score, noise = 2 * a * b + np.sin(5 * c) + 0.7 * (d > 0.6), rng.normal(size=len(x))
    outliers = (rng.random(len(x)) < 0.05) * rng.normal(0, 30, len(x))
    return {
        "rare counts": (x, rng.poisson(np.exp(score - 3)).astype(float)),
        "skewed amounts": (x, rng.gamma(2, 50 * np.exp(1.3 * score))),
        "outliers": (x, score + 0.2 * noise + outliers),
        "uneven noise": (x, score + (0.05 + e**2) * noise),
    }


def _ratio(name: str, x: pd.DataFrame, y: Any) -> str:
    if (name == "poisson" and y.min() < 0) or (name == "gamma" and y.min() <= 0):
        return ""
    keys, theirs, score = LOSSES[name]
    losses = []
    for train, test in folds_of(x, 0):
        given = x.iloc[train], y[train], False
        peer = lightgbm_huber(*given[:2]) if name == "huber" else lightgbm_stopped(*given, **theirs)
        models = ours(*given, loss=name, **keys), peer
        losses.append([score(y[test], model.predict(x.iloc[test])) for model in models])
    return f"{np.divide(*np.mean(losses, axis=0)):.3f}"


def losses(cases: Cases) -> None:
    rows = [[table, *(_ratio(name, *case) for name in LOSSES)] for table, case in cases.items()]
    publish("other-losses", table(["table", *LOSSES], rows))


def conformalised_quantiles(x: pd.DataFrame, y: Any, new: pd.DataFrame) -> Any:
    """Romano, Patterson and Candès: two quantile models, widened to hold a fifth kept aside."""
    aside, rest = np.split(np.random.default_rng(1).permutation(len(y)), [len(y) // 5])
    models = [
        lightgbm_stopped(x.iloc[rest], y[rest], False, objective="quantile", alpha=share)
        for share in ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
    ]
    low, high = (model.predict(x.iloc[aside]) for model in models)
    misses = np.sort(np.maximum(low - y[aside], y[aside] - high))
    margin = misses[int(np.ceil((len(aside) + 1) * LEVEL)) - 1]
    return models[0].predict(new) - margin, models[1].predict(new) + margin


def _interval_score(y: Any, lower: Any, upper: Any) -> float:
    """Winkler's: the width, plus a price for each miss."""
    return float(np.mean(upper - lower + 2 / (1 - LEVEL) * np.abs(y - y.clip(lower, upper))))


def intervals(cases: Cases) -> None:
    rows = []
    for name, (x, y) in cases.items():
        parts = []
        for train, test in folds_of(x, 0):
            model, new = ours(x.iloc[train], y[train], False), x.iloc[test]
            theirs = conformalised_quantiles(x.iloc[train], y[train], new)
            parts.append(
                [y[test], model.predict(new), *model.predict_interval(new, LEVEL), *theirs]
            )
        actual, predicted, lower, upper, *theirs = np.hstack(parts)
        held = ((lower <= actual) & (actual <= upper))[np.argsort(predicted)]
        worst = min(tenth.mean() for tenth in np.array_split(held, 10))
        ratio = _interval_score(actual, lower, upper) / _interval_score(actual, *theirs)
        rows.append([name, f"{held.mean():.1%}", f"{worst:.1%}", f"{ratio:.3f}"])
    header = ["table", "holds", "in its worst tenth", "interval score / LightGBM's"]
    publish("intervals", table(header, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parts = {"losses": losses, "intervals": intervals}
    parser.add_argument("--only", nargs="*", default=list(parts), choices=list(parts))
    parser.add_argument("--write", action="store_true", help="update the docs")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = {name: read(options.folder / f"{name}.csv")[:2] for name in REAL} | made_cases()
    with threadpool_limits(1):
        for name in options.only:
            parts[name](cases)


if __name__ == "__main__":
    main()
