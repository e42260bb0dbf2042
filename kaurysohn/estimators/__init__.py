"""The scikit-learn face."""

from kaurysohn.estimators.dynamic import UrysohnDynamicRegressor
from kaurysohn.estimators.formula import UrysohnFormulaRegressor
from kaurysohn.estimators.tasks import UrysohnTreeClassifier, UrysohnTreeRegressor, load

__all__ = [
    "UrysohnDynamicRegressor",
    "UrysohnFormulaRegressor",
    "UrysohnTreeClassifier",
    "UrysohnTreeRegressor",
    "load",
]
