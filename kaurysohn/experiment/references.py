"""The models that ours are compared with: a trivial baseline and gradient boosting."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED
from kaurysohn.columns.schema import Schema
from kaurysohn.model.uncertainty.protocol import Bounds
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.train.common.losses import weighted_quantiles

_MOST_CATEGORIES = 255
# It has no Huber loss, and that is scored by absolute error.
_BOOSTED = dict.fromkeys(("absolute", "huber"), "absolute_error")


class GivenQuantiles(NamedTuple):
    """`of` gives [levels, rows, targets] from the levels and the rows."""

    of: Callable[[Sequence[float], Floats], Floats]
    highest_level: float = 1.0

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        def bounds(
            answers: Floats, x: Floats, scales: Floats, exposure: Floats | None = None
        ) -> Floats:
            return self.of(levels, x) * (1 if exposure is None else exposure[:, None])

        return bounds


class ReferenceModel(NamedTuple):
    """It answers as a model of ours does."""

    schema: Schema
    rows: int
    predict: Callable[[Floats], Floats]
    parameter_count: int | None = None
    has_state: bool = False
    uncertainty: GivenQuantiles | None = None

    def answers(self, x: Floats, engine: str) -> Floats:
        return self.predict(x) if len(x) else np.zeros((0, self.schema.answer_slices[-1].stop))


def fit_reference(kind: str, train: Dataset, seed: int) -> ReferenceModel:
    """With one class there is nothing to boost."""
    if kind == "baseline" or has_one_class(train):
        model = ReferenceModel(train.schema, len(train), partial(_repeated, _baseline(train)))
        quantiles = GivenQuantiles(partial(_training_quantiles, train.y, train.weights))
        return model._replace(uncertainty=quantiles)
    return ReferenceModel(train.schema, len(train), *_boosting(train, seed))


def has_one_class(train: Dataset) -> bool:
    return any(target.classes and len(target.classes) < 2 for target in train.schema.targets)


def _repeated(answer: Floats, x: Floats) -> Floats:
    return np.tile(answer, (len(x), 1))


def _training_quantiles(
    y: Floats, weights: Floats | None, levels: Sequence[float], x: Floats
) -> Floats:
    weights = np.ones(len(y)) if weights is None else weights
    quantiles = np.quantile(y, levels, axis=0, weights=weights, method="inverted_cdf")
    return np.repeat(quantiles[:, None], len(x), axis=1)


def _baseline(train: Dataset) -> Floats:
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
    return np.concatenate(parts)


def _boosting(train: Dataset, seed: int) -> tuple[Callable[[Floats], Floats], int]:
    """scikit-learn's histogram boosting at its defaults, with our loss and on one thread.

    Also gives its size: one value for each leaf, and one threshold for each split.
    """
    used = np.asarray(~np.isnan(train.x).all(axis=0))
    symbolic = np.array([0 < len(i.levels or ()) <= _MOST_CATEGORIES for i in train.schema.inputs])
    kind = (
        HistGradientBoostingClassifier if train.schema.classifies else HistGradientBoostingRegressor
    )
    loss = train.loss
    keys: dict[str, Any] = {} if loss == SQUARED else {"loss": _BOOSTED.get(loss.name, loss.name)}
    keys |= {"quantile": loss.quantile} if loss.name == "quantile" else {}
    boosters = [
        kind(categorical_features=symbolic[used], random_state=seed, **keys) for _ in train.y.T
    ]
    with threadpool_limits(1, user_api="openmp"):
        for booster, y in zip(boosters, train.y.T, strict=True):
            booster.fit(train.x[:, used], y, sample_weight=train.weights)
    size = sum(len(tree.nodes) for b in boosters for each in b._predictors for tree in each)
    return partial(_boosted, boosters, used), size


def _boosted(boosters: list[Any], used: Mask, x: Floats) -> Floats:
    with threadpool_limits(1, user_api="openmp"):
        each = [getattr(b, "predict_proba", b.predict)(x[:, used]) for b in boosters]
    return np.hstack([answers.reshape(len(x), -1) for answers in each])
