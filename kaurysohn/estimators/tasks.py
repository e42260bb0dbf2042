"""The regressor, the classifier, and loading either from a model file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from kaurysohn.columns.schema import Target
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators.base import BaseTree
from kaurysohn.estimators.dynamic import UrysohnDynamicRegressor
from kaurysohn.estimators.formula import UrysohnFormulaRegressor
from kaurysohn.estimators.quantities import Quantities
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.file.reader import load_model
from kaurysohn.model.model import Model
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


class UrysohnTreeRegressor(Quantities, BaseTree):
    """Predicts one or more quantities from a table. It needs no argument.

    The model is a sum of piecewise-linear curves, and of curves of such sums, which is known as a
    Kolmogorov-Arnold model. X may have words, dates and blanks, and needs no scaling.

    Parameters
    ----------
    kind : {"tree", "compact", "kriging", "quadratic", "urysohn", "linear"}, default="tree"
        "tree" suits any table, and "compact" is small enough to read. "kriging" is a Gaussian
        process, for up to 5,000 rows, which keeps its training rows. "quadratic" is a response
        surface, for a designed experiment. "urysohn" adds up one curve for each input, and "linear"
        one straight line.
    parameters : int, optional
        The most numbers that a compact model may have. The default is 1,000.
    tolerance : float, optional
        A compact model is then fitted towards its worst rows, and grows only until its largest
        error is within this.
    effort : float, default=1
        The fit may take about this many times as long, for a slightly better model.
    loss : str, default="squared"
        "squared" predicts the mean. "poisson" suits counts, and "gamma" skewed amounts. "absolute"
        and "huber" resist outliers, and "quantile" predicts a quantile.
    quantile : float, optional
        For the loss "quantile", the share of the rows that should lie below the prediction.
    class_weight, pos_label : None
        These are the classifier's. Leave them unset.
    monotonic_cst : dict or list, optional
        1 for an input with which the answer never falls, and -1 for one with which it never rises.
        Give a dict by name, or a list with 1, -1 or 0 for each column.
    symbolic, numeric, ignore : list, optional
        Columns to read as levels, to read as numbers, or to leave out, by name or by number from 0.
        The types of the others are inferred.
    addends, hidden, nodes, outer_nodes, spacing, positions : optional
        The shape of a tree, as a config's keys of these names give it. The default is chosen from
        the data.
    intercept : bool, default=True
        If False, a linear model of a quantity has no constant term.
    solver : str or dict, default="newton"
        The training algorithm. "descent" is the paper's. A dict has a "name" and that solver's
        config keys, such as `{"name": "newton", "rules": False}`.
    engine : {"auto", "numba", "numpy"}, default="auto"
        What does the arithmetic. Both give the same model, and Numba is far quicker.
    random_state : int or generator, optional
        The same number gives the same model. NumPy's global state is never used.
    n_jobs : int, default=-1
        The number of threads, where -1 is all cores. It never changes the result.

    Attributes
    ----------
    held_out_ : dict or None
        The error of the fit on rows that it kept aside, beside a constant's and a linear model's.
    constants_ : DataFrame
        For a linear model or a response surface: by term, each coefficient's `value` and
        `standard_error`, the `lower` and `upper` ends of its 95% interval, and its `p_value`.
    feature_importances_ : ndarray
        How much the model relies on each column. They add up to 1.
    n_parameters_, n_addends_ : int
        How many numbers the model has, and how many terms it adds up.
    n_features_in_, feature_names_in_ : int, ndarray
        The number and the names of the columns of X.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from kaurysohn import UrysohnTreeRegressor
    >>> X, y = make_friedman1(1000, noise=1, random_state=0)
    >>> model = UrysohnTreeRegressor(random_state=0).fit(X[:800], y[:800])
    >>> model.score(X[800:], y[800:]) > 0.9
    True
    >>> lower, upper = model.predict_interval(X[800:], level=0.9)
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, exposure: Any = None,
        sigma: Any = None,
    ) -> Self:  # fmt: skip
        """Fit on an array, a raw DataFrame or a Dask frame. `y` has one column for each target.

        Rows with equal `groups`, such as those of one subject, are held out together. `exposure`
        is each row's time at risk, to which its count or amount is proportional. `sigma` is the
        standard deviation of each row's measurement, or one for all. Kriging and a surface use it.
        """
        return self._fit(X, y, sample_weight, None, groups, exposure, sigma)

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> Self:
        """Learn from more rows, by one pass over them. It also works on a loaded model.

        On a new estimator this is `fit`. That fixes the nodes, levels and rules for good, so give
        it a representative batch. A compact model and kriging cannot be updated.
        """
        step = self._continue if self.__sklearn_is_fitted__() else self._fit
        return step(X, y, sample_weight, None, exposure=exposure)


class UrysohnTreeClassifier(ClassifierMixin, BaseTree):
    """Predicts one or more classes from a table, with their probabilities. It needs no argument.

    The model is that of `UrysohnTreeRegressor`, with its sums turned into probabilities.

    Parameters
    ----------
    kind : {"tree", "compact", "urysohn", "linear"}, default="tree"
        "tree" suits any table, and "compact" is small enough to read. "urysohn" adds up one
        curve for each input, and "linear" one straight line.
    parameters : int, optional
        The most numbers that a compact model may have. The default is 1,000.
    effort : float, default=1
        The fit may take about this many times as long, for a slightly better model.
    pos_label : label, optional
        Of two classes, the one that constraints, contributions and figures speak of. The default
        is the label that sorts last.
    class_weight : dict, list of dicts or "balanced", optional
        How much the rows of each class count, as in scikit-learn. It moves the probabilities away
        from the true rates.
    loss, quantile, tolerance : optional
        These are the regressor's. Classes are always fitted by log loss.
    monotonic_cst : dict or list, optional
        1 for an input with which the answer never falls, and -1 for one with which it never rises.
        Give a dict by name, or a list with 1, -1 or 0 for each column.
    symbolic, numeric, ignore : list, optional
        Columns to read as levels, to read as numbers, or to leave out, by name or by number from 0.
        The types of the others are inferred.
    addends, hidden, nodes, outer_nodes, spacing, positions : optional
        The shape of a tree, as a config's keys of these names give it. The default is chosen from
        the data.
    intercept : bool, default=True
        If False, a linear model of a quantity has no constant term.
    solver : str or dict, default="newton"
        The training algorithm. "descent" is the paper's. A dict has a "name" and that solver's
        config keys, such as `{"name": "newton", "rules": False}`.
    engine : {"auto", "numba", "numpy"}, default="auto"
        What does the arithmetic. Both give the same model, and Numba is far quicker.
    random_state : int or generator, optional
        The same number gives the same model. NumPy's global state is never used.
    n_jobs : int, default=-1
        The number of threads, where -1 is all cores. It never changes the result.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in the order of the columns of `predict_proba`.
    held_out_ : dict or None
        The error of the fit on rows that it kept aside, beside a constant's and a linear model's.
    feature_importances_ : ndarray
        How much the model relies on each column. They add up to 1.
    n_parameters_, n_addends_ : int
        How many numbers the model has, and how many terms it adds up.
    n_features_in_, feature_names_in_ : int, ndarray
        The number and the names of the columns of X.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from kaurysohn import UrysohnTreeClassifier
    >>> X, y = load_wine(return_X_y=True, as_frame=True)
    >>> model = UrysohnTreeClassifier(random_state=0).fit(X[::2], y[::2])
    >>> model.predict(X.iloc[[1, 101, 177]]).tolist()
    [0, 1, 2]
    >>> model.predict_proba(X).shape
    (178, 3)
    """

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Learn from more rows. Give `classes` in the first call, if its rows may lack some."""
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
        """Each row's probability of each class. Several targets give a list of such arrays."""
        each = self._probabilities(X)
        return each[0] if len(each) == 1 else each

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's most probable class."""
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
    """Read a model file. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
        A file that `save` or `kau fit` wrote, in this release or an earlier one.

    Returns
    -------
    estimator
        A fitted estimator, of whichever kind the file holds.

    Examples
    --------
    >>> from kaurysohn import UrysohnTreeRegressor, load
    >>> UrysohnTreeRegressor(kind="linear").fit([[0], [1], [2]], [1, 3, 5]).save("line.json")
    >>> load("line.json").predict([[1]]).round(1).tolist()
    [3.0]
    """
    model = load_model(Path(path))
    if isinstance(model, DynamicModel):
        simulator = UrysohnDynamicRegressor(sample_time=model.sample_time)
        simulator._adopt(model)
        return simulator
    if (formula := model.formula) and not formula.findings.surface:
        regressor = UrysohnFormulaRegressor()
        if not formula.findings.searched:
            errors = None if formula.findings.errors == "absolute" else formula.findings.errors
            regressor.set_params(formula=formula.form(model.schema), errors=errors)
        regressor._adopt(model)
        return regressor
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
