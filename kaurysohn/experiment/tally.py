"""The scores of `metrics`, added up part by part, for rows that are never held at once."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from kaurysohn.columns.dataset import Dataset
from kaurysohn.experiment.metrics import Scores, loss_metrics, mean_loss, metric_names
from kaurysohn.support.arrays import Floats, Ints

# AUC is taken from a histogram of the log odds, within these bounds. Rows in one bin count as ties.
_BINS, _ALL_BINS, _LOG_ODDS = 2**14, 2**19, 20.0


class Tally(NamedTuple):
    """`sums` is [targets, any], and `ranks` is [answers, others and members, bins].

    `highs` is [targets, 6]: the greatest target of all rows, the greatest target and prediction of
    those that are scored, and then the same of their negatives.
    """

    rows: Ints
    sums: Floats
    highs: Floats
    ranks: Floats

    @classmethod
    def of(cls, data: Dataset, rows: Ints, answers: Floats, centre: Floats) -> "Tally":
        """`centre` is near the targets' means, and the same for all parts. It keeps sums exact.

        A class that is past the answers has had the probability zero.
        """
        weights = np.ones(len(data)) if data.weights is None else data.weights
        counted = weights[rows] > 0
        every, y, answers = data.y[weights > 0], data.y[rows[counted]], answers[counted]
        weights, sums, highs = weights[rows[counted]], [], []
        ranks: list[Floats] = [np.zeros((0, 2, 0))]
        for index, part in enumerate(data.schema.answer_slices):
            actual, given = y[:, index], answers[:, part]
            signed = [sign * each for sign in (1, -1) for each in (every[:, index], actual, given)]
            highs.append([each.max(initial=-np.inf) for each in signed])
            if data.schema.classifies:
                sums.append(_class_sums(actual.astype(np.int64), given, weights))
                ranks.append(
                    _ranks(actual, given, weights, min(_BINS, _ALL_BINS // answers.shape[1]))
                )
            else:
                sums.append(_quantity_sums(data, actual, given[:, 0], weights, centre[index]))
        return cls(
            np.array(len(rows)), np.array(sums), np.array(highs), np.concatenate(ranks[1:] or ranks)
        )

    def joined(self, other: "Tally") -> "Tally":
        highs = np.maximum(self.highs, other.highs)
        return Tally(
            self.rows + other.rows, self.sums + other.sums, highs, self.ranks + other.ranks
        )

    def scores(self, data: Dataset) -> list[Scores]:
        """Each target's. `data` has the schema and the losses that were tallied."""
        each = []
        for sums, highs, part in zip(self.sums, self.highs, data.schema.answer_slices, strict=True):
            if not sums[0]:
                values: list[float] = [np.nan] * len(metric_names(data))
            elif data.schema.classifies:
                values = [sums[1] / sums[0], sums[2], sums[3] / sums[0], _area(self.ranks[part])]
            else:
                values = _regression(sums[1:] / sums[0], highs[:3] + highs[3:])
            pairs = zip(metric_names(data), values, strict=True)
            each.append({name: None if np.isnan(value) else float(value) for name, value in pairs})
        return each


def _quantity_sums(
    data: Dataset, actual: Floats, predicted: Floats, weights: Floats, centre: float
) -> list[float]:
    a, p, total = actual - centre, predicted - centre, weights.sum()
    moments = [
        (weights * term).sum() for term in (a, p, a * a, p * p, a * p, (actual - predicted) ** 2)
    ]
    means = [
        mean_loss(loss, actual, predicted, weights) if total else 0
        for loss in loss_metrics(data).values()
    ]
    return [total, *moments, *(np.nan if mean is None else mean * total for mean in means)]


def _regression(means: Floats, spans: Floats) -> list[float]:
    a, p, aa, pp, ap, squared, *losses = means
    spans = np.where(spans > 0, spans, np.nan)
    # Adding zero times a span leaves a score undefined where that is.
    variance, their_variance = aa - a * a + 0 * spans[1], pp - p * p + 0 * spans[2]
    with np.errstate(all="ignore"):
        pearson = np.clip((ap - a * p) / np.sqrt(variance) / np.sqrt(their_variance), -1, 1)
        return [squared**0.5, squared**0.5 / spans[0], pearson, 1 - squared / variance, *losses]


def _class_sums(actual: Ints, shares: Floats, weights: Floats) -> list[float]:
    right, known = shares.argmax(axis=1) == actual, actual < shares.shape[1]
    given = shares[np.arange(len(actual)), actual * known] * known
    losses = -np.log(np.maximum(given, 1e-15))
    return [weights.sum(), weights[right].sum(), (~right).sum(), (weights * losses).sum()]


def _ranks(actual: Floats, shares: Floats, weights: Floats, bins: int) -> Floats:
    places = (logit(shares.clip(0, 1)).clip(-_LOG_ODDS, _LOG_ODDS) / _LOG_ODDS + 1) / 2 * (bins - 1)
    each = [
        np.bincount(column.astype(np.int64) + bins * (actual == label), weights, 2 * bins)
        for label, column in enumerate(places.T)
    ]
    return np.reshape(each, (-1, 2, bins)).astype(float)


def _area(ranks: Floats) -> float:
    present = [pair for pair in ranks if pair[0].any() and pair[1].any()]
    areas = [
        (members * (others.cumsum() - others / 2)).sum() / (members.sum() * others.sum())
        for others, members in (present[-1:] if len(ranks) == 2 else present)
    ]
    return float(np.mean(areas)) if areas else np.nan
