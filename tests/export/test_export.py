import ctypes
import re
import subprocess
from functools import cache
from pathlib import Path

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
    "rules": {"solver": QUICK | {"rules": True, "epochs": 1}},
    "compact": {"kind": "compact", "parameters": 150, "solver": QUICK},
    "operator": {"kind": "urysohn"},
    "deep": {"solver": DESCENT, "hidden": [4, 3], "addends": 2, "outer_nodes": 2},
}


def table(rows, seed):
    frame = sales(rows, seed).rename(columns={"garden": HOSTILE[5], "age": "prediction"})
    frame["sold"] += pd.to_timedelta(np.arange(rows) * 37, "min")
    return frame.assign(label=np.resize(HOSTILE, rows), fixed=4.0)


@pytest.fixture(
    params=[(s, t) for s in SHAPES for t in ("value", "values", "two", "many")]
    + [("rules", "values, log"), ("compact", "value, log"), ("rules", "many, edited")],
    ids=str,
)
def case(request):
    model, *rows_and_answers = fitted(*request.param)
    model.save("m.json")
    return rows_and_answers


@cache
def fitted(shape, task):
    frame = table(300, 0)
    price = frame.pop("price")
    y = {
        "value": price,
        "values": np.column_stack([price, frame.area]),
        "two": np.where(price > 2000, 500, 10),
        "many": np.column_stack([bands(price), np.where(frame.area > 900, *HOSTILE[4:6])]),
    }[task.split(",")[0]]
    estimator = UrysohnTreeRegressor if task.startswith("value") else UrysohnTreeClassifier
    loss = "gamma" if task.endswith("log") else "squared"
    y = np.abs(y) / 500 if task.endswith("log") else y
    model = estimator(**SHAPES[shape], loss=loss, random_state=0).fit(frame, y)
    assert shape != "rules" or model.n_addends_ > 64
    if task.endswith("edited"):
        # The first rule and a later one each become a part, between two parts of rules.
        for rule in (64, 66):
            model.set_function("area", model.get_function("area", rule) + 0.25, rule)
    fresh = table(60, 1).drop(columns="price")
    fresh.loc[:3, "area"] = [np.nan, -1e300, np.inf, frame.area.min()]
    fresh.loc[4:5, "city"] = ["Atlantis", None]
    fresh.loc[6:8, "sold"] = pd.to_datetime([None, "1931-03-04", "2077-01-01"])
    fresh.loc[9:10, "fixed"] = [np.nan, 9]
    if estimator is UrysohnTreeClassifier:
        # Where two classes all but tie, rounding may choose either.
        each = model.predict_proba(fresh)
        gaps = [np.diff(np.sort(p))[:, -1] for p in (each if isinstance(each, list) else [each])]
        fresh = fresh[(np.min(gaps, axis=0) > 0.01) | (fresh.index <= 10)]
    answers = getattr(model, "predict_proba", model.predict)(fresh)
    answers = np.column_stack(answers if isinstance(answers, list) else [answers])
    labels = (
        model.predict(fresh).reshape(len(fresh), -1) if estimator is UrysohnTreeClassifier else None
    )
    days = (fresh.sold - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return model, fresh.assign(sold=days), answers, labels


def exported(to, precision, *flags):
    """How far the export may be from `predict`: rounding, or a few times the error it printed."""
    text = kau(
        "export", "m.json", "--to", to, "-o", f"m.{to}", "--precision", precision, *flags
    ).stdout
    errors = re.findall(r"([\d.e+-]+) in ", text)
    assert bool(errors) == (precision == "single")
    return {"rtol": 1e-8, "atol": 1e-10 + 4 * max(map(float, errors), default=0)}


@needs_gcc
def test_c_compiles_cleanly_with_no_library_and_agrees(case, tmp_path):
    for precision, real in (("double", ctypes.c_double), ("single", ctypes.c_float)):
        tolerance = exported("c", precision, "--prefix", "house")
        # A double in single-precision code would call a library on a small processor.
        subprocess.run(
            [*LINK_ALONE, "-Wdouble-promotion", "m.c", "-o", f"{precision}.so"], check=True
        )
        assert ("double" in Path("m.c").read_text()) == (precision == "double")
        check_library(ctypes.CDLL(tmp_path / f"{precision}.so"), real, tolerance, *case)


def check_library(library, real, tolerance, frame, answers, labels):
    library.house_level.restype = real
    names = (ctypes.c_char_p * frame.shape[1]).in_dll(library, "house_input_names")
    outputs = (ctypes.c_char_p * answers.shape[1]).in_dll(library, "house_output_names")
    assert [name.decode() for name in names] == list(frame)
    for row, cells in enumerate(frame.itertuples(index=False)):
        values = [
            library.house_level(place, cell.encode()) if isinstance(cell, str) else np.float64(cell)
            for place, cell in enumerate(cells)
        ]
        output = (real * answers.shape[1])()
        library.house_predict((real * len(values))(*values), output)
        np.testing.assert_allclose(output, answers[row], **tolerance)
        for target, label in enumerate(() if labels is None else labels[row]):
            assert outputs[library.house_class(output, target)].decode() == str(label)


@needs_gcc
def test_code_that_needs_a_library_would_not_link(tmp_path):
    (tmp_path / "m.c").write_text("double exp(double); double f(double x) { return exp(x); }\n")
    done = subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so"], capture_output=True, text=True)
    assert "undefined reference" in done.stderr


def test_onnx_is_valid_and_agrees(case):
    for precision, real in (("double", np.float64), ("single", np.float32)):
        check_graph(real, exported("onnx", precision), *case)


def check_graph(real, tolerance, frame, answers, labels):
    onnx.checker.check_model("m.onnx", full_check=True)
    feed = {
        name: column.clip(-1e38, 1e38).to_numpy(real)
        if column.dtype == float
        else column.fillna("").to_numpy(object)
        for name, column in frame.items()
    }
    session = onnxruntime.InferenceSession("m.onnx", providers=["CPUExecutionProvider"])
    outputs = session.run(None, feed)
    if labels is not None:
        np.testing.assert_array_equal(np.column_stack(outputs[::2]), labels)
        outputs = outputs[1::2]
    assert outputs[0].dtype == real
    np.testing.assert_allclose(np.column_stack(outputs), answers, **tolerance)


def test_a_prefix_must_be_a_c_name():
    UrysohnTreeRegressor(kind="linear").fit([[0], [1]], [0, 1]).save("m.json")
    assert "cannot start a C name" in refused(
        "export", "m.json", "--to", "c", "-o", "m.c", "--prefix", "a;b"
    )


def test_the_printed_error_shows_what_single_precision_cannot_hold():
    x = np.linspace(0, 1, 50)[:, None]
    errors = []
    for offset in (0, 1e6):
        UrysohnTreeRegressor(kind="linear").fit(x + offset, x[:, 0]).save("m.json")
        errors.append(exported("c", "single")["atol"] / 4)
    # Near a million, floats are 1/16 apart.
    assert errors == [pytest.approx(0, abs=3e-7), pytest.approx(1 / 32, rel=0.05)]
    UrysohnTreeRegressor(kind="linear").fit(x * 1e60, x[:, 0]).save("m.json")
    assert "too large for single" in refused(
        "export", "m.json", "--to", "onnx", "--precision", "single", "-o", "m.onnx"
    )
