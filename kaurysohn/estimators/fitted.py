"""What any fitted estimator offers besides predictions: saving, importances and editing."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from kaurysohn.columns import intake
from kaurysohn.columns.schema import match_name
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.model.effects import Effects
from kaurysohn.model.file_writer import save_model
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import announce_novelty
from kaurysohn.support.arrays import Floats
from kaurysohn.support.pickling import FillsDefaults


class FittedTree(FillsDefaults, BaseEstimator):
    _model: Model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _fitted_model(self) -> Model:
        check_is_fitted(self)
        return self._model

    def _adopt(self, model: Model) -> None:
        self._model = model
        names = intake.feature_names(model.schema)
        self.n_features_in_ = len(names)
        self.__dict__.pop("feature_names_in_", None)
        if names != intake.positional_names(len(names)):
            self.feature_names_in_ = np.array(names, dtype=object)

    def _as_frame(self, X: Any) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            return X
        if hasattr(X, "columns") and hasattr(X, "to_pandas"):
            try:
                return pd.DataFrame(X.to_pandas())
            except (TypeError, ValueError, NotImplementedError) as error:
                raise InputError(
                    f"X has a column of a type that pandas lacks ({quote(error, 200)}). Cast it to "
                    "numbers or text."
                ) from None
        try:
            array = check_array(X, dtype=np.float64, ensure_all_finite=False, estimator=self)
        except ValueError as error:
            if "could not convert string" not in str(error):
                raise
            array = check_array(X, dtype=object, ensure_all_finite=False, estimator=self)
        return pd.DataFrame(array, copy=False)

    def _encode(self, X: Any) -> Floats:
        model, is_array = self._fitted_model(), not hasattr(X, "columns")
        x = intake.encode_frame(model.schema, self._as_frame(X), type(self).__name__, is_array)
        announce_novelty(model, x)
        return x

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, which `kaurysohn.load` and the `kau` command read."""
        save_model(self._fitted_model(), Path(path))

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the change that swapping one column between rows causes."""
        model = self._fitted_model()
        shares = dict.fromkeys(intake.feature_names(model.schema), 0.0)
        for item, share in zip(model.schema.inputs, Effects(model).importance, strict=True):
            shares[item.column] += share
        return np.array(list(shares.values()))

    @property
    def n_addends_(self) -> int:
        """How many addends the root sums; 0 for a single operator."""
        return self._fitted_model().tree.addend_count

    def get_function(self, input: str | int, operator: int = 0, layer: int = 0) -> pd.Series:
        """One function's nodal values, indexed by node or level.

        In layer 0, `input` is an input's name or number, `operator` the branch, and the last
        entry, with the index NaN, is the value for a blank. In the root, layer -1, `input` is
        the addend and `operator` the output.
        """
        model = self._fitted_model()
        layer, index = self._find(input, operator, layer)
        own = model.tree.layers[layer]
        item = model.schema.inputs[index] if layer == 0 else None
        nodes = [*((item and item.levels) or own.nodes[index]), *[np.nan] * own.blanks]
        name = item.name if item else index
        return pd.Series(own.block(index)[:, operator], pd.Index(nodes), name=name, copy=True)

    def set_function(
        self, input: str | int, values: ArrayLike, operator: int = 0, layer: int = 0
    ) -> Self:
        """Replace a function's nodal values: as many as `get_function` gives, or one for all."""
        current = self.get_function(input, operator, layer)
        if isinstance(values, pd.Series) and not values.index.equals(current.index):
            raise InputError("The Series is not indexed by this function's nodes. Pass an array.")
        new = np.asarray(values, dtype=float)
        if new.shape not in ((), current.shape) or not (np.abs(new) <= 1e200).all():
            raise InputError(
                f"This function needs {len(current)} finite values, or one for all nodes."
            )
        layer, index = self._find(input, operator, layer)
        self._model = replace(
            self._model, tree=self._model.tree.with_function(layer, operator, index, new)
        )
        return self

    def drop_addends(self, addends: int | Iterable[int]) -> Self:
        """Remove addends, by number from 0. Those that remain are numbered anew."""
        dropped = list(addends) if isinstance(addends, Iterable) else [addends]
        self._model = replace(self._fitted_model(), tree=self._model.tree.without_addends(dropped))
        return self

    def _find(self, input: str | int, operator: int, layer: int) -> tuple[int, int]:
        layers = self._model.tree.layers
        _check_number("layer", layer + len(layers) if layer < 0 else layer, len(layers))
        layer %= len(layers)
        _check_number("operator", operator, layers[layer].width)
        if isinstance(input, str) and layer == 0:
            names = [item.name for item in self._model.schema.inputs]
            if (name := match_name(intake.own_name(input, names), names)) is None:
                raise InputError(f"There is no input {quote(input)}. {suggest(input, names)}")
            return layer, names.index(name)
        _check_number("input", input, len(layers[layer].nodes))
        return layer, int(input)


def _check_number(what: str, number: object, count: int) -> None:
    if number not in range(count):
        raise InputError(f"There is no {what} {number!r} here. They are 0 to {count - 1}.")
