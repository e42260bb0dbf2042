"""The arguments and the fitting that the regressor and the classifier share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import is_classifier

from kaurysohn.columns import intake
from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Target
from kaurysohn.columns.targets import with_positive
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators.class_weights import class_factors, with_class_weights
from kaurysohn.estimators.dask_frames import class_totals, is_dask_frame
from kaurysohn.estimators.exposure import exposure_of
from kaurysohn.estimators.fitted import FittedTree
from kaurysohn.estimators.table import Columns, column_named
from kaurysohn.model.monotone import WORDS
from kaurysohn.support.arrays import Floats
from kaurysohn.support.options import validate
from kaurysohn.train.common.design import Design
from kaurysohn.train.online import continue_fit, trainable_layers


@dataclass(kw_only=True, repr=False, eq=False)
class BaseTree(FittedTree):
    # With metadata routing, groups that keep a splitter honest keep the fit honest too.
    __metadata_request__fit: ClassVar = {"groups": True}

    kind: str = "tree"
    parameters: int | None = None
    tolerance: float | None = None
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit on an array, a raw DataFrame or a Dask frame. `y` has one column for each target.

        Rows with equal `groups`, such as those of one subject, are held out together. With
        scikit-learn's metadata routing on, the estimator asks for them by default.
        """
        return self._fit(X, y, sample_weight, None, groups)

    def _fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        classes: Any,
        groups: Any = None,
        exposure: Any = None,
        sigma: Any = None,
    ) -> Self:
        if is_dask_frame(X) and classes is None:
            design = self._design(list(intake.with_text_names(X._meta).columns))
            per_row = {"sample_weight": sample_weight, "groups": groups, "exposure": exposure}
            return self._fit_partitions(X, y, per_row | {"sigma": sigma}, lambda _: design)
        given = self._as_frame(X)
        design = self._design(list(intake.with_text_names(given).columns))
        data = self._training_data(given, y, sample_weight, classes, groups, exposure, sigma)
        if self.pos_label is not None:
            targets, values = with_positive(
                data.schema.targets, data.y, self.pos_label, "pos_label"
            )
            data = replace(data, schema=replace(data.schema, targets=targets), y=values)
        return self._fit_to(with_class_weights(data, self.class_weight), design, given)

    def _partitioned_targets(
        self, X: Any, y: Any, names: list[str], sample_weight: Any
    ) -> tuple[tuple[Target, ...], list[Floats]]:
        targets, totals = tuple(map(Target, names)), []
        if is_classifier(self):
            totals = class_totals(X, y, sample_weight)
            labels = {
                name: each.index.to_numpy(object) for name, each in zip(names, totals, strict=True)
            }
            targets = tuple(self._read_targets(labels[n][:, None], [n], None)[0][0] for n in names)
        if self.pos_label is not None:
            no_rows = np.zeros((0, len(names)))
            targets, _ = with_positive(targets, no_rows, self.pos_label, "pos_label")
        pairs = zip(totals, targets, strict=False)
        in_order = [
            np.array([each.to_dict()[label] for label in t.classes or ()]) for each, t in pairs
        ]
        return targets, class_factors(self.class_weight, targets, in_order)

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

    def _design(self, names: list[str]) -> Design:
        if self.kind in ("dynamic", "formula"):
            raise InputError(
                f"For the kind '{self.kind}', use Urysohn{self.kind.title()}Regressor."
            )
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
        name = column_named(key, names, "monotonic_cst")
        if direction not in (1, -1, 0):
            raise InputError(f"monotonic_cst: {quote(name)} has {direction!r}. Give 1, -1 or 0.")
        if direction:
            found[WORDS[direction]].append(name)
    return found
