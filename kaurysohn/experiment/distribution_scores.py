"""Scores of a predicted distribution, row by row.

`crps` is the continuous ranked probability score: twice the pinball loss, averaged over the levels.
For a model that gives one value and no distribution, it is the absolute error.
"""

from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.support.arrays import Floats, Ints

# The middles of equal steps. For a bell curve they give the CRPS to within 0.1%.
LEVELS = (np.arange(50) + 0.5) / 50


def quantiles_of(model: Any, answers: Floats, x: Floats, exposure: Floats | None) -> Floats:
    """[levels, rows, targets]. A level beyond what few held-out rows support is moved inwards."""
    if model.uncertainty is None:
        totals = answers if exposure is None else answers * exposure[:, None]
        return np.broadcast_to(totals, (len(LEVELS), *totals.shape))
    highest = model.uncertainty.highest_level - 1e-9
    quantiles = model.uncertainty.quantiles(LEVELS.clip(1 - highest, highest).tolist())
    return np.asarray(quantiles(answers, x, np.ones((len(x), 1)), exposure))


def crps(quantiles: Floats, actual: Floats) -> Floats:
    """[rows, targets]"""
    errors = actual - quantiles
    pinball = errors * (LEVELS[:, None, None] - (errors < 0))
    return np.asarray(2 * pinball.mean(axis=0))


def row_scores(model: Any, answers: Floats, data: Dataset, rows: Ints, step: int) -> Floats:
    """[rows, metrics * targets] in the order of `metrics.DISTRIBUTION`, `step` rows at a time.

    The errors of the mean and of the deviation are squared, as shares of the truth's range here.
    """
    scores, moments = [], []
    for start in range(0, len(rows) or 1, step):
        batch, given = rows[start : start + step], answers[start : start + step]
        exposure = None if data.exposure is None else data.exposure[batch]
        quantiles = quantiles_of(model, given, data.x_for(model.schema, batch), exposure)
        scores.append(crps(quantiles, data.y[batch]))
        if data.true_moments:
            moments.append([quantiles.mean(axis=0), quantiles.std(axis=0)])
    if data.true_moments is None:
        return np.vstack(scores)
    pairs = zip(np.concatenate(moments, axis=1), data.true_moments(data.x[rows]), strict=True)
    with np.errstate(all="ignore"):
        errors = [(found - true[:, None]) / np.ptp(true) for found, true in pairs]
    return np.hstack([np.vstack(scores), *np.square(errors)])
