"""The models that ours are compared with: a trivial baseline and gradient boosting."""

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from kaurysohn.columns.dataset import Dataset
from kaurysohn.support.arrays import Floats

_MOST_CATEGORIES = 255


def baseline_answers(train: Dataset, rows: int) -> Floats:
    """The training mean, or the training share of each class."""
    parts = []
    for target, y in zip(train.schema.targets, train.y.T, strict=True):
        if target.classes:
            totals = np.bincount(y.astype(np.int64), train.weights, len(target.classes))
            parts.append(totals / totals.sum())
        else:
            parts.append(np.array([np.average(y, weights=train.weights)]))
    return np.tile(np.concatenate(parts), (rows, 1))


def boosting_answers(train: Dataset, x: Floats, seed: int) -> tuple[Floats, int]:
    """scikit-learn's histogram boosting at its defaults, on one thread as our fits are.

    Also gives its size: one value for each leaf, and one threshold for each split.
    """
    used = ~np.isnan(train.x).all(axis=0)
    symbolic = np.array([0 < len(i.levels or ()) <= _MOST_CATEGORIES for i in train.schema.inputs])
    kind = (
        HistGradientBoostingClassifier if train.schema.classifies else HistGradientBoostingRegressor
    )
    parts, size = [], 0
    with threadpool_limits(1, user_api="openmp"):
        for y in train.y.T:
            booster = kind(categorical_features=symbolic[used], random_state=seed)
            booster.fit(train.x[:, used], y, sample_weight=train.weights)
            predict = booster.predict_proba if train.schema.classifies else booster.predict
            parts.append(predict(x[:, used]).reshape(len(x), -1))
            size += sum(len(tree.nodes) for each in booster._predictors for tree in each)
    return np.hstack(parts), size
