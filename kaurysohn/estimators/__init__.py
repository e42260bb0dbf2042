"""The scikit-learn face."""

from kaurysohn.estimators.tasks import UrysohnTreeClassifier, UrysohnTreeRegressor, load

__all__ = ["UrysohnTreeClassifier", "UrysohnTreeRegressor", "load"]
