"""Constants by level, response surfaces and lines, through the commands, exports and page."""

import base64
import ctypes
import json
import re
import runpy
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from helpers import (
    HOSTILE,
    kau,
    needs_gcc,
    needs_libreoffice,
    predicted,
    refused,
    results_of,
    write,
)
from workbooks import filled, recalculated

from kaurysohn import figures, load

DRUGS = {"zeta": 0.03, HOSTILE[0]: 0.3, "alpha": 3.0}
HILL = "top/(1 + dose/half[drug])"
NEW = pd.DataFrame({"dose": [1.0, 2, 0, 1], "drug": [*DRUGS, "unknown"]})


def doses():
    frame = pd.DataFrame(
        [(dose, drug) for drug in DRUGS for dose in [0, *np.geomspace(0.01, 10, 4)] * 2],
        columns=["dose", "drug"],
    )
    noise = np.random.default_rng(0).normal(0, 2, len(frame))
    return frame.assign(y=100 / (1 + frame.dose / frame.drug.map(DRUGS)) + noise)


def fit(*flags, frame=None):
    table = write(doses() if frame is None else frame)
    return kau("fit", table, "--target", "y", *flags, "-o", "m.json")


@pytest.fixture(params=[("--formula", HILL), ("--kind", "quadratic")], ids=["formula", "surface"])
def expected(request):
    fit(*request.param)
    found = pd.to_numeric(predicted("m.json", write(NEW, "new.csv")).prediction).to_numpy()
    assert np.isnan(found).tolist() == [False, False, False, True]
    return found


def test_flags_and_config_keys_give_one_fit():
    flags = ("--formula", HILL, "--errors", "absolute", "--bound", "half=0:", "--bound", "top=:99")
    flags += ("--derive", "ratio=half[alpha]/half[zeta]")
    said = fit(*flags).stdout
    assert "The levels of half[drug] differ" in said
    assert "lack of fit (F(11, 15)" in said
    facts = json.loads(fit(*flags, "--json").stdout)
    assert [*facts["constants"]] == ["top", *(f"half[{drug}]" for drug in DRUGS), "ratio"]
    assert facts["constants"]["top"]["value"] == facts["constants"]["top"]["upper"] == 99
    assert facts["constants"]["ratio"]["lower"] < 100 < facts["constants"]["ratio"]["upper"]
    kau("init", "table.csv", "--target", "y", *flags, "-o", "c.yaml")
    again = json.loads(kau("fit", "c.yaml", "--json", "-o", "n.json").stdout)
    assert again["constants"] == facts["constants"]
    ends = predicted("m.json", "table.csv", "--band", 0.95, "--interval", 0.95)
    assert (ends.band_upper < ends.upper).all()


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (("--bound", "top=1"), "such as k=0:1"),
        (("--derive", "top"), "such as half=log(2)*tau"),
        (("--errors", "relative", "--sigma", "error"), "sigma already says"),
    ],
)
def test_a_bad_flag_is_explained(flags, advice):
    table = write(doses().assign(error=2))
    assert advice in refused(
        "fit", table, "--target", "y", "--formula", HILL, *flags, "-o", "m.json"
    )


def test_onnx_and_python_read_levels(expected):
    kau("export", "m.json", "--to", "onnx", "-o", "m.onnx")
    feed = {"dose": NEW.dose.to_numpy(), "drug": NEW.drug.to_numpy(object)}
    answers = onnxruntime.InferenceSession("m.onnx").run(None, feed)[0]
    np.testing.assert_allclose(answers.ravel(), expected, 1e-12)
    kau("export", "m.json", "--to", "python", "-o", "m.py")
    np.testing.assert_allclose(runpy.run_path("m.py")["predict"](NEW), expected, 1e-12)


@needs_gcc
def test_c_reads_levels(expected):
    kau("export", "m.json", "--to", "c", "-o", "m.c")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, "m.c", "-o", "m.so", "-lm"], check=True)
    library, output = ctypes.CDLL(Path("m.so").absolute()), (ctypes.c_double * 1)()
    library.kau_level.restype = ctypes.c_double
    for (dose, drug), wanted in zip(NEW.to_numpy(), expected, strict=True):
        row = (ctypes.c_double * 2)(dose, library.kau_level(1, drug.encode()))
        library.kau_predict(row, output)
        np.testing.assert_allclose(output[0], wanted, 1e-12)


@needs_libreoffice
@pytest.mark.parametrize("expected", [("--formula", HILL)], indirect=True)
def test_a_workbook_reads_levels(expected):
    found = recalculated({"m": filled("m", NEW)})["m"].prediction[1:]
    np.testing.assert_allclose([cell or np.nan for cell in found], expected, 1e-9)


def test_latex_has_commands_for_greek_letters_and_names_other_scripts():
    frame = doses().rename(columns={"dose": "θ₀", "drug": "Δµ"}).replace(HOSTILE[0], "Ω")
    fit("--formula", "top/(1 + `θ₀`/half[Δµ])", frame=frame)
    assert "pdfLaTeX" not in kau("export", "m.json", "--to", "latex", "-o", "m.tex").stderr
    text = Path("m.tex").read_text()
    assert text.isascii()
    assert r"\ensuremath{\Delta}\ensuremath{\mu}" in text
    fit("--formula", HILL, frame=doses().replace("zeta", "яд"))
    assert "pdfLaTeX cannot" in kau("export", "m.json", "--to", "latex", "-o", "m.tex").stderr


def test_the_figure_sets_the_control_apart_keeps_the_levels_order_and_can_be_saved():
    fit("--formula", HILL)
    frame = doses()
    for figure in (figures(load("m.json"), frame, frame.y)["fit"], figures(load("m.json"))["fit"]):
        control, curves, *_ = figure.axes
        assert (control.get_xscale(), curves.get_xscale()) == ("linear", "log")
        assert [text.get_text() for text in curves.get_legend().get_texts()][::2] == [
            "zeta",
            "alpha",
        ]
        assert len(curves.collections) == 3
    kau("explain", "m.json", "table.csv", "-o", "m.html")
    [saved] = re.findall(r'href="data:image/svg\+xml;base64,([^"]+)"', Path("m.html").read_text())
    assert "residual" in ElementTree.fromstring(base64.b64decode(saved)).itertext()


def test_a_surface_and_a_line_print_their_tables_and_are_compared():
    a, b = np.meshgrid([1.0, 2, 3], [10.0, 20, 30, 40])
    frame = pd.DataFrame({"a": a.ravel(), "b": b.ravel()})
    frame["y"] = 7 + (frame.a - 2.5) ** 2 + (frame.b / 10 - 5) ** 2
    said = fit("--kind", "quadratic", frame=frame).stdout
    assert "a minimum of 7 at a = 2.5, b = 50" in said
    assert "outside the range of the runs" in said
    assert (
        len(figures(load("m.json"), frame, frame.y)["contours"].axes[0].lines[0].get_xdata()) == 12
    )
    assert "Coefficients" in fit("--kind", "linear", frame=frame).stdout
    slope = json.loads(fit("--kind", "linear", "--json", frame=frame).stdout)["constants"]["b"]
    assert slope["value"] == pytest.approx(-0.5)
    compared = results_of("cv", "table.csv", "--target", "y", "--compare", "--folds", 2)
    assert {"quadratic", "linear"} <= set(compared["models"])
