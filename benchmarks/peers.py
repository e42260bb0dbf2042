"""The models compared. Each takes (x, y, whether y is classes) and gives a fitted model."""

from collections.abc import Callable
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.impute import SimpleImputer
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor

_QUIET: dict[str, Any] = {"n_jobs": 1, "verbose": -1, "random_state": 0}
_TUNED = {
    "learning_rate": 0.05,
    "min_child_samples": 5,
    "subsample": 0.8,
    "subsample_freq": 1,
    "colsample_bytree": 0.8,
}


def ours(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    task = UrysohnTreeClassifier if classes else UrysohnTreeRegressor
    return task(random_state=0, n_jobs=1).fit(x, y)


def _booster(classes: bool, **settings: Any) -> Any:
    return (lightgbm.LGBMClassifier if classes else lightgbm.LGBMRegressor)(**_QUIET, **settings)


def lightgbm_default(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    return _booster(classes).fit(x, y)


def lightgbm_tuned(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    """Up to 2,000 trees, stopped on an eighth of the rows, and then refitted on all of them."""
    held, rest = np.split(np.random.default_rng(0).permutation(len(y)), [len(y) // 8])
    search = _booster(classes, n_estimators=2000, **_TUNED).fit(
        x.iloc[rest],
        y[rest],
        eval_set=[(x.iloc[held], y[held])],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    )
    return _booster(classes, n_estimators=search.best_iteration_, **_TUNED).fit(x, y)


def mlp(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    """Two layers of 64 on standardised inputs, stopped when the loss stops falling."""
    columns = make_column_transformer(
        (
            OneHotEncoder(handle_unknown="ignore", sparse_output=False),
            make_column_selector(dtype_include="category"),
        ),
        remainder=make_pipeline(SimpleImputer(add_indicator=True), StandardScaler()),
    )
    settings = {"hidden_layer_sizes": (64, 64), "max_iter": 500, "random_state": 0}
    settings |= {"early_stopping": True, "n_iter_no_change": 30, "batch_size": 64}
    regressor = TransformedTargetRegressor(MLPRegressor(**settings), transformer=StandardScaler())
    return make_pipeline(columns, MLPClassifier(**settings) if classes else regressor).fit(x, y)


def ebm(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    task = ExplainableBoostingClassifier if classes else ExplainableBoostingRegressor
    # The default of 14 bags takes minutes a fit.
    return task(outer_bags=2, n_jobs=1, random_state=0).fit(x, y)


OURS, REFERENCE = "kaurysohn", "LightGBM tuned"
PEERS: dict[str, Callable[[pd.DataFrame, Any, bool], Any]] = {
    OURS: ours,
    REFERENCE: lightgbm_tuned,
    "LightGBM": lightgbm_default,
    "MLP": mlp,
    "EBM": ebm,
}
