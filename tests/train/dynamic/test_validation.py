import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.train.dynamic.free_run import Estimate, Record
from kaurysohn.train.dynamic.validation import without_outliers


def lag(pole, gain):
    system = System.without_addends(1, np.array([[pole, gain, 0], [1, 0, 0]]))
    return Estimate(system, np.array([[0, 300]]), np.zeros((1, 1)))


def test_runaways_and_twins_are_not_averaged():
    rng = np.random.default_rng(0)
    good = [lag(0.5, 1.0), lag(0.55, 0.9), lag(0.45, 1.1), lag(0.5, 0.93), lag(0.5, 1.07)]
    estimates = [lag(1.05, 1.0), *good, lag(0.5, 1.0001), lag(-1.02, 1.0)]
    assert without_outliers(estimates, Record(*rng.normal(size=(2, 300, 1))), rng) == good
