"""Estimators that the first release pickled or saved, with the predictions that it gave."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES
from sklearn.base import clone

from kaurysohn import load

FOLDER = SAMPLES / "estimators-v1"
ROWS = pd.read_csv(FOLDER / "rows.csv")


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def test_they_predict_as_they_did():
    unpickled("regressor").save("again.json")
    for model in (unpickled("regressor"), load(FOLDER / "regressor.json"), load("again.json")):
        np.testing.assert_allclose(model.predict(ROWS), ROWS.regressor, rtol=1e-12)
    chances = unpickled("classifier").predict_proba(ROWS)[:, 1]
    np.testing.assert_allclose(chances, ROWS.classifier, rtol=1e-12)


@pytest.mark.parametrize("name", ["regressor", "classifier"])
def test_they_can_be_cloned_and_fitted_again(name):
    model = clone(unpickled(name))
    assert model.get_params()["addends"] == 2
    assert len(model.fit(ROWS[["x"]], [0, 1] * 3).predict(ROWS)) == 6


def parts(value):
    if dataclasses.is_dataclass(value):
        yield value
        value = tuple(vars(value).values())
    for member in value if isinstance(value, tuple) else ():
        yield from parts(member)


def test_a_field_that_a_pickle_lacks_gets_its_default():
    estimator = unpickled("regressor")
    for part in (estimator, *parts(estimator._model)):
        arguments = inspect.signature(type(part)).parameters.values()
        defaults = {own.name: own.default for own in arguments if own.default is not own.empty}
        older = pickle.loads(pickle.dumps(part))
        for name in defaults:
            del vars(older)[name]
        assert vars(pickle.loads(pickle.dumps(older))).items() >= defaults.items()
        fields = dataclasses.fields(part) if part is not estimator else ()
        assert all(own.default_factory is dataclasses.MISSING for own in fields)
