"""The two 95% intervals, as half-widths, and the verdict against a published figure."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.special import stdtrit

from kaurysohn.experiment.config import Figure
from kaurysohn.model.metrics import as_loss

# An interval over this many times the published one overlaps it too easily to show agreement.
_WIDEST = 3


def _t_interval(values: Sequence[float], variance_factor: float) -> float:
    spread = float(np.std(values, ddof=1)) * math.sqrt(variance_factor)
    return float(stdtrit(len(values) - 1, 0.975)) * spread


def run_to_run(runs: Sequence[float]) -> float | None:
    """Student's t over whole executions: how far the mean would move with other seeds."""
    return _t_interval(runs, 1 / len(runs)) if len(runs) > 1 else None


def corrected(folds: Sequence[float], test_to_train: float) -> float | None:
    """Nadeau and Bengio's interval over all folds of all repeats: how it would move with new data.

    Folds share training rows, so the variance of their mean is widened by `test_to_train`.
    """
    return _t_interval(folds, 1 / len(folds) + test_to_train) if len(folds) > 1 else None


def fold_values(folds: Sequence[dict[str, Any]], metric: str, pooled: bool = True) -> list[Any]:
    """Each fold's score on the scale of a whole repeat: a count of errors is scaled up."""
    rows = sum(fold["test_rows"] for fold in folds if fold["repeat"] == 1)
    values = [fold["metrics"][metric] for fold in folds]
    if metric != "errors" or None in values:
        return values
    if not pooled:
        return [value * sum(fold["repeat"] == 1 for fold in folds) for value in values]
    return [value * rows / fold["test_rows"] for value, fold in zip(values, folds, strict=True)]


def over_folds(folds: Sequence[dict[str, Any]], values: Sequence[Any]) -> float | None:
    """The corrected interval of one value for each of the results' `folds` that has one."""
    tested, trained = (sum(fold[key] for fold in folds) for key in ("test_rows", "training_rows"))
    return corrected([value for value in values if value is not None], tested / trained)


def pseudo_values(whole: float, without_each: Sequence[float | None]) -> list[float | None]:
    """The jackknife's stand-ins for the folds' own scores, from the pooled score less each fold."""
    count = len(without_each)
    return [None if rest is None else count * whole - (count - 1) * rest for rest in without_each]


def verdict(metric: str, mean: float | None, ci95: float | None, figure: Figure) -> str:
    """A figure with no interval is as exact as its last digit, which may be rounded or cut."""
    if mean is None:
        return "worse"
    gap, half_width = abs(Decimal(repr(mean)) - figure.mean), Decimal(repr(ci95 or 0.0))
    is_better = as_loss(metric, mean) < as_loss(metric, float(figure.mean))
    digit = Decimal(1).scaleb(int(figure.mean.as_tuple().exponent))
    theirs = digit / 2 if figure.ci95 is None else Decimal(repr(figure.ci95))
    if gap <= theirs + half_width and half_width > _WIDEST * max(theirs, digit / 2):
        return "unclear"
    reach = theirs + half_width if figure.ci95 is not None else digit if is_better else theirs
    return "consistent" if gap <= reach else "better" if is_better else "worse"
