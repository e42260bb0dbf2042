"""What every estimator does alike: holding a model, taking frames, seeding and saving."""

import json
import os
from numbers import Integral
from pathlib import Path
from typing import Any, Generic, TypeVar

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from kaurysohn.columns import intake
from kaurysohn.errors import InputError, quote
from kaurysohn.estimators.dask_frames import is_dask_frame
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.file.pickles import upgraded
from kaurysohn.model.file.reader import model_of
from kaurysohn.model.file.writer import document_of, save_model
from kaurysohn.model.model import Model
from kaurysohn.model.uncertainty.protocol import Bounds
from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import resolve_engine
from kaurysohn.train.common.control import Control

Held = TypeVar("Held", Model, DynamicModel)


class Fitted(BaseEstimator, Generic[Held]):
    _model: Held

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the text of the model file, and so no class of the model."""
        state = dict(vars(self))
        if "_model" in state:
            # A label such as a date has no place in the file; the classifier puts it back.
            state["_model_file"] = json.dumps(document_of(state.pop("_model")), default=str)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An argument that is newer than the pickle gets its default: the earlier behaviour."""
        self.__dict__.update(vars(type(self)()) | state)
        if text := self.__dict__.pop("_model_file", None):
            self.__dict__["_model"] = model_of(json.loads(text), "The pickled model")
        elif "_model" in state:
            self._model = upgraded(self._model)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _fitted_model(self) -> Held:
        check_is_fitted(self)
        return self._model

    def _adopt(self, model: Held) -> None:
        self._model = model
        names = intake.feature_names(model.schema)
        self.n_features_in_ = len(names)
        self.__dict__.pop("feature_names_in_", None)
        if names != intake.positional_names(len(names)):
            self.feature_names_in_ = np.array(names, dtype=object)

    def _as_frame(self, X: Any) -> pd.DataFrame:
        if isinstance(X, pd.DataFrame):
            return X
        if is_dask_frame(X):
            return pd.DataFrame(X.compute())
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

    def _named(self, X: Any) -> pd.DataFrame:
        names, owner = intake.feature_names(self._fitted_model().schema), type(self).__name__
        return intake.named_as(names, self._as_frame(X), owner, not hasattr(X, "columns"))

    @property
    def n_parameters_(self) -> int:
        return self._fitted_model().parameter_count

    @property
    def held_out_(self) -> dict[str, Any] | None:
        """The `metric` on held-out rows of the `model`, of a `constant` and of a `linear` model.

        Of several targets, those are means, and `targets` has each one's own by its name.
        It is None if the solver held no rows out, and after an edit or a `partial_fit`.
        """
        held_out = self._fitted_model().held_out
        return held_out.as_dict() if held_out else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, which `kaurysohn.load` and the `kau` command read."""
        save_model(self._fitted_model(), Path(path))

    def _control(self) -> Control:
        return Control(resolve_engine(self.engine), joblib.effective_n_jobs(self.n_jobs or 1))

    def _seed(self) -> int:
        return seed_of(self.random_state)


def seed_of(state: Any) -> int:
    """Without a `random_state` the seed is fresh, and NumPy's global state is not drawn on."""
    if isinstance(state, np.random.RandomState):
        return int(state.randint(2**31))
    if isinstance(state, Integral):
        return int(state)
    return int(np.random.default_rng(state).integers(2**63))


def by_target(answers: Floats) -> Floats:
    """[rows] for one target, as scikit-learn has it."""
    return answers[:, 0] if answers.shape[1] == 1 else answers


def interval_ends(
    interval: Bounds, answers: Floats, scales: Floats, x: Floats, exposure: Floats | None = None
) -> tuple[Floats, Floats]:
    lower, upper = interval(answers, x, scales, exposure)
    return by_target(lower), by_target(upper)


def levels_of(given: Any) -> list[float]:
    try:
        levels = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        levels = None
    if levels is None or levels.ndim > 1:
        raise InputError("levels must be a list of numbers, such as [0.1, 0.5, 0.9].")
    return list(levels.tolist())


def by_level(quantiles: Floats) -> Floats:
    """[rows, levels], with a last axis for the targets if there are several."""
    by_row = quantiles.swapaxes(0, 1)
    return by_row[:, :, 0] if by_row.shape[2] == 1 else by_row


def target_names(y: Any, count: int, taken: list[str]) -> list[str]:
    given = list(y.columns) if isinstance(y, pd.DataFrame) else [getattr(y, "name", None)] * count
    names: list[str] = []
    for index, label in enumerate(given):
        name = label if isinstance(label, str) else "y" if count == 1 else f"y{index}"
        while name in taken or name in names:
            name += " (target)"
        names.append(name)
    return names


def as_column(given: Any, name: str, rows: int) -> pd.DataFrame:
    """An argument that has one value for each row, or one for all."""
    values = np.full(rows, given) if np.ndim(given) == 0 else np.asarray(given)
    if values.shape not in ((rows,), (rows, 1)):
        raise InputError(f"{name} has shape {values.shape}; give one for each of {rows:,} rows.")
    return pd.DataFrame({name: values.ravel()})
