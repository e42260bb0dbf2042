"""Estimators that earlier releases pickled or saved, with the predictions that they gave."""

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


def unpickled(name, folder=FOLDER):
    return pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["rules", "classes", "compact", "dynamic"])
def test_those_of_the_second_release_predict_as_they_did(name):
    old = unpickled(name, SAMPLES / "estimators-v3")
    rows = pd.read_csv(SAMPLES / "estimators-v3" / "rows.csv")
    X = rows[old.feature_names_in_]
    old.save("again.json")
    for model in (old, load("again.json"), pickle.loads(pickle.dumps(old))):
        if name == "classes":
            np.testing.assert_allclose(model.predict_proba(X)[:, 1], rows[name], rtol=1e-9)
            continue
        np.testing.assert_allclose(model.predict(X), rows[name], rtol=1e-9)
        upper = model.predict_interval(X, 0.8)[1]
        np.testing.assert_allclose(upper, rows[f"{name}_upper"], rtol=1e-9)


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
