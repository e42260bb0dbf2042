"""Fitting a rival, which is any estimator with `fit` and `predict`, on the same rows as ours."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

from kaurysohn.columns.dataset import Dataset
from kaurysohn.errors import FitError, InputError
from kaurysohn.experiment import preparation
from kaurysohn.experiment.references import (
    GivenQuantiles,
    ReferenceModel,
    fit_reference,
    has_one_class,
)
from kaurysohn.experiment.rival_classes import Rival, library_of
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread


def check_rival(rival: Rival, data: Dataset) -> None:
    if not hasattr(rival.estimator, "__sklearn_tags__"):
        return
    task = get_tags(rival.estimator).estimator_type
    if task not in (None, "regressor", "classifier"):
        raise InputError(
            f"{rival.class_name} predicts no target. Name a regressor or a classifier."
        )
    if data.schema.classifies and task == "regressor":
        raise InputError(
            f"{rival.class_name} predicts quantities, and the target holds classes. Name a "
            "classifier, or set data.task to regression."
        )
    if not data.schema.classifies and task == "classifier":
        raise InputError(
            f"{rival.class_name} predicts classes, and the target is a quantity. Name a "
            "regressor, or set data.task to classification."
        )


def describe_rival(rival: Rival, data: Dataset) -> str:
    """What it is given, for the report."""
    sentences = [preparation.describe(rival.estimator, data.schema)]
    is_weighted = data.weights is not None or data.exposure is not None
    if is_weighted and not has_fit_parameter(rival.estimator, "sample_weight"):
        sentences.append("It takes no weights, so all its training rows count alike.")
    if data.schema.classifies and not hasattr(rival.estimator, "predict_proba"):
        sentences.append("It gives no probabilities, so each of its answers counts as certain.")
    if len(data.schema.targets) > 1:
        sentences.append("It is fitted to each target by itrival.")
    return " ".join(sentences)


def fit_rival(rival: Rival, train: Dataset, seed: int) -> ReferenceModel:
    if has_one_class(train):
        return fit_reference("baseline", train, seed)
    fitted = _guarded(rival, _fit_targets, rival, train, seed)
    size = sum(getattr(each.estimator, "n_parameters_", 0) for each in fitted)
    predict = partial(_guarded, rival, _answers, fitted)
    model = ReferenceModel(train.schema, len(train), predict, int(size) or None)
    if not hasattr(rival.estimator, "predict_quantiles"):
        return model
    return model._replace(uncertainty=GivenQuantiles(partial(_guarded, rival, _quantiles, fitted)))


def _guarded(rival: Rival, work: Callable[..., Any], *arguments: Any) -> Any:
    """With one thread, its time compares with ours and its results do not vary."""
    try:
        with one_blas_thread(), threadpool_limits(1, user_api="openmp"):
            return work(*arguments)
    except Exception as error:
        raise FitError(f"{rival.class_name} raised {type(error).__name__}: {error}") from error


@dataclass(frozen=True)
class _Fitted:
    """For one target, which the estimator saw less its `centre` and over its `scale`."""

    estimator: Any
    prepare: Callable[[Floats], Any]
    classes: int
    centre: float
    scale: float


def _fit_targets(rival: Rival, train: Dataset, seed: int) -> list[_Fitted]:
    prepare = preparation.learned(rival.estimator, train)
    inputs, fitted = prepare(train.x), []
    optional = {"sample_weight": train.weights, "groups": train.groups}
    keys = {
        name: values
        for name, values in optional.items()
        if values is not None and has_fit_parameter(rival.estimator, name)
    }
    for target, y in zip(train.schema.targets, train.y.T, strict=True):
        estimator = _seeded(clone(rival.estimator, safe=False), seed)
        preparation.declare_levels(estimator, train.schema)
        centre, scale = 0.0, 1.0
        if preparation.scales_target(estimator, train.schema):
            centre, scale = y.mean(), y.std() or 1.0
        labels = y.astype(np.int64) if target.classes else (y - centre) / scale
        estimator.fit(inputs, labels, **keys)
        fitted.append(_Fitted(estimator, prepare, len(target.classes or ()), centre, scale))
    return fitted


def _seeded(estimator: Any, seed: int) -> Any:
    """Every seed that was left open gets that of the fold, also within a pipeline."""
    if not hasattr(estimator, "get_params"):
        if getattr(estimator, "random_state", 0) is None:
            estimator.random_state = seed
        return estimator
    given = estimator.get_params()
    # CatBoost lists only the arguments that were set.
    if library_of(type(estimator)) == "catboost" and "random_seed" not in given:
        given.setdefault("random_state", None)
    seeds = [key for key in given if key.rpartition("__")[2] == "random_state"]
    return estimator.set_params(**{key: seed for key in seeds if given[key] is None})


def _answers(fitted: list[_Fitted], x: Floats) -> Floats:
    inputs, columns = fitted[0].prepare(x), []
    for each in fitted:
        if not each.classes:
            values = np.reshape(each.estimator.predict(inputs), (len(x), 1))
            columns.append(values * each.scale + each.centre)
        elif hasattr(each.estimator, "predict_proba"):
            columns.append(np.reshape(each.estimator.predict_proba(inputs), (len(x), each.classes)))
        else:
            labels = np.reshape(each.estimator.predict(inputs), (len(x), 1))
            columns.append(labels == np.arange(each.classes))
    answers = np.hstack(columns).astype(float)
    if not np.isfinite(answers).all():
        raise ValueError("some of its predictions are blank or infinite.")
    return answers


def _quantiles(fitted: list[_Fitted], levels: list[float], x: Floats) -> Floats:
    inputs = fitted[0].prepare(x)
    by_target = [each.estimator.predict_quantiles(inputs, levels) for each in fitted]
    return np.transpose(by_target)
