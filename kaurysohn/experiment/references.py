"""The models that ours are compared with: a trivial baseline and gradient boosting."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.losses import weighted_quantiles

_MOST_CATEGORIES = 255
# It has no Huber loss, and that is scored by absolute error.
_BOOSTED = dict.fromkeys(("absolute", "huber"), "absolute_error")


def baseline_answers(train: Dataset, rows: int) -> Floats:
    """The training mean, or the quantile that a robust loss asks for; or each class's share."""
    parts = []
    for target, y in zip(train.schema.targets, train.y.T, strict=True):
        if target.classes:
            totals = np.bincount(y.astype(np.int64), train.weights, len(target.classes))
            parts.append(totals / totals.sum())
        elif train.loss.is_robust:
            weights = np.ones(len(y)) if train.weights is None else train.weights
            parts.append(weighted_quantiles(y[:, None], train.loss.quantile, weights))
        else:
            parts.append(np.array([np.average(y, weights=train.weights)]))
    return np.tile(np.concatenate(parts), (rows, 1))


def boosting_answers(train: Dataset, x: Floats, seed: int) -> tuple[Floats, int]:
    """scikit-learn's histogram boosting at its defaults, with our loss and on one thread.

    Also gives its size: one value for each leaf, and one threshold for each split.
    """
    used = ~np.isnan(train.x).all(axis=0)
    symbolic = np.array([0 < len(i.levels or ()) <= _MOST_CATEGORIES for i in train.schema.inputs])
    kind = (
        HistGradientBoostingClassifier if train.schema.classifies else HistGradientBoostingRegressor
    )
    loss, parts, size = train.loss, [], 0
    keys: dict[str, Any] = {} if loss == SQUARED else {"loss": _BOOSTED.get(loss.name, loss.name)}
    keys |= {"quantile": loss.quantile} if loss.name == "quantile" else {}
    with threadpool_limits(1, user_api="openmp"):
        for y in train.y.T:
            booster = kind(categorical_features=symbolic[used], random_state=seed, **keys)
            booster.fit(train.x[:, used], y, sample_weight=train.weights)
            predict = booster.predict_proba if train.schema.classifies else booster.predict
            parts.append(predict(x[:, used]).reshape(len(x), -1))
            size += sum(len(tree.nodes) for each in booster._predictors for tree in each)
    return np.hstack(parts), size
