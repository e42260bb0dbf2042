"""The models compared. Each takes (x, y, whether y is classes) and gives a fitted model."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor

_QUIET: dict[str, Any] = {"n_jobs": 1, "verbose": -1, "random_state": 0}
_STOPPED = {
    "learning_rate": 0.05,
    "min_child_samples": 5,
    "subsample": 0.8,
    "subsample_freq": 1,
    "colsample_bytree": 0.8,
}


def ours(x: pd.DataFrame, y: Any, classes: bool, **keys: Any) -> Any:
    task = UrysohnTreeClassifier if classes else UrysohnTreeRegressor
    return task(random_state=0, n_jobs=1, **keys).fit(x, y)


def _eighth(rows: int) -> list[Any]:
    """The rows to stop on, and the rest."""
    return np.split(np.random.default_rng(0).permutation(rows), [rows // 8])


def _booster(classes: bool, **settings: Any) -> Any:
    return (lightgbm.LGBMClassifier if classes else lightgbm.LGBMRegressor)(**_QUIET, **settings)


def lightgbm_default(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    return _booster(classes).fit(x, y)


def lightgbm_stopped(x: pd.DataFrame, y: Any, classes: bool, **keys: Any) -> Any:
    """Up to 2,000 trees, stopped on an eighth of the rows, and then refitted on all of them."""
    held, rest = _eighth(len(y))
    search = _booster(classes, n_estimators=2000, **_STOPPED, **keys).fit(
        x.iloc[rest],
        y[rest],
        eval_set=[(x.iloc[held], y[held])],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    )
    return _booster(classes, n_estimators=search.best_iteration_, **_STOPPED, **keys).fit(x, y)


def lightgbm_huber(x: pd.DataFrame, y: Any) -> Any:
    """Its threshold is in the target's units, and also bounds its steps. So it is searched for.

    Ours follows the held-out errors. Here the held-out absolute error chooses it.
    """
    held, rest = _eighth(len(y))
    spread = np.abs(y - np.median(y)).mean()

    def error(threshold: float) -> float:
        model = _booster(
            False, n_estimators=2000, objective="huber", alpha=threshold, metric="l1", **_STOPPED
        )
        stop = lightgbm.early_stopping(50, verbose=False)
        model.fit(x.iloc[rest], y[rest], eval_set=[(x.iloc[held], y[held])], callbacks=[stop])
        return float(model.best_score_["valid_0"]["l1"])

    threshold = min(spread * np.array([0.03, 0.1, 0.3, 1, 3]), key=error)
    return lightgbm_stopped(x, y, False, objective="huber", alpha=threshold, metric="l1")


class _Catboost(BaseEstimator):
    """At its defaults. It takes a blank among levels only as a level of its own."""

    def __init__(self, classes: bool) -> None:
        self.classes = classes

    def _named(self, x: pd.DataFrame) -> pd.DataFrame:
        return x.astype(dict.fromkeys(self.symbols_, object)).fillna(
            dict.fromkeys(self.symbols_, "")
        )

    def fit(self, x: pd.DataFrame, y: Any) -> "_Catboost":
        from catboost import CatBoostClassifier, CatBoostRegressor

        task = CatBoostClassifier if self.classes else CatBoostRegressor
        self.symbols_ = list(x.select_dtypes("category").columns)
        self.model_ = task(thread_count=1, verbose=0, random_seed=0, allow_writing_files=False)
        self.classes_ = self.model_.fit(self._named(x), y, cat_features=self.symbols_).classes_
        return self

    def predict(self, x: pd.DataFrame) -> Any:
        return self.model_.predict(self._named(x), thread_count=1)

    def predict_proba(self, x: pd.DataFrame) -> Any:
        return self.model_.predict_proba(self._named(x), thread_count=1)


def catboost(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    return _Catboost(classes).fit(x, y)


def lightgbm_size(model: Any) -> int:
    """One value for each leaf, and one threshold for each split."""
    return sum(2 * tree["num_leaves"] - 1 for tree in model.booster_.dump_model()["tree_info"])


def lightgbm_of_size(x: pd.DataFrame, y: Any, classes: bool, size: int) -> Any:
    """The best of 16 shapes and rates within this size, chosen on an eighth and then refitted."""
    held, rest = _eighth(len(y))
    tries = [
        _booster(
            classes, num_leaves=leaves, n_estimators=trees, learning_rate=rate, min_child_samples=5
        )
        for leaves in (3, 6, 12, 25)
        for rate in (0.1, 0.25, 0.5, 0.9)
        if (trees := size // (2 * leaves - 1))
    ]

    def loss(model: Any) -> float:
        model.fit(x.iloc[rest], y[rest])
        if classes:
            return float(
                log_loss(y[held], model.predict_proba(x.iloc[held]), labels=model.classes_)
            )
        return float(np.mean((model.predict(x.iloc[held]) - y[held]) ** 2))

    return min(tries, key=loss).fit(x, y)


class _StoppedNetwork(BaseEstimator):
    """scikit-learn stops its classifier on accuracy. This stops on the loss that is scored."""

    def __init__(self, classes: bool) -> None:
        self.classes = classes

    def fit(self, x: Any, y: Any) -> "_StoppedNetwork":
        held, rest = _eighth(len(y))
        kind = MLPClassifier if self.classes else MLPRegressor
        # A generator, since a number would give every epoch the same order of rows.
        network = kind(
            hidden_layer_sizes=(64, 64), batch_size=64, random_state=np.random.RandomState(0)
        )
        labels = {"classes": np.unique(y)} if self.classes else {}
        best, stalled = np.inf, 0
        for _ in range(500):
            network.partial_fit(x[rest], y[rest], **labels)
            if self.classes:
                loss = log_loss(y[held], network.predict_proba(x[held]), labels=network.classes_)
            else:
                loss = np.mean((network.predict(x[held]) - y[held]) ** 2)
            stalled += 1
            if loss < best:
                best, stalled, self.network_ = loss, 0, copy.deepcopy(network)
            if stalled == 30:
                break
        self.classes_ = labels.get("classes")
        return self

    def predict(self, x: Any) -> Any:
        return self.network_.predict(x)

    def predict_proba(self, x: Any) -> Any:
        return self.network_.predict_proba(x)


def mlp(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    """Two layers of 64 on standardised inputs, stopped when the held-out loss stops falling."""
    columns = make_column_transformer(
        (
            OneHotEncoder(handle_unknown="ignore", sparse_output=False),
            make_column_selector(dtype_include="category"),
        ),
        remainder=make_pipeline(SimpleImputer(add_indicator=True), StandardScaler()),
    )
    network = _StoppedNetwork(classes)
    regressor = TransformedTargetRegressor(network, transformer=StandardScaler())
    return make_pipeline(columns, network if classes else regressor).fit(x, y)


def ebm(x: pd.DataFrame, y: Any, classes: bool) -> Any:
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    task = ExplainableBoostingClassifier if classes else ExplainableBoostingRegressor
    # The default of 14 bags takes minutes a fit.
    return task(outer_bags=2, n_jobs=1, random_state=0).fit(x, y)


OURS, REFERENCE, RIVAL = "kaurysohn", "LightGBM early-stopped", "CatBoost"
MORE_EFFORT = "effort 4"
SMALL = ("compact", "compact, 200", "single operator")
PEERS: dict[str, Callable[[pd.DataFrame, Any, bool], Any]] = {
    OURS: ours,
    "without rules": partial(ours, solver={"rules": False}),
    MORE_EFFORT: partial(ours, effort=4),
    "compact": partial(ours, kind="compact"),
    "compact, 200": partial(ours, kind="compact", parameters=200),
    "single operator": partial(ours, kind="urysohn"),
    REFERENCE: lightgbm_stopped,
    RIVAL: catboost,
    "LightGBM": lightgbm_default,
    "MLP": mlp,
    "EBM": ebm,
}
