"""The regressor, the classifier, and loading either from a model file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from kaurysohn.columns.schema import Target
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators.base import BaseTree
from kaurysohn.estimators.common import by_target, interval_ends
from kaurysohn.estimators.dynamic import UrysohnDynamicRegressor
from kaurysohn.estimators.exposure import exposure_of
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.file.reader import load_model
from kaurysohn.model.model import Model
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


class UrysohnTreeRegressor(RegressorMixin, BaseTree):
    """A Kolmogorov-Arnold model of one or more quantities. It needs no argument.

    The arguments from `kind` to `solver` are a config's model keys; `solver` is "newton",
    "descent", or a dict with a "name" and options. An `effort` above 1 takes about that many times
    as long, for a better model. `monotonic_cst` is as in scikit-learn, as is the classifier's
    `class_weight`. `loss` is "squared", "absolute", "huber", "poisson", "gamma" or "quantile", and
    the last takes a `quantile` between 0 and 1.
    `symbolic`, `numeric` and `ignore` list columns, by name or by number from 0, whose inferred
    type is to be overridden. `engine` is "auto", "numba" or "numpy", and `n_jobs` the threads.
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, exposure: Any = None
    ) -> Self:
        """Fit on an array or a raw DataFrame. `y` has one column for each target.

        Rows with equal `groups`, such as those of one subject, are held out together. `exposure`
        is each row's time at risk, to which its count or amount is proportional.
        """
        return self._fit(X, y, sample_weight, None, groups, exposure)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> Self:
        """The first call is `fit`, and fixes nodes and levels. Each later one makes one pass."""
        step = self._continue if self.__sklearn_is_fitted__() else self._fit
        return step(X, y, sample_weight, None, exposure=exposure)

    def predict(self, X: Any, exposure: Any = None) -> Floats:
        """[rows], or [rows, targets] if there are several. With `exposure=1`, these are rates."""
        answers, units = self._answers(X)[0], self._exposure(X, exposure)
        return by_target(answers if units is None else answers * units[:, None])

    def predict_interval(
        self, X: Any, level: float = 0.9, exposure: Any = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper ends that held about this share of the held-out training rows."""
        interval = self._fitted_model().interval(level)
        return interval_ends(interval, *self._answers(X), self._exposure(X, exposure))

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """The R² of the predictions."""
        return float(r2_score(y, self.predict(X, exposure), sample_weight=sample_weight))

    def _exposure(self, X: Any, given: Any) -> Floats | None:
        if given is None and self._model.schema.exposure is None:
            return None
        return exposure_of(self._model.schema, given, self._as_frame(X))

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
    """A Kolmogorov-Arnold model of one or more labels. Its arguments are the regressor's.

    Of two classes, `pos_label` is the one that constraints, contributions and figures speak of.
    """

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
        known = [np.array(target.classes, dtype=object) for target in self._model.schema.targets]
        return self._continue(X, y, sample_weight, known)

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
            targets = tuple(_with_labels(target, labels.tolist()) for target, labels in pairs)
            self._model = replace(self._model, schema=replace(self._model.schema, targets=targets))

    @property
    def _classes(self) -> list[NDArray[Any]]:
        return self.classes_ if isinstance(self.classes_, list) else [self.classes_]

    def _probabilities(self, X: Any) -> list[Floats]:
        answers = self._answers(X)[0]
        pairs = zip(self._model.schema.targets, self._model.schema.answer_slices, strict=True)
        return [answers[:, part][:, :: _order(target)] for target, part in pairs]

    def _adopt(self, model: Model) -> None:
        super()._adopt(model)
        each = [np.array(target.classes)[:: _order(target)] for target in model.schema.targets]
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


def _order(target: Target) -> int:
    """-1 where `pos_label` made the first class the model's second. `classes_` stays sorted."""
    if target.positive is None:
        return 1
    return -1 if np.argmin(np.array(target.classes, dtype=object)) else 1


def _with_labels(target: Target, labels: list[Any]) -> Target:
    classes = tuple(labels[:: _order(target)])
    return Target(target.name, classes, None if target.positive is None else classes[1])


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
        pos_label=model.schema.targets[0].positive,
        monotonic_cst={item.column: direction for item, direction in pairs if direction} or None,
    )
    estimator._adopt(model)
    return estimator
