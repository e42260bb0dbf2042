"""Scores of predictions. An undefined score is None."""

import math
from collections.abc import Sequence

import numpy as np
import sklearn
from sklearn import metrics

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import Loss
from kaurysohn.support.arrays import Floats, Ints

REGRESSION = ("rmse", "nrmse", "pearson", "r2")
CLASSIFICATION = ("accuracy", "errors", "log_loss", "auc")
HIGHER_IS_BETTER = frozenset({"pearson", "r2", "accuracy", "auc"})

Scores = dict[str, float | None]


def metric_names(data: Dataset) -> tuple[str, ...]:
    return CLASSIFICATION if data.schema.classifies else (*REGRESSION, *loss_metrics(data))


def loss_metrics(data: Dataset) -> dict[str, Loss]:
    return {loss.metric: loss for loss in data.losses if loss.name != "squared"}


def as_loss(metric: str, value: float | None) -> float:
    """The value turned so that lower is better and undefined is worst."""
    return math.inf if value is None else -value if metric in HIGHER_IS_BETTER else value


def score(data: Dataset, rows: Ints, answers: Floats) -> Scores:
    return combine(score_targets(data, rows, answers))


def combine(each: list[Scores]) -> Scores:
    """The mean of several targets' scores; errors are added up."""
    combined: Scores = {}
    for name in each[0]:
        values = [value for scores in each if (value := scores[name]) is not None]
        divisor = 1 if name == "errors" else len(each)
        combined[name] = sum(values) / divisor if len(values) == len(each) else None
    return combined


def score_folds(data: Dataset, folds: Sequence[tuple[Ints, Floats]], pooled: bool) -> list[Scores]:
    """Each target's scores, from each fold's rows and answers.

    Unless `pooled`, they are means over the folds that have them, so that telling one fold from
    another earns nothing.
    """
    if pooled:
        rows, answers = map(np.concatenate, zip(*folds, strict=True))
        order = np.argsort(rows)
        return score_targets(data, rows[order], answers[order])
    by_target = zip(*(score_targets(data, *fold) for fold in folds), strict=True)
    return list(map(over_folds, by_target))


def over_folds(folds: Sequence[Scores]) -> Scores:
    return {name: _over_folds(name, folds) for name in folds[0]}


def _over_folds(name: str, folds: Sequence[Scores]) -> float | None:
    values = [value for fold in folds if (value := fold[name]) is not None]
    return sum(values) / (1 if name == "errors" else len(values)) if values else None


def score_targets(data: Dataset, rows: Ints, answers: Floats) -> list[Scores]:
    weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
    each: list[Scores] = []
    losses = loss_metrics(data)
    for y, part in zip(data.y.T, data.schema.answer_slices, strict=True):
        counted = (weights > 0) & ~np.isnan(y[rows])
        actual, predicted = y[rows][counted], answers[counted, part]
        if not counted.any():
            each.append(dict.fromkeys(metric_names(data)))
        elif data.schema.classifies:
            each.append(_classification(actual.astype(np.int64), predicted, weights[counted]))
        else:
            seen = y if data.weights is None else y[data.weights > 0]
            span = float(np.nanmax(seen) - np.nanmin(seen))
            given = (predicted[:, 0], weights[counted])
            more = {key: mean_loss(loss, actual, *given) for key, loss in losses.items()}
            each.append(_regression(actual, *given, span) | more)
    return each


def _regression(actual: Floats, predicted: Floats, weights: Floats, span: float) -> Scores:
    """nRMSE divides by the target's range over all rows that count, as the paper does."""
    rmse = math.sqrt(np.average((actual - predicted) ** 2, weights=weights))
    scores: Scores = {"rmse": rmse, "nrmse": rmse / span if span else None}
    if np.ptp(actual) == 0:
        return scores | {"pearson": None, "r2": None}
    moments = np.cov(actual, predicted, aweights=weights, ddof=0)
    (variance, covariance), (_, their_variance) = moments
    spreads = math.sqrt(variance) * math.sqrt(their_variance)
    pearson = float(np.clip(covariance / spreads, -1, 1)) if np.ptp(predicted) and spreads else None
    return scores | {"pearson": pearson, "r2": float(1 - rmse**2 / variance) if variance else None}


def mean_loss(loss: Loss, actual: Floats, predicted: Floats, weights: Floats) -> float | None:
    """A deviance is undefined unless every prediction is above zero."""
    if loss.name == "quantile":
        pinball = metrics.mean_pinball_loss
        return float(pinball(actual, predicted, sample_weight=weights, alpha=loss.quantile))
    if not loss.is_log:
        return float(metrics.mean_absolute_error(actual, predicted, sample_weight=weights))
    if predicted.min() <= 0 or actual.min() < 0 or (loss.name == "gamma" and not actual.all()):
        return None
    power = 2 if loss.name == "gamma" else 1
    return float(
        metrics.mean_tweedie_deviance(actual, predicted, sample_weight=weights, power=power)
    )


def _classification(actual: Ints, probabilities: Floats, weights: Floats) -> Scores:
    """AUC is one class against the rest, averaged over the classes that are present."""
    right = probabilities.argmax(axis=1) == actual
    given = np.maximum(probabilities[np.arange(len(actual)), actual], 1e-15)
    present = np.unique(actual)
    scored = present[-1:] if probabilities.shape[1] == 2 else present
    with sklearn.config_context(skip_parameter_validation=True, assume_finite=True):
        areas = [
            metrics.roc_auc_score(actual == label, probabilities[:, label], sample_weight=weights)
            for label in (scored if len(present) > 1 else ())
        ]
    return {
        "accuracy": float(np.average(right, weights=weights)),
        "errors": float((~right).sum()),
        "log_loss": float(np.average(-np.log(given), weights=weights)),
        "auc": float(np.mean(areas)) if areas else None,
    }
