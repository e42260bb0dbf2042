import ctypes
import subprocess

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from helpers import HOSTILE, LINK_ALONE, QUICK, bands, kau, needs_gcc, refused, sales

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor

DESCENT = {"name": "descent", "epochs": 3}
SHAPES = {
    "default": {"solver": QUICK},
    "operator": {"kind": "urysohn"},
    "deep": {"solver": DESCENT, "hidden": [4, 3], "addends": 2, "outer_nodes": 2},
}


def table(rows, seed):
    frame = sales(rows, seed).rename(columns={"garden": HOSTILE[5], "age": "prediction"})
    frame["sold"] += pd.to_timedelta(np.arange(rows) * 37, "min")
    return frame.assign(label=np.resize(HOSTILE, rows), fixed=4.0)


@pytest.fixture(
    params=[(s, t) for s in SHAPES for t in ("value", "values", "two", "many")], ids=str
)
def case(request):
    shape, task = request.param
    frame = table(200, 0)
    price = frame.pop("price")
    y = {
        "value": price,
        "values": np.column_stack([price, frame.area]),
        "two": np.where(price > 2000, 500, 10),
        "many": np.column_stack([bands(price), np.where(frame.area > 900, *HOSTILE[4:6])]),
    }[task]
    estimator = UrysohnTreeRegressor if task.startswith("value") else UrysohnTreeClassifier
    model = estimator(**SHAPES[shape], random_state=0).fit(frame, y)
    model.save("m.json")
    fresh = table(60, 1).drop(columns="price")
    fresh.loc[:3, "area"] = [np.nan, -1e300, np.inf, frame.area.min()]
    fresh.loc[4:5, "city"] = ["Atlantis", None]
    fresh.loc[6:8, "sold"] = pd.to_datetime([None, "1931-03-04", "2077-01-01"])
    fresh.loc[9:10, "fixed"] = [np.nan, 9]
    answers = getattr(model, "predict_proba", model.predict)(fresh)
    answers = np.column_stack(answers if isinstance(answers, list) else [answers])
    labels = model.predict(fresh).reshape(60, -1) if estimator is UrysohnTreeClassifier else None
    days = (fresh.sold - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return fresh.assign(sold=days), answers, labels


@needs_gcc
def test_c_compiles_cleanly_with_no_library_and_agrees(case, tmp_path):
    frame, answers, labels = case
    kau("export", "m.json", "--to", "c", "-o", "m.c", "--prefix", "house")
    subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so"], check=True)
    library = ctypes.CDLL(tmp_path / "m.so")
    library.house_level.restype = ctypes.c_double
    names = (ctypes.c_char_p * frame.shape[1]).in_dll(library, "house_input_names")
    outputs = (ctypes.c_char_p * answers.shape[1]).in_dll(library, "house_output_names")
    assert [name.decode() for name in names] == list(frame)
    for row, cells in enumerate(frame.itertuples(index=False)):
        values = [
            library.house_level(place, cell.encode()) if isinstance(cell, str) else np.float64(cell)
            for place, cell in enumerate(cells)
        ]
        output = (ctypes.c_double * answers.shape[1])()
        library.house_predict((ctypes.c_double * len(values))(*values), output)
        np.testing.assert_allclose(output, answers[row], rtol=1e-8, atol=1e-10)
        for target, label in enumerate(() if labels is None else labels[row]):
            assert outputs[library.house_class(output, target)].decode() == str(label)


@needs_gcc
def test_code_that_needs_a_library_would_not_link(tmp_path):
    (tmp_path / "m.c").write_text("double exp(double); double f(double x) { return exp(x); }\n")
    done = subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so"], capture_output=True, text=True)
    assert "undefined reference" in done.stderr


def test_onnx_is_valid_and_agrees(case):
    frame, answers, labels = case
    kau("export", "m.json", "--to", "onnx", "-o", "m.onnx")
    onnx.checker.check_model("m.onnx", full_check=True)
    feed = {
        name: column.to_numpy() if column.dtype == float else column.fillna("").to_numpy(object)
        for name, column in frame.items()
    }
    session = onnxruntime.InferenceSession("m.onnx", providers=["CPUExecutionProvider"])
    outputs = session.run(None, feed)
    if labels is not None:
        np.testing.assert_array_equal(np.column_stack(outputs[::2]), labels)
        outputs = outputs[1::2]
    np.testing.assert_allclose(np.column_stack(outputs), answers, rtol=1e-8, atol=1e-10)


def test_a_prefix_must_be_a_c_name():
    UrysohnTreeRegressor(kind="linear").fit([[0], [1]], [0, 1]).save("m.json")
    assert "cannot start a C name" in refused(
        "export", "m.json", "--to", "c", "-o", "m.c", "--prefix", "a;b"
    )
