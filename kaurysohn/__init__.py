"""Kolmogorov-Arnold models as trees of Urysohn operators.

The names in `__all__` are the whole Python API; everything else is private. They are imported on
first use, which keeps `kau --help` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kaurysohn.support.version import __version__ as __version__

if TYPE_CHECKING:
    from kaurysohn.errors import FitError, InputError
    from kaurysohn.estimators import (
        UrysohnDynamicRegressor,
        UrysohnFormulaRegressor,
        UrysohnTreeClassifier,
        UrysohnTreeRegressor,
        load,
    )
    from kaurysohn.estimators.decisions import optimize, suggest
    from kaurysohn.explain.explanation import figures
    from kaurysohn.report.python import run

__all__ = [
    "FitError",
    "InputError",
    "UrysohnDynamicRegressor",
    "UrysohnFormulaRegressor",
    "UrysohnTreeClassifier",
    "UrysohnTreeRegressor",
    "figures",
    "load",
    "optimize",
    "run",
    "suggest",
]

_HOMES = {"FitError": "errors", "InputError": "errors", "figures": "explain.explanation"}
_HOMES |= dict.fromkeys(("optimize", "suggest"), "estimators.decisions") | {"run": "report.python"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kaurysohn' has no attribute {name!r}")
    return getattr(importlib.import_module(f"kaurysohn.{_HOMES.get(name, 'estimators')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
