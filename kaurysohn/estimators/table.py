"""What every estimator of a table does: reading its training rows, and answering for new ones."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags, check_array, check_consistent_length

from kaurysohn.columns import intake
from kaurysohn.columns.copies import find_copies
from kaurysohn.columns.dataset import Dataset, Roles, read_inputs
from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Column, ColumnType, Schema, Target, find_column
from kaurysohn.columns.weights import group_numbers, read_sigma
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators import dask_frames
from kaurysohn.estimators.common import Fitted, as_column, target_names
from kaurysohn.estimators.exposure import exposure_of, with_exposure
from kaurysohn.model.effects import Effects
from kaurysohn.model.gradient import gradient
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import announce_novelty
from kaurysohn.model.predictions import add_column, answer_frame
from kaurysohn.model.sensitivity import sensitivity
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.notices import log
from kaurysohn.train.common.advice import advise
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.holdout import announce_groups
from kaurysohn.train.fit import fit_one
from kaurysohn.train.streamed import fit_streamed

Columns = Sequence[str | int] | None


class TableEstimator(Fitted[Model]):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def _read_targets(
        self, y: Any, names: list[str], known: Any
    ) -> tuple[tuple[Target, ...], Floats]:
        """From [rows, targets]. `known` is each target's classes, where they are settled."""
        raise NotImplementedError

    def _training_data(
        self,
        given: pd.DataFrame,
        y: Any,
        sample_weight: Any,
        classes: Any,
        groups: Any,
        exposure: Any,
        sigma: Any,
    ) -> Dataset:
        frame = intake.with_text_names(given)
        targets, values, weights = self._labels(frame, y, sample_weight, classes, is_first=True)
        has_words = any(isinstance(name, str) for name in given.columns)
        roles = self._roles(list(frame.columns), trusted=not has_words, frame=frame)
        schema, x = read_inputs(frame, targets, roles, Notation())
        named = tuple(Column(target.name, "target") for target in targets)
        schema = replace(schema, columns=schema.columns + named)
        groups = _group_numbers(groups, len(x))
        data = Dataset(schema, x, values, np.arange(len(x)), weights, groups)
        if sigma is not None:
            column = as_column(sigma, "sigma", len(data))
            data = replace(data, sigma=read_sigma(column, "sigma", Notation(), data.y))
        return with_exposure(data, exposure, frame)

    def _fit_to(self, data: Dataset, design: Design, given: pd.DataFrame) -> Self:
        if not all(factors is None or factors.all() for factors in (data.weights, data.exposure)):
            data = data.for_training(data.origin, keep_classes=True)
        find_copies(data)
        announce_groups(data)
        advise(design, data, in_python=True)
        self._adopt(fit_one(data, design, self._seed(), self._control()).model)
        if intake.has_names(given):
            self.feature_names_in_ = intake.with_text_names(given).columns.to_numpy(dtype=object)
        return self

    def _fit_partitions(
        self, X: Any, y: Any, per_row: dict[str, Any], design_for: Callable[[Schema], Design]
    ) -> Self:
        """On a Dask frame. `per_row` has the other arguments of `fit`, by name."""
        meta = intake.with_text_names(X._meta)
        dask_frames.partitions_of([] if y is None else y, "y", X)
        names = target_names(y._meta, np.prod(y._meta.shape[1:], dtype=int), list(meta.columns))
        targets, class_weights = self._partitioned_targets(X, y, names, per_row["sample_weight"])
        has_words = any(isinstance(name, str) for name in X.columns)
        declared = self._roles(list(meta.columns), not has_words, meta).declared
        seed, control = self._seed(), self._control()
        given = X, y, targets, class_weights, declared, per_row
        with dask_frames.long_table_of(*given, seed, control) as table:
            design = design_for(table.schema)
            self._adopt(fit_streamed(table, design, seed, control, in_python=True).model)
        return self

    def _partitioned_targets(
        self, X: Any, y: Any, names: list[str], sample_weight: Any
    ) -> tuple[tuple[Target, ...], list[Floats]]:
        """With the weight of each class of each, if classes are weighted."""
        return tuple(map(Target, names)), []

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
            given = getattr(self, argument, None)
            for key in [given] if isinstance(given, str | int) else () if given is None else given:
                name = column_named(key, names, argument)
                if declared.setdefault(name, kind) != kind:
                    raise InputError(f"{argument}: column {quote(name)} already has another role.")
        numbers = frame.select_dtypes("number").columns if trusted else ()
        for name in numbers:
            declared.setdefault(name, "number")
        return Roles(declared)

    def _answers(self, X: Any, with_intervals: bool = False) -> tuple[Floats, Floats, Floats]:
        """Also gives the scales of the rows' intervals, and their encoded inputs."""
        model = self._fitted_model()
        if not self._reads_in_time:
            x = self._encode(X, with_intervals)
            return model.answers(x, self.engine), np.ones((len(x), 1)), x
        return answer_frame(model, self._named(X), Notation(), self.engine, with_intervals)[1:]

    @property
    def _reads_in_time(self) -> bool:
        schema = self._fitted_model().schema
        return bool(schema.longest_lag or schema.time or schema.series)

    def contributions(self, X: Any) -> pd.DataFrame:
        """Each input's part in each row's score: the prediction, its logarithm, or the log-odds.

        With the column `constant`, they add up to that score. Several scores make two levels of
        columns: the score, and then the input.
        """
        model, x = self._fitted_model(), self._inputs(X)
        explainer, scores = model.attribution(self.engine), model.schema.score_names
        constants = np.broadcast_to(explainer.constant[:, None], (len(x), len(scores), 1))
        parts = np.concatenate([explainer.of(x), constants], axis=2).reshape(len(x), -1)
        # The constant keeps its name, and an input that has the same one gives way.
        names: dict[str, object] = {}
        for item in model.schema.inputs:
            add_column(names, item.name, None, taken=["constant"])
        columns = [*names, "constant"]
        if len(scores) > 1:
            columns = pd.MultiIndex.from_product([scores, columns], names=["score", "input"])
        return pd.DataFrame(parts, X.index if isinstance(X, pd.DataFrame) else None, columns)

    def gradient(self, X: Any) -> Floats:
        """The slope of the prediction along each input, as [rows, inputs].

        For two classes, it is that of the second one's probability. Several targets or more classes
        give [rows, outputs, inputs]. Curves and rules get a smoothed slope, and a level gets 0.
        """
        model = self._fitted_model()
        slopes = gradient(model, self._inputs(X))
        if (exposure := exposure_of(model.schema, None, self._as_frame(X))) is not None:
            slopes *= exposure[:, None, None]
        return slopes[:, 0] if slopes.shape[1] == 1 else slopes

    def sensitivity(self, pairs: bool = False) -> pd.DataFrame:
        """By input, the Sobol indices `first` and `total`, each with a `_lower` and an `_upper`.

        With `pairs`, it has the index `second` of the leading pairs instead, the strongest first.
        With several targets or over two classes, the frame's index begins with the output.
        """
        model = self._fitted_model()
        found = sensitivity(model)
        for doubt in found.doubts:
            log.warning(doubt)
        frame = found.pairs if pairs else found.inputs
        return frame if model.schema.score_names[1:] else frame.droplevel("output")

    def _inputs(self, X: Any) -> Floats:
        if self._reads_in_time:
            return answer_frame(self._model, self._named(X), Notation(), self.engine).x
        return self._encode(X)

    def _encode(self, X: Any, with_intervals: bool = False) -> Floats:
        model = self._fitted_model()
        encoder = Encoder(model.schema, Notation())
        x = encoder.encode(self._named(X))
        encoder.report()
        announce_novelty(model, x, with_intervals)
        return x

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the change that swapping one column between rows causes."""
        model = self._fitted_model()
        shares = dict.fromkeys(intake.feature_names(model.schema), 0.0)
        for item, share in zip(model.schema.inputs, Effects(model).importance, strict=True):
            shares[item.column] += share
        return np.array(list(shares.values()))


def column_named(key: Any, names: list[str], argument: str) -> str:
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
