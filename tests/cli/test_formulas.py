"""A formula through every command, and in every export."""

import ctypes
import json
import runpy
import subprocess
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from helpers import kau, needs_gcc, needs_libreoffice, predicted, results_of, write
from workbooks import filled, recalculated

from kaurysohn import figures, load
from kaurysohn.model.expression.nodes import FUNCTIONS

EVERY_FUNCTION = " + ".join(
    f"{name}({', '.join(['u/3', 'v'][:count])})" for name, count in FUNCTIONS.items()
)
NEW = pd.DataFrame(
    {"u": [0.4, 2.9, 3.0, -1, np.nan, 4, 1, 0], "v": [0.1, 2, 1, 1, 1, 1, np.nan, 1]}
)


def rows(count=40):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.uniform(0.5, 2.5, (count, 2)), columns=["u", "v"])


def fit(frame, *flags, code=0):
    return kau("fit", write(frame), "--target", "y", *flags, "-o", "m.json", code=code)


@pytest.fixture
def expected():
    """Of a model with every function, on rows inside its domain and outside."""
    fit(rows().assign(y=rows().u), "--formula", f"a*({EVERY_FUNCTION}) - -u^2/pi + 2^-v + b")
    found = pd.to_numeric(predicted("m.json", write(NEW, "new.csv")).prediction).to_numpy()
    assert np.isnan(found).tolist() == [False] * 3 + [True] * 5
    return found


@needs_gcc
@pytest.mark.parametrize(
    ("precision", "real", "tolerance"),
    [("double", np.float64, 1e-12), ("single", np.float32, 1e-4)],
)
def test_c_and_onnx_agree_with_predict(expected, precision, real, tolerance):
    for to in ("c", "onnx"):
        kau("export", "m.json", "--to", to, "--precision", precision, "-o", f"m.{to}")
    feed = {name: column.to_numpy(real) for name, column in NEW.items()}
    np.testing.assert_allclose(
        onnxruntime.InferenceSession("m.onnx").run(None, feed)[0], expected, tolerance
    )
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wdouble-promotion"]
    subprocess.run(["gcc", *strict, "-shared", "-fPIC", "m.c", "-o", "m.so", "-lm"], check=True)
    library, found = ctypes.CDLL(Path("m.so").absolute()), np.zeros((len(NEW), 1), real)
    for row, output in zip(np.ascontiguousarray(NEW, real), found, strict=True):
        library.kau_predict(row.ctypes, output.ctypes)
    np.testing.assert_allclose(found[:, 0], expected, tolerance)


@needs_libreoffice
def test_the_workbook_and_python_agree_with_predict(expected):
    sheet = recalculated({"m": filled("m", NEW)})["m"]
    np.testing.assert_allclose(
        sheet.prediction[1:].replace("", np.nan).astype(float), expected, 1e-9
    )
    kau("export", "m.json", "--to", "python", "-o", "m.py")
    np.testing.assert_allclose(runpy.run_path("m.py")["predict"](NEW), expected, 1e-14)


def test_a_search_prints_its_formula_and_a_constant_is_exported_too():
    frame = rows().rename(columns={"u": "np", "v": 'a"""b\\'})
    frame["y"] = 2.7 * frame.np / frame.iloc[:, 1]
    assert "y = 2.7*np/`a" in fit(frame, "--kind", "formula").stdout
    printed = json.loads(fit(frame, "--kind", "formula", "--json").stdout)
    assert (printed["formula"], printed["exact"]) == (load("m.json").formula_, True)
    assert printed["constants"]["c1"]["value"] == 2.7
    kau("export", "m.json", "--to", "python", "-o", "m.py")
    np.testing.assert_allclose(runpy.run_path("m.py")["predict"](frame), frame.y)
    kau("export", "m.json", "--to", "latex", "-o", "m.tex")
    assert Path("m.tex").read_text().startswith(r"y = \frac{2.7 \, \text{np}}")
    fit(rows().assign(y=2.5), "--kind", "formula")
    for to in ("onnx", "python"):
        kau("export", "m.json", "--to", to, "-o", f"m.{to}")
    feed = {name: column.to_numpy() for name, column in NEW.items()}
    assert onnxruntime.InferenceSession("m.onnx").run(None, feed)[0].tolist() == [2.5] * len(NEW)
    assert runpy.run_path("m.python")["predict"](NEW).tolist() == [2.5] * len(NEW)
    kau("explain", "m.json", "-o", "m.html")


def test_sigma_start_and_units_reach_the_fit_and_an_edit_takes_effect():
    frame = rows().assign(error=0.1)
    frame["y"] = 3 * frame.u**2 + np.random.default_rng(1).normal(0, 0.1, len(frame))
    flags = [
        "--formula",
        "k*u^n",
        "--sigma",
        "error",
        "--start",
        "n=1",
        "--unit",
        "u=s",
        "--unit",
        "y=m",
    ]
    printed = fit(frame, *flags).stdout
    assert "for 38 degrees of freedom" in printed
    assert "m/s^" in printed
    document = json.loads(Path("m.json").read_text())
    document["parts"][0]["formula"] = "k*u + v"
    Path("m.json").write_text(json.dumps(document))
    k = document["parts"][0]["constants"][0]["value"]
    np.testing.assert_allclose(predicted("m.json", write(frame)).prediction, k * frame.u + frame.v)
    for text, message in (("k*q", "'q' is no input"), ("__import__('os')", "no such function")):
        document["parts"][0]["formula"] = text
        Path("m.json").write_text(json.dumps(document))
        assert message in kau("predict", "m.json", write(frame), code=2).stderr
    assert (
        "Only kriging, a formula and" in fit(frame, "--sigma", "error", "--kind", "linear").stderr
    )
    assert (
        "Only a formula can" in kau("export", "m.json", "--to", "latex", "-o", "x", code=2).stderr
    )
    assert "above zero" in fit(frame.assign(error=0), *flags, code=2).stderr
    assert "has classes" in fit(frame.assign(y=["a", "b"] * 20), "--kind", "formula", code=2).stderr


def test_formulas_are_swept_and_compared_and_a_blank_is_scored_as_the_median():
    frame = rows(60)
    frame["y"] = frame.u**2 + np.random.default_rng(1).normal(0, 0.1, len(frame))
    config = {
        "data": {"file": write(frame), "target": "y"},
        "models": {"own": {"formula": ["a*u", "a*u^2"]}},
    }
    Path("c.yaml").write_text(json.dumps(config))
    models = results_of("run", "c.yaml")["models"]
    errors = [
        models[f"own[formula={text}]"]["metrics"]["rmse"]["mean"] for text in ("a*u", "a*u^2")
    ]
    assert errors[0] > 3 * errors[1]
    flags = ["--target", "y", "--formula", "a*u^b", "--compare", "--folds", 2, "--effort", 0.1]
    assert {"default", "tree", "linear"} <= set(results_of("cv", write(frame), *flags)["models"])
    fit(frame, "--formula", "a*sqrt(u)")
    scored = kau("score", "m.json", write(frame.assign(u=-frame.u)), "--json")
    assert "median prediction for the training inputs" in scored.stderr
    errors = frame.y - np.median(load("m.json").predict(frame))
    rmse = json.loads(scored.stdout)["metrics"]["rmse"]
    assert rmse == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01)


def test_a_model_that_is_only_named_formula_stays_a_tree():
    config = {
        "data": {"file": write(rows().assign(y=rows().u)), "target": "y"},
        "models": {"formula": {}},
    }
    Path("c.yaml").write_text(json.dumps(config))
    kau("fit", "c.yaml", "-o", "m.json")
    assert load("m.json").kind == "tree"


def test_the_page_typesets_the_formula_and_keeps_names_as_text():
    frame = rows(60).rename(columns={"u": "<b>u</b>"})
    frame["y"] = frame.iloc[:, 0] ** 2 / frame.v + np.random.default_rng(1).normal(0, 0.05, 60)
    fit(frame, "--kind", "formula", "--effort", 0.05)
    kau("explain", "m.json", write(frame), "-o", "m.html")
    page = Path("m.html").read_text()
    assert "<mfrac>" in page
    assert "<b>" not in page
    drawn = figures(load("m.json"), frame.drop(columns="y"), frame.y)
    assert {"predicted against measured", "residuals", "size against error", "effect: v"} <= set(
        drawn
    )


def test_the_onnx_graph_has_no_cosine_which_older_runtimes_lack_for_doubles(expected):
    kau("export", "m.json", "--to", "onnx", "-o", "m.onnx")
    assert not {"Cos", "Tan"} & {node.op_type for node in onnx.load("m.onnx").graph.node}
    fit(rows()[["u"]].assign(y=np.cos(rows().u)), "--formula", "cos(u)")
    kau("export", "m.json", "--to", "onnx", "-o", "m.onnx")
    angles = np.array([0, 1e-300, -1e-8, np.pi / 2, np.pi, -2 * np.pi, 1e4])
    found = onnxruntime.InferenceSession("m.onnx").run(None, {"u": angles})[0]
    np.testing.assert_allclose(found, np.cos(angles), 1e-11, 1e-15)


@needs_libreoffice
def test_a_deep_formula_is_split_over_cells():
    fit(rows()[["u"]].assign(y=rows().u), "--formula", "a*" + "cos(" * 36 + "u" + ")^2" * 36)
    book = filled("m", NEW[["u"]][:3])
    for cell in book["Model"][2][1:]:
        assert np.cumsum([(c == "(") - (c == ")") for c in cell.value]).max() <= 64
    wanted = load("m.json").predict(NEW[["u"]][:3])
    np.testing.assert_allclose(recalculated({"m": book})["m"].prediction[1:], wanted)
