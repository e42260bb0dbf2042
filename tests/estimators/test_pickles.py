"""Estimators that earlier releases pickled or saved, with the predictions that they gave."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES
from sklearn.base import clone

from kaurysohn import UrysohnTreeClassifier, load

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


@pytest.mark.parametrize("name", ["tree", "formula"])
def test_those_of_the_third_release_predict_as_they_did(name):
    old = unpickled(name, SAMPLES / "estimators-v4")
    rows = pd.read_csv(SAMPLES / "estimators-v4" / "rows.csv")
    np.testing.assert_allclose(old.predict(rows), rows[name], rtol=1e-9)
    np.testing.assert_allclose(old.predict_interval(rows, 0.8)[1], rows[f"{name}_upper"], rtol=1e-9)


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


def test_an_argument_that_a_pickle_lacks_gets_its_default():
    assert b"monotonic_cst" not in (FOLDER / "regressor.pickle").read_bytes()
    assert unpickled("regressor").get_params()["monotonic_cst"] is None


@pytest.mark.parametrize("name", ["rules", "classes", "compact", "dynamic"])
def test_a_new_pickle_holds_the_model_file_and_names_no_class_but_the_estimator(name):
    model, asked = unpickled(name, SAMPLES / "estimators-v3"), []

    class Watching(pickle.Unpickler):
        def find_class(self, module, attribute):
            asked.append((module, attribute))
            return super().find_class(module, attribute)

    content = pickle.dumps(model)
    assert Watching(io.BytesIO(content)).load().get_params() == model.get_params()
    assert [found for module, found in asked if "kaurysohn" in module] == [type(model).__name__]
    assert b"kaurysohn-model" in content


@pytest.mark.parametrize(
    "labels", [np.array(["2020-01-01", "2021-01-01"], "M8[D]"), np.array(["a\udc80", "b"], object)]
)
def test_labels_that_no_file_can_hold_survive_a_pickle(labels):
    x, y = ROWS[["x"]], np.resize(labels, len(ROWS))
    model = UrysohnTreeClassifier(kind="linear", class_weight={labels.tolist()[0]: 2}).fit(x, y)
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.predict(x), model.predict(x))
    assert again.partial_fit(x, y)._model.schema == model._model.schema
