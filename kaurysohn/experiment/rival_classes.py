"""From a config's `estimator` and `with` to an estimator, without running code of its choosing.

A config may come from anyone. So a name is checked before anything is imported, and the arguments
are plain values that name no file.
"""

import importlib
import inspect
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaurysohn.errors import InputError, quote, shell_word, suggest

# With the arguments that keep each quiet, on one thread and off the disk, unless they are given.
_LIBRARIES: dict[str, dict[str, Any]] = {
    "sklearn": {},
    "lightgbm": {"n_jobs": 1, "verbose": -1},
    "xgboost": {"n_jobs": 1},
    "catboost": {"thread_count": 1, "verbose": 0, "allow_writing_files": False},
}
# LightGBM passes on keys that its classes do not name. Some of those read files or open sockets.
_MORE_OF_LIGHTGBM = frozenset({
    "alpha", "bagging_fraction", "bagging_freq", "cat_l2", "cat_smooth", "drop_rate", "extra_trees",
    "feature_fraction", "lambda_l1", "lambda_l2", "linear_lambda", "linear_tree", "max_bin",
    "min_data_in_leaf", "min_data_per_group", "monotone_constraints", "path_smooth",
    "tweedie_variance_power", "verbose",
})  # fmt: skip
_CLASS_NAME = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)+", re.ASCII)
_FILE_KEY = re.compile(r"(^|_)(files?|filename|dir|folder|path|snapshot|memory|borders)$|^snapshot")
# Such as 'relu', 'reg:squarederror' or 'Quantile:alpha=0.9'.
_WORD = re.compile(r"[\w:=;,+-]+(\.\d[\w:=;,+-]*)*", re.ASCII)
_CONSTANTS = {"true": True, "false": False, "null": None, "~": None}


@dataclass(frozen=True, eq=False)
class Rival:
    """A model of another library. Each fit has a copy, so the `estimator` stays as it was given."""

    estimator: Any

    @property
    def class_name(self) -> str:
        return type(self.estimator).__name__


def estimator_class(name: object, trusted: Collection[str]) -> type:
    """`trusted` are further packages, which the user has named on the command line."""
    if not isinstance(name, str) or not _CLASS_NAME.fullmatch(name):
        raise InputError(
            f"{quote(name)} is not the full name of a class, such as sklearn.svm.SVR or "
            "lightgbm.LGBMRegressor."
        )
    package, *inner, class_name = name.split(".")
    if package in trusted:
        # The command's own path lacks the folder that the user works in.
        if (here := str(Path.cwd())) not in sys.path:
            sys.path.append(here)
    elif package not in _LIBRARIES:
        raise InputError(
            f"a config may only name estimators of sklearn, lightgbm, xgboost and catboost. "
            f"Importing {quote(package)} runs its code; if you trust that, add "
            f"--allow-import {shell_word(package)} to the command."
        )
    elif ".".join(inner) not in (_imported(package).__all__ if package == "sklearn" else [""]):
        raise InputError(
            f"{quote(name)} is not an estimator's public name, such as sklearn.svm.SVR or "
            "lightgbm.LGBMRegressor."
        )
    module = _imported(".".join([package, *inner]))
    estimators = {key: value for key, value in vars(module).items() if _is_estimator(value)}
    if class_name not in estimators:
        raise InputError(
            f"{module.__name__} has no estimator {quote(class_name)}, which is a class with "
            f"the methods fit and predict. {suggest(class_name, estimators)}"
        )
    return estimators[class_name]


def _imported(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except Exception as error:
        is_missing = name in _LIBRARIES and isinstance(error, ModuleNotFoundError)
        advice = f"Run: pip install {name}" if is_missing else "Correct the name, or that module."
        raise InputError(f"{name} cannot be imported ({quote(error, 200)}). {advice}") from None


def _is_estimator(value: object) -> bool:
    return isinstance(value, type) and hasattr(value, "fit") and hasattr(value, "predict")


def library_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _defaults(kind: type) -> dict[str, Any]:
    """XGBoost's classes name most of their arguments in their parents."""
    parents = kind.__mro__[:-1] if library_of(kind) == "xgboost" else [kind]
    return {
        name: parameter.default
        for parent in parents
        for name, parameter in inspect.signature(parent).parameters.items()
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }


def list_keys(kind: type) -> list[str]:
    """The arguments for which a list is one value, such as the layers of a network."""
    return [name for name, value in _defaults(kind).items() if isinstance(value, list | tuple)]


def check_argument(kind: type, key: str, value: Any) -> None:
    library = library_of(kind)
    known = {*_defaults(kind), *(_MORE_OF_LIGHTGBM if library == "lightgbm" else ())}
    if _FILE_KEY.search(key):
        raise InputError("a config may not make an estimator read or write files. Remove this key.")
    if library in _LIBRARIES and key not in known:
        raise InputError(f"{kind.__name__} takes no such key in a config. {suggest(key, known)}")
    _check_plain(value)


def _check_plain(value: Any) -> None:
    if isinstance(value, list):
        for item in value:
            _check_plain(item)
    elif isinstance(value, Mapping) or (
        isinstance(value := _typed(value), str) and not _WORD.fullmatch(value)
    ):
        raise InputError(
            f"give a number, true, false, null, a word, or a list of those, not {quote(value)}. "
            "For anything else, pass the estimator to kaurysohn.run in Python."
        )


def _typed(value: Any) -> Any:
    """A config's values are text, since only their keys know their types."""
    if isinstance(value, list):
        return list(map(_typed, value))
    if not isinstance(value, str):
        return value
    if value == "None" or value.lower() in _CONSTANTS:
        return _CONSTANTS.get(value.lower())
    for number in (int, float):
        try:
            return number(value)
        except ValueError:
            continue
    return value


def built(kind: type, arguments: Mapping[str, Any]) -> Any:
    """The `arguments` have been checked."""
    typed = {key: _typed(value) for key, value in arguments.items()}
    usual = dict(_LIBRARIES.get(library_of(kind), {}))
    # CatBoost takes only one of its three ways to say this.
    if typed.keys() & {"silent", "logging_level"}:
        usual.pop("verbose", None)
    try:
        estimator = kind(**usual | typed)
        # scikit-learn would tell of a bad value only in every fit.
        if library_of(kind) == "sklearn":
            estimator._validate_params()
    except (TypeError, ValueError) as error:
        raise InputError(f"{kind.__name__} refuses its arguments: {error}") from None
    return estimator
