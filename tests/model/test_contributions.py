import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, SAMPLES, bands, kau, predicted, refused, sales, smooth, write
from scipy.special import expit, softmax

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor, load

SHAPES = {
    "tree": {"solver": QUICK},
    "compact": {"kind": "compact", "parameters": 80, "solver": QUICK},
    "operator": {"kind": "urysohn"},
    "deep": {"solver": {"name": "descent", "epochs": 3}, "hidden": [4, 3], "addends": 2},
}


def awkward_rows():
    frame = sales(50, 1).drop(columns="price").set_axis(range(100, 150))
    frame.loc[100:102, "area"] = [np.nan, -1e9, 1e9]
    frame.loc[103:104, "city"] = ["Atlantis", None]
    return frame


@pytest.mark.parametrize("shape", SHAPES)
def test_they_add_up_to_the_prediction(shape, engine):
    frame, fresh = sales(), awkward_rows()
    model = UrysohnTreeRegressor(random_state=0, **SHAPES[shape]).fit(frame, frame.pop("price"))
    parts = model.set_params(engine=engine).contributions(fresh)
    assert list(parts.index) == list(fresh.index)
    assert [*parts.columns[:4], parts.columns[-1]] == ["area", "age", "city", "garden", "constant"]
    assert parts.constant.nunique() == 1
    np.testing.assert_allclose(parts.sum(axis=1), model.predict(fresh), rtol=1e-10)


@pytest.mark.parametrize("shape", ["tree", "compact"])
def test_for_classes_they_add_up_to_the_log_odds(shape):
    frame, fresh = sales(), awkward_rows()
    price, model = frame.pop("price"), UrysohnTreeClassifier(random_state=0, **SHAPES[shape])
    odds = model.fit(frame, price > 2000).contributions(fresh).sum(axis=1)
    np.testing.assert_allclose(expit(odds), model.predict_proba(fresh)[:, 1], atol=1e-10)
    parts = model.fit(frame, bands(price)).contributions(fresh)
    scores = np.column_stack([parts[f"y = {label}"].sum(axis=1) for label in model.classes_])
    np.testing.assert_allclose(softmax(scores, axis=1), model.predict_proba(fresh), atol=1e-10)


def test_for_a_single_operator_they_are_its_functions():
    x, y = smooth()
    model = UrysohnTreeRegressor(kind="urysohn", random_state=0).fit(x, y)
    curve = model.get_function(0).iloc[:-1]
    expected = np.interp(x[:, 0], curve.index.to_numpy(float), curve)
    np.testing.assert_allclose(model.contributions(x).x0, expected, atol=1e-12)


def test_an_addends_change_is_shared_as_arithmetic_by_hand_gives():
    # The inner functions average 0. The second row's cancel, so the outer function's slope serves.
    rows = pd.DataFrame({"x": [4.0, 1.0], "kind": ["c", "c"], "unused": 0.0})
    parts = load(SAMPLES / "model-v3-compact.json").contributions(rows)
    np.testing.assert_allclose(
        parts, [[3 + 2 * 7 / 3, 7 / 3, 0, 10], [-1.5 - 1, 1, 0, 10]], atol=1e-4
    )


def test_the_command_writes_them_beside_the_prediction():
    frame = sales(60).rename(columns={"age": "constant"})
    kau("fit", write(frame), "--target", "price", "--kind", "urysohn", "-o", "m.json")
    table = predicted("m.json", "table.csv", "--contributions")
    assert list(table)[:3] == ["prediction", "contribution_area", "contribution_constant"]
    np.testing.assert_allclose(table.iloc[:, 1:].sum(axis=1), table.prediction)
    assert load("m.json").contributions(frame).constant.nunique() == 1


def test_rows_out_of_time_order_and_forecasts_get_their_own():
    frame = pd.DataFrame({"t": np.arange(80), "u": np.sin(np.arange(80.0))})
    frame["y"] = frame.u.cumsum()
    lags = ("--set", "data.lags={y: [1], u: [0, 1]}", "--time", "t", "--kind", "linear")
    kau("fit", write(frame), "--target", "y", *lags, "-o", "m.json")
    frame.loc[70:, "y"] = np.nan
    table = predicted("m.json", write(frame[::-1]), "--contributions")
    np.testing.assert_allclose(table.iloc[:, 1:].sum(axis=1), table.prediction)


def test_a_dynamic_model_is_refused():
    arguments = SAMPLES / "model-v2-dynamic.json", write(pd.DataFrame({"u": [1.0, 2]}))
    assert "not for dynamic models" in refused("predict", *arguments, "--contributions")
