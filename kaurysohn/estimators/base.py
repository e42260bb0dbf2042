"""The arguments and the fitting that the regressor and the classifier share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags, check_array, check_consistent_length

from kaurysohn.columns import intake
from kaurysohn.columns.copies import find_copies
from kaurysohn.columns.dataset import Dataset, Roles, read_inputs
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Column, ColumnType, Target, find_column
from kaurysohn.columns.targets import with_positive
from kaurysohn.columns.weights import group_numbers
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators.class_weights import with_class_weights
from kaurysohn.estimators.common import target_names
from kaurysohn.estimators.exposure import exposure_of, with_exposure
from kaurysohn.estimators.fitted import FittedTree
from kaurysohn.model.monotone import WORDS
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.options import validate
from kaurysohn.train.common.advice import advise
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.holdout import announce_groups
from kaurysohn.train.fit import fit_one
from kaurysohn.train.online import continue_fit, trainable_layers

Columns = Sequence[str | int] | None


@dataclass(kw_only=True, repr=False, eq=False)
class BaseTree(FittedTree):
    # With metadata routing, groups that keep a splitter honest keep the fit honest too.
    __metadata_request__fit: ClassVar = {"groups": True}

    kind: str = "tree"
    parameters: int | None = None
    addends: int | None = None
    hidden: Sequence[int] | None = None
    nodes: int | Mapping[str, int] | None = None
    outer_nodes: int | None = None
    spacing: str | None = None
    positions: Mapping[str, Sequence[float]] | None = None
    intercept: bool = True
    solver: str | Mapping[str, Any] = "newton"
    effort: float = 1.0
    loss: str = "squared"
    quantile: float | None = None
    class_weight: Mapping[Any, float] | str | None = None
    pos_label: Any = None
    monotonic_cst: Mapping[Any, int] | Sequence[int] | None = None
    symbolic: Columns = None
    numeric: Columns = None
    ignore: Columns = None
    engine: str = "auto"
    random_state: int | np.random.RandomState | np.random.Generator | None = None
    n_jobs: int | None = -1

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on an array or a raw DataFrame. `y` has one column for each target.

        Rows with equal `groups`, such as those of one subject, are held out together. With
        scikit-learn's metadata routing on, the estimator asks for them by default.
        """
        return self._fit(X, y, sample_weight, None, groups)

    def _read_targets(
        self, y: Any, names: list[str], known: Any
    ) -> tuple[tuple[Target, ...], Floats]:
        """From [rows, targets]. `known` is each target's classes, where they are settled."""
        raise NotImplementedError

    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        classes: Any,
        groups: Any = None,
        exposure: Any = None,
    ) -> Self:
        given, control = self._as_frame(X), self._control()
        frame = intake.with_text_names(given)
        design = self._design(list(frame.columns))
        targets, values, weights = self._labels(frame, y, sample_weight, classes, is_first=True)
        if self.pos_label is not None:
            targets, values = with_positive(targets, values, self.pos_label, "pos_label")
        has_words = any(isinstance(name, str) for name in given.columns)
        roles = self._roles(list(frame.columns), trusted=not has_words, frame=frame)
        schema, x = read_inputs(frame, targets, roles, Notation())
        named = tuple(Column(target.name, "target") for target in targets)
        schema = replace(schema, columns=schema.columns + named)
        groups = _group_numbers(groups, len(x))
        data = Dataset(schema, x, values, np.arange(len(x)), weights, groups)
        data = with_exposure(with_class_weights(data, self.class_weight), exposure, frame)
        if not all(factors is None or factors.all() for factors in (data.weights, data.exposure)):
            data = data.for_training(data.origin, keep_classes=True)
        find_copies(data)
        announce_groups(data)
        advise(design, data, in_python=True)
        self._adopt(fit_one(data, design, self._seed(), control).model)
        if intake.has_names(given):
            self.feature_names_in_ = frame.columns.to_numpy(dtype=object)
        return self

    def _continue(
        self, X: Any, y: Any, sample_weight: Any, classes: Any, exposure: Any = None
    ) -> Self:
        trainable_layers(self._model)
        frame = self._as_frame(X)
        design = self._design(intake.feature_names(self._model.schema))
        options = design.solver
        if design.objective != self._model.loss:
            raise InputError("This model was fitted with another loss. Keep that, or call fit.")
        if not self.intercept:
            raise InputError("A model with no intercept is solved at once. Call fit on all rows.")
        if options.name != self._model.solver:
            raise InputError(
                f"This model was fitted by {self._model.solver!r}. Keep that solver, or call fit."
            )
        x = self._encode(X)
        targets, values, weights = self._labels(frame, y, sample_weight, classes)
        if len(targets) != len(self._model.schema.targets):
            raise InputError(f"y must have {len(self._model.schema.targets)} column(s), as before.")
        data = Dataset(self._model.schema, x, values, np.arange(len(x)), weights)
        if isinstance(self.class_weight, str):
            raise InputError(
                "One batch cannot tell how to balance the classes. Give class_weight as a dict."
            )
        data = with_class_weights(data, self.class_weight)
        if (exposure := exposure_of(data.schema, exposure, frame, values)) is not None:
            data = replace(data, exposure=exposure).take(np.flatnonzero(exposure))
        data = data if data.weights is None else data.take(np.flatnonzero(data.weights))
        if len(data):
            self._model = continue_fit(self._model, data, options, self._seed(), self._control())
        return self

    def _labels(
        self, frame: pd.DataFrame, y: Any, sample_weight: Any, classes: Any, is_first: bool = False
    ) -> tuple[tuple[Target, ...], Floats, Floats | None]:
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        if np.any(pd.isna(np.asarray(y, dtype=object if isinstance(y, list) else None))):
            raise InputError("Input y contains NaN. Drop the rows that have no target.")
        # scikit-learn would turn pandas' nullable integers and booleans into floats.
        plain = y.to_numpy() if isinstance(y, pd.Series) else y
        array = check_array(plain, dtype=None, ensure_2d=False, input_name="y", estimator=self)
        check_consistent_length(frame, array)
        array = array.reshape(len(array), -1)
        names = target_names(y, array.shape[1], list(map(str, frame.columns)))
        targets, values = self._read_targets(array, names, classes)
        if sample_weight is None:
            return targets, values, None
        weights = np.asarray(sample_weight, dtype=float)
        weights = np.full(len(array), weights) if weights.ndim == 0 else weights
        if weights.shape != (len(array),):
            raise InputError(
                f"sample_weight has shape {weights.shape}; give one weight for each row."
            )
        if (bad := ~((weights >= 0) & (weights <= limits.MAGNITUDE))).any():
            row = int(np.argmax(bad))
            raise InputError(
                f"Negative values in data passed to sample_weight, or ones that are not finite: "
                f"row {row} has {weights[row]}. Use 0 to leave a row out."
            )
        if not weights.any() and is_first:
            raise InputError("Every sample weight is zero. Give some rows a weight above zero.")
        return targets, values, weights

    def _roles(self, names: list[str], trusted: bool, frame: pd.DataFrame) -> Roles:
        """The numbers of a bare array are `trusted`: none is left out as an identifier."""
        declared: dict[str, ColumnType] = {}
        kinds: list[ColumnType] = ["symbol", "number", "ignored"]
        for argument, kind in zip(("symbolic", "numeric", "ignore"), kinds, strict=True):
            given = getattr(self, argument)
            for key in [given] if isinstance(given, str | int) else () if given is None else given:
                name = _column_named(key, names, argument)
                if declared.setdefault(name, kind) != kind:
                    raise InputError(f"{argument}: column {quote(name)} already has another role.")
        numbers = frame.select_dtypes("number").columns if trusted else ()
        for name in numbers:
            declared.setdefault(name, "number")
        return Roles(declared)

    def _design(self, names: list[str]) -> Design:
        if self.kind == "dynamic":
            raise InputError("For the kind 'dynamic', use UrysohnDynamicRegressor.")
        given = {key: value for key, value in self.get_params().items() if value is not None}
        shape = {key: given[key] for key in Design.model_fields if key in given and key != "solver"}
        for key, value in shape.items():
            if isinstance(value, Mapping):
                shape[key] = {intake.resolved_name(str(name), names): value[name] for name in value}
        solver: Any = dict(self.solver) if isinstance(self.solver, Mapping) else self.solver
        if self.effort != 1:
            solver = solver if isinstance(solver, dict) else {"name": solver}
            if solver.setdefault("effort", self.effort) != self.effort:
                raise InputError("`effort` has another value in `solver`. Give it only once.")
        shape |= _constraints(self.monotonic_cst, names)
        return validate(Design, shape | {"solver": solver})


def _constraints(given: Any, names: list[str]) -> dict[str, list[str]]:
    """From scikit-learn's two forms: by name, or one of 1, -1 and 0 for each column."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if np.shape(given) != (len(names),):
            raise InputError(
                f"monotonic_cst needs one of 1, -1 and 0 for each of the {len(names)} columns, or "
                "a dict by name, such as {'price': -1}."
            )
        given = dict(enumerate(given))
    found: dict[str, list[str]] = {word: [] for word in WORDS.values()}
    for key, direction in given.items():
        name = _column_named(key, names, "monotonic_cst")
        if direction not in (1, -1, 0):
            raise InputError(f"monotonic_cst: {quote(name)} has {direction!r}. Give 1, -1 or 0.")
        if direction:
            found[WORDS[direction]].append(name)
    return found


def _column_named(key: Any, names: list[str], argument: str) -> str:
    """A whole number is a position from 0 or, past the last position, a name."""
    if not isinstance(key, Integral):
        return find_column(intake.resolved_name(str(key), names), names, argument)
    if int(key) in range(-len(names), len(names)):
        return names[int(key)]
    if str(key) not in names:
        raise InputError(f"{argument}: X has no column number {key}; it has {len(names)}.")
    return str(key)


def _group_numbers(groups: Any, rows: int) -> Ints | None:
    if groups is None:
        return None
    labels = np.asarray(groups, dtype=object)
    if labels.shape not in ((rows,), (rows, 1)):
        raise InputError(
            f"groups has shape {labels.shape}; give one group for each of {rows} rows."
        )
    return group_numbers(pd.Series(labels.ravel(), name="groups"), Notation())
