"""Scores of predictions. An undefined score is None.

Every score comes from a `Tally`. Tallies of chunks of rows can be joined, and a table in memory is
one chunk.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import Loss
from kaurysohn.support.arrays import Floats, Ints

REGRESSION = ("rmse", "nrmse", "pearson", "r2", "max_error")
# Their values for each row follow a model's answers, as more columns. The last two need the truth.
DISTRIBUTION = ("crps", "mean_error", "deviation_error")
CLASSIFICATION = ("accuracy", "errors", "log_loss", "auc")
TWO_CLASSES = ("average_precision", "recall", "precision")
HIGHER_IS_BETTER = frozenset({"pearson", "r2", "accuracy", "auc", *TWO_CLASSES})
_LEAST_PROBABILITY = 1e-15
# Joined tallies keep so many distinct probabilities, for one class and for all of a target. More
# are rounded to even steps of the log odds, within these bounds.
_CLASS_RANKS, _TARGET_RANKS, _LOG_ODDS = 2**14, 2**19, 20.0

Scores = dict[str, float | None]


class Tally(NamedTuple):
    """What one target's scores follow from, for rows of this total `weight`.

    means       for quantities, the weighted means of the target, the prediction, the squared error
                and each other loss; for classes, those of a right answer and the log loss, and
                of the second class being true, being answered, and both
    covariance  of the first two of those
    ranges      the least and greatest target of the table, of the scored rows, and of the answers
    mistakes    the number of rows whose likeliest class is wrong
    ranks       for each class [3, any]: its distinct probabilities, ascending, and the weight that
                other rows and its own rows have at each
    worst       the largest error of a quantity. Runs that earlier releases stored have none
    """

    weight: float
    means: Floats
    covariance: Floats
    ranges: Floats
    mistakes: int
    ranks: list[Floats]
    worst: float = math.nan


def metric_names(data: Dataset) -> tuple[str, ...]:
    if not data.schema.classifies:
        return *REGRESSION, *_other_losses(data), *_of_distributions(data)
    are_binary = all(len(target.classes or ()) == 2 for target in data.schema.targets)
    return CLASSIFICATION + TWO_CLASSES * are_binary


def _other_losses(data: Dataset) -> dict[str, Loss]:
    return {loss.metric(): loss for loss in data.losses if loss.name != "squared"}


def _of_distributions(data: Dataset) -> tuple[str, ...]:
    if not data.scores_distributions:
        return ()
    return DISTRIBUTION if data.true_moments else DISTRIBUTION[:1]


def as_loss(metric: str, value: float | None) -> float:
    """The value turned so that lower is better and undefined is worst."""
    return math.inf if value is None else -value if metric in HIGHER_IS_BETTER else value


@np.errstate(all="ignore")
def tally(data: Dataset, rows: Ints, answers: Floats, with_auc: bool = True) -> list[Tally]:
    """One for each target. A row with no weight or a blank target does not count."""
    all_weights = np.ones(len(data)) if data.weights is None else data.weights
    tallies = []
    for y, columns in zip(data.y.T, data.schema.answer_slices, strict=True):
        is_counted = (all_weights > 0) & ~np.isnan(y)
        scored = rows[is_counted[rows]]
        actual, weights = y[scored], all_weights[scored]
        predicted = answers[is_counted[rows], columns]
        mistakes, ranks, worst = 0, [], 0.0
        if data.schema.classifies:
            is_right = predicted.argmax(axis=1) == actual
            given = predicted[np.arange(len(actual)), actual.astype(np.int64)]
            measures = [is_right, -np.log(given.clip(_LEAST_PROBABILITY))]
            is_second, says_second = actual == 1, predicted.argmax(axis=1) == 1
            measures += [is_second, says_second, is_second & says_second]
            mistakes = int((~is_right).sum())
            for label, probabilities in enumerate(predicted.T if with_auc else ()):
                is_positive = actual == label
                ranks.append(_ranks(probabilities, weights * ~is_positive, weights * is_positive))
        else:
            predicted = predicted[:, 0]
            worst = float(np.abs(actual - predicted).max(initial=0))
            measures = [actual, predicted, (actual - predicted) ** 2]
            measures += [_losses(loss, actual, predicted) for loss in _other_losses(data).values()]
            if data.scores_distributions:
                targets = len(data.schema.targets)
                measures += list(answers[is_counted[rows], columns.start + targets :: targets].T)
        ranges = [
            (values.min(initial=np.inf), values.max(initial=-np.inf))
            for values in (y[is_counted], actual, predicted)
        ]
        moments = _moments(np.array(measures), weights)
        tallies.append(Tally(weights.sum(), *moments, np.array(ranges), mistakes, ranks, worst))
    return tallies


def _losses(loss: Loss, actual: Floats, predicted: Floats) -> Floats:
    """A deviance is NaN or infinite unless the prediction is above zero."""
    errors = actual - predicted
    if loss.is_robust:
        return errors * (loss.quantile - (errors < 0)) if loss.name == "quantile" else abs(errors)
    ratios = actual / np.where(predicted > 0, predicted, np.nan)
    if loss.name == "gamma":
        return 2 * (ratios - np.log(ratios) - 1).clip(0)
    return np.asarray(2 * (scipy.special.xlogy(actual, ratios) - errors).clip(0))


def _moments(measures: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The means of [measures, rows], and the covariance of the first two."""
    total = weights.sum() or 1.0
    means = (measures * weights).sum(axis=1) / total
    deviations = measures[:2] - means[:2, None]
    return means, (deviations[:, None] * deviations * weights).sum(axis=2) / total


def _ranks(probabilities: Floats, *weights: Floats) -> Floats:
    distinct, places = np.unique(probabilities, return_inverse=True)
    return np.array([distinct, *(np.bincount(places, side) for side in weights)])


def joined(*chunks: list[Tally]) -> list[Tally]:
    """Their size is bounded, however many rows they have. So AUC may count near rows as ties."""
    return [_joined(tallies) for tallies in zip(*chunks, strict=True)]


@np.errstate(all="ignore")
def _joined(tallies: Sequence[Tally]) -> Tally:
    weights, means, covariances, ranges, mistakes, ranks, worsts = zip(*tallies, strict=True)
    mean, between = _moments(np.transpose(means), np.array(weights))
    within = np.tensordot(weights, covariances, 1) / (sum(weights) or 1.0)
    whole_ranges = np.column_stack([np.min(ranges, axis=0)[:, 0], np.max(ranges, axis=0)[:, 1]])
    # A later chunk can have a class that is new.
    by_class = [np.hstack(each) for each in zip_longest(*ranks, fillvalue=np.zeros((3, 0)))]
    most = min(_CLASS_RANKS, _TARGET_RANKS // max(len(by_class), 1))
    bounded = [_bounded(_ranks(*each), most) for each in by_class]
    covariance, worst = within + between, float(np.max(worsts))
    return Tally(sum(weights), mean, covariance, whole_ranges, sum(mistakes), bounded, worst)


def _bounded(ranks: Floats, most: int) -> Floats:
    if ranks.shape[1] <= most:
        return ranks
    step = 2 * _LOG_ODDS / most
    log_odds = scipy.special.logit(ranks[0].clip(0, 1)).clip(-_LOG_ODDS, _LOG_ODDS)
    return _ranks(scipy.special.expit((log_odds / step).round() * step), *ranks[1:])


@np.errstate(all="ignore")
def target_scores(data: Dataset, tallies: Iterable[Tally]) -> list[Scores]:
    """Each target's. `data` has the schema and the losses that were tallied."""
    each = []
    for one in tallies:
        values = _class_scores(one) if data.schema.classifies else _quantity_scores(one)
        defined = [float(v) if one.weight and math.isfinite(v) else None for v in values]
        scores = dict(zip(metric_names(data), defined, strict=False))
        for name in DISTRIBUTION[1:]:
            if mean_square := scores.get(name):
                scores[name] = math.sqrt(mean_square)
        each.append(scores)
    return each


def _quantity_scores(tally: Tally) -> list[float]:
    """nRMSE divides by the target's range over all rows that count, as the paper does."""
    _, _, squared_error, *losses = tally.means
    rmse, spans = np.sqrt(squared_error), np.diff(tally.ranges)[:, 0]
    # Rounding leaves a constant with a tiny variance.
    deviations = np.where(spans[1:] > 0, np.sqrt(np.diag(tally.covariance)), np.nan)
    pearson = np.clip(tally.covariance[0, 1] / deviations[0] / deviations[1], -1, 1)
    return [rmse, rmse / spans[0], pearson, 1 - (rmse / deviations[0]) ** 2, tally.worst, *losses]


def _class_scores(tally: Tally) -> list[float]:
    """AUC is one class against the rest, averaged over the classes that are present."""
    areas = [
        (positives * (others.cumsum() - others / 2)).sum() / (positives.sum() * others.sum())
        for _, others, positives in (tally.ranks[1:] if len(tally.ranks) == 2 else tally.ranks)
        if positives.any() and others.any()
    ]
    auc = sum(areas) / len(areas) if areas else np.nan
    accuracy, log_loss, positives, answered, hits = tally.means
    of_second = [_average_precision(tally), hits / positives, hits / answered]
    return [accuracy, tally.mistakes, log_loss, auc, *of_second]


def _average_precision(tally: Tally) -> float:
    """The mean of the precision at each row of the second class, were it the last one answered."""
    if len(tally.ranks) != 2:
        return np.nan
    _, others, positives = tally.ranks[1][:, ::-1]
    precisions = positives.cumsum() / (positives + others).cumsum()
    return (positives * precisions).sum() / positives.sum()


def score(data: Dataset, rows: Ints, answers: Floats) -> Scores:
    return combine(target_scores(data, tally(data, rows, answers)))


def combine(each: Sequence[Scores], skip_undefined: bool = False) -> Scores:
    """The mean of several targets' or folds' scores. Errors are added up, and the largest stays."""
    combined: Scores = {}
    for name in each[0]:
        values = [value for scores in each if (value := scores[name]) is not None]
        is_defined = values and (skip_undefined or len(values) == len(each))
        divisor = 1 if name == "errors" else len(values)
        if not is_defined:
            combined[name] = None
        else:
            combined[name] = max(values) if name == "max_error" else sum(values) / divisor
    return combined
