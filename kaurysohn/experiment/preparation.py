"""The columns that a rival gets. Whatever prepares them is learned from its training rows alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Schema
from kaurysohn.experiment.rival_classes import library_of
from kaurysohn.support.arrays import Floats

_MOST_LEVELS = 100
# These handle levels and blanks themselves, and would be held back by one-hot columns.
_TAKE_TABLES = ("lightgbm", "xgboost", "catboost", "kaurysohn")
# These assume a target of about unit size.
_SCALED_MODULES = ("neural_network", "svm", "gaussian_process", "kernel_ridge")


def _takes_tables(estimator: Any) -> bool:
    return library_of(type(estimator)) in _TAKE_TABLES


def scales_target(estimator: Any, schema: Schema) -> bool:
    modules = tuple(f"sklearn.{name}" for name in _SCALED_MODULES)
    is_for_counts = getattr(estimator, "loss", None) == "poisson"
    is_sensitive = type(estimator).__module__.startswith(modules)
    return is_sensitive and not (schema.classifies or is_for_counts)


def describe(estimator: Any, schema: Schema) -> str:
    if _takes_tables(estimator):
        return "It gets the columns as they are, with symbolic ones as categories."
    steps = []
    if not all(schema.level_counts):
        steps.append(
            "numbers are standardised, and a blank gets the median and a column to mark it"
        )
    if any(schema.level_counts):
        steps.append("symbolic columns are one-hot")
    if max(schema.level_counts) > _MOST_LEVELS:
        steps.append(f"all but the commonest {_MOST_LEVELS - 1} levels share a column")
    if scales_target(estimator, schema):
        steps.append("the target is standardised")
    return f"By its training rows alone, {'; '.join(steps)}."


def learned(estimator: Any, train: Dataset) -> Callable[[Floats], Any]:
    """From encoded rows to what the estimator takes."""
    if _takes_tables(estimator):
        return partial(_as_table, train.schema, library_of(type(estimator)))
    is_symbolic = np.array(train.schema.level_counts) > 0
    imputer = SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True)
    one_hot = OneHotEncoder(
        sparse_output=False, handle_unknown="infrequent_if_exist", max_categories=_MOST_LEVELS
    )
    numbers = make_pipeline(imputer, StandardScaler())
    steps = [("numbers", numbers, ~is_symbolic), ("levels", one_hot, is_symbolic)]
    return partial(_transformed, ColumnTransformer(steps).fit(_finite(train.x)))


def _finite(x: Floats) -> Floats:
    return np.where(np.isinf(x), np.nan, x)


def _transformed(transformer: ColumnTransformer, x: Floats) -> Any:
    return transformer.transform(_finite(x))


def _as_table(schema: Schema, library: str, x: Floats) -> pd.DataFrame:
    columns: dict[object, Any] = {}
    for index, (item, values) in enumerate(zip(schema.inputs, _finite(x).T, strict=True)):
        # The boosters refuse some characters in names.
        name = item.name if library == "kaurysohn" else f"x{index}"
        if not item.levels:
            columns[name] = values
            continue
        codes = np.nan_to_num(values, nan=-1).astype(np.int64)
        # CatBoost takes a blank only as a level of its own.
        is_coded = library == "catboost"
        columns[name] = codes if is_coded else pd.Categorical.from_codes(codes, item.levels)
    return pd.DataFrame(columns)


def declare_levels(estimator: Any, schema: Schema) -> None:
    library = library_of(type(estimator))
    if library == "xgboost":
        estimator.set_params(enable_categorical=True)
    if library == "catboost":
        estimator.set_params(cat_features=np.flatnonzero(schema.level_counts).tolist())
