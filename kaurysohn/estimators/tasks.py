"""The regressor, the classifier, and loading either from a model file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from kaurysohn.columns.schema import Target
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators.base import BaseTree
from kaurysohn.estimators.common import by_target, interval_ends
from kaurysohn.estimators.dynamic import UrysohnDynamicRegressor
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.file.reader import load_model
from kaurysohn.model.model import Model
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


class UrysohnTreeRegressor(RegressorMixin, BaseTree):
    """A Kolmogorov-Arnold model of one or more quantities. It needs no argument.

    The arguments from `kind` to `solver` are a config's model keys; `solver` is "newton",
    "descent", or a dict with a "name" and options. `monotonic_cst` is as in scikit-learn, as is
    the classifier's `class_weight`. `loss` is "squared", "absolute", "huber", "poisson", "gamma"
    or "quantile", and the last takes a `quantile` between 0 and 1.
    `symbolic`, `numeric` and `ignore` list columns, by name or by number from 0, whose inferred
    type is to be overridden. `engine` is "auto", "numba" or "numpy", and `n_jobs` the threads.
    """

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """The first call is `fit`, and fixes nodes and levels. Each later one makes one pass."""
        step = self._continue if self.__sklearn_is_fitted__() else self._fit
        return step(X, y, sample_weight, None)

    def predict(self, X: Any) -> Floats:
        """[rows], or [rows, targets] if there are several."""
        return by_target(self._answers(X)[0])

    def predict_interval(self, X: Any, level: float = 0.9) -> tuple[Floats, Floats]:
        """Lower and upper ends that held about this share of the held-out training rows."""
        return interval_ends(self._fitted_model().interval(level), *self._answers(X))

    def _read_targets(
        self, y: Any, names: list[str], known: Any
    ) -> tuple[tuple[Target, ...], Floats]:
        try:
            values = y.astype(float)
        except ValueError as error:
            raise InputError(
                f"y must be numbers ({error}). For labels, use the classifier."
            ) from None
        if not (np.abs(values) <= limits.MAGNITUDE).all():
            raise InputError(f"y is infinite or too large, past {limits.MAGNITUDE:g}. Rescale it.")
        return tuple(map(Target, names)), values


class UrysohnTreeClassifier(ClassifierMixin, BaseTree):
    """A Kolmogorov-Arnold model of one or more labels. Its arguments are the regressor's."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """As the regressor's. Give `classes` in the first call, if its rows may lack some."""
        if classes is not None:
            classes = list(map(np.unique, classes if np.ndim(classes[0]) else [classes]))
        if not self.__sklearn_is_fitted__():
            return self._fit(X, y, sample_weight, classes)
        if classes is not None and list(map(set, classes)) != list(map(set, self._classes)):
            raise InputError(
                "`classes` is not the same as in the first call. Call fit to start anew."
            )
        return self._continue(X, y, sample_weight, self._classes)

    def predict_proba(self, X: Any) -> Floats | list[Floats]:
        """[rows, classes], or a list of these if there are several targets."""
        each = self._probabilities(X)
        return each[0] if len(each) == 1 else each

    def predict(self, X: Any) -> NDArray[Any]:
        pairs = zip(self._probabilities(X), self._classes, strict=True)
        labels = [classes[shares.argmax(axis=1)] for shares, classes in pairs]
        return np.asarray(labels[0]) if len(labels) == 1 else np.column_stack(labels)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_model_file" in state:
            pairs = zip(self._model.schema.targets, self._classes, strict=True)
            targets = tuple(Target(old.name, tuple(labels.tolist())) for old, labels in pairs)
            self._model = replace(self._model, schema=replace(self._model.schema, targets=targets))

    @property
    def _classes(self) -> list[NDArray[Any]]:
        return self.classes_ if isinstance(self.classes_, list) else [self.classes_]

    def _probabilities(self, X: Any) -> list[Floats]:
        answers = self._answers(X)[0]
        return [answers[:, part] for part in self._model.schema.answer_slices]

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        each = [np.array(target.classes) for target in model.schema.targets]
        each = [labels.astype(object) if labels.dtype.kind == "U" else labels for labels in each]
        self.classes_ = each[0] if len(each) == 1 else each

    def _read_targets(
        self, y: Any, names: list[str], known: Any
    ) -> tuple[tuple[Target, ...], Floats]:
        if known is not None and len(known) != len(names):
            raise InputError(
                f"y has {len(names)} column(s), but there are classes for {len(known)}."
            )
        targets, codes = [], np.empty(y.shape)
        for index, name in enumerate(names):
            column = np.array(y[:, index].tolist()) if y.dtype == object else y[:, index]
            if column.dtype.kind not in "biuU":
                check_classification_targets(column)
            present, inverse = np.unique(column, return_inverse=True)
            labels = (present if known is None else known[index]).tolist()
            limits.check(len(labels), limits.CLASSES, "Classes in y", "Is it a quantity?")
            if len(labels) < 2:
                raise InputError(f"y has only one class, {quote(labels[0])}. It needs two or more.")
            if strangers := [label for label in present.tolist() if label not in labels]:
                raise InputError(
                    f"y has the class {quote(strangers[0])}, which `classes` lacked at first."
                )
            codes[:, index] = np.array([labels.index(label) for label in present.tolist()])[inverse]
            targets.append(Target(name, tuple(labels)))
        return tuple(targets), codes


def load(path: str | os.PathLike[str]) -> Any:
    """A fitted estimator from a model file. No code in the file is ever run."""
    model = load_model(Path(path))
    if isinstance(model, DynamicModel):
        simulator = UrysohnDynamicRegressor()
        simulator._adopt(model)
        return simulator
    task = UrysohnTreeClassifier if model.schema.classifies else UrysohnTreeRegressor
    pairs = zip(model.schema.inputs, model.directions, strict=False)
    estimator = task(
        kind=model.kind,
        solver=model.solver,
        loss=model.loss.name,
        quantile=model.loss.quantile if model.loss.name == "quantile" else None,
        monotonic_cst={item.column: direction for item, direction in pairs if direction} or None,
    )
    estimator._adopt(model)
    return estimator
