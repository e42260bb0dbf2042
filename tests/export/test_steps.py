import ctypes
import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from helpers import HOSTILE, LINK_ALONE, SAMPLES, kau, needs_gcc, predicted, write
from plants import model_of, random_system, with_noise_model

from kaurysohn.model.file.writer import save_model

NAMES = ("state", HOSTILE[5], "y", "z")


@pytest.fixture(params=["linear", "one", "delayed mean", "integrator"])
def run(request):
    rng = np.random.default_rng(1)
    systems = [random_system(rng, addends=0 if request.param == "linear" else 2)]
    if request.param == "delayed mean":
        systems.append(random_system(rng, 2, addends=3, nodes=2))
    model = model_of(systems, (3, 1) if systems[1:] else 0, NAMES)
    if request.param == "integrator":
        systems[0].linear[:, 2], systems[0].inner[:, 2] = [0, 0, 1, 1, 0], 0
        model = replace(model, members=(replace(model.members[0], integrators=1),))
    save_model(model, Path("m.json"))
    inputs = rng.normal(size=(5000, 2)).round(6)
    inputs[4000] = 1e9
    return inputs, predicted("m.json", write(pd.DataFrame(inputs, columns=NAMES[:2]))).to_numpy()


@needs_gcc
def test_c_needs_no_library_and_follows_predict(run, tmp_path):
    inputs, expected = run
    kau("export", "m.json", "--to", "c", "-o", "m.c", "--prefix", "plant")
    subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so"], check=True)
    library, outputs = ctypes.CDLL(tmp_path / "m.so"), np.empty(expected.shape)
    state = np.full(100, np.nan)
    library.plant_reset(state.ctypes, inputs[0].ctypes)
    for given, taken in zip(inputs, outputs, strict=True):
        library.plant_step(state.ctypes, given.ctypes, taken.ctypes)
    np.testing.assert_allclose(outputs, expected, rtol=1e-8, atol=1e-8)


def test_onnx_gives_one_step_and_follows_predict(run):
    inputs, expected = run
    kau("export", "m.json", "--to", "onnx", "-o", "m.onnx")
    onnx.checker.check_model("m.onnx", full_check=True)
    session = onnxruntime.InferenceSession("m.onnx")
    facts = {k: json.loads(v) for k, v in session.get_modelmeta().custom_metadata_map.items()}
    state, outputs = np.zeros((1, session.get_inputs()[-1].shape[1])), []

    def step(given, state):
        return session.run(None, dict(zip(NAMES, given[:, None], strict=False), state_=state))

    for _ in range(facts["settling"]):
        state = step(inputs[0], state)[-1]
    state[:, facts["integrators"]] = 0
    for given in inputs:
        *taken, state = step(given, state)
        outputs.append(np.ravel(taken))
    np.testing.assert_allclose(outputs, expected, rtol=1e-8, atol=1e-8)


@needs_gcc
def test_single_precision_follows_within_the_error_that_it_prints(run, tmp_path):
    inputs, expected = (values[:3000] for values in run)
    single = ("--precision", "single", "-o")
    text = kau("export", "m.json", "--to", "c", *single, "m.c").stdout
    subprocess.run([*LINK_ALONE, "-Wdouble-promotion", "m.c", "-o", "m.so"], check=True)
    library, outputs = ctypes.CDLL(tmp_path / "m.so"), np.empty(expected.shape, np.float32)
    inputs, state = inputs.astype(np.float32), np.zeros(100, np.float32)
    library.kau_reset(state.ctypes, inputs[0].ctypes)
    for given, taken in zip(inputs, outputs, strict=True):
        library.kau_step(state.ctypes, given.ctypes, taken.ctypes)
    printed = max(map(float, re.findall(r"([\d.e+-]+) in ", text)))
    assert printed / 10 < np.abs(outputs - expected).max() < printed * 10
    kau("export", "m.json", "--to", "onnx", *single, "m.onnx")
    onnx.checker.check_model("m.onnx", full_check=True)
    assert {output.type for output in onnxruntime.InferenceSession("m.onnx").get_outputs()} == {
        "tensor(float)"
    }


@needs_gcc
@pytest.mark.parametrize("reads_inputs", [False, True])
def test_c_corrects_by_measurements_as_predict_does(reads_inputs, tmp_path):
    rng = np.random.default_rng(2)
    model = with_noise_model(model_of([random_system(rng)], (2, 0)), rng, reads_inputs)
    save_model(model, Path("m.json"))
    inputs, measured = rng.normal(size=(2, 100, 2)).round(6)
    measured[rng.random(measured.shape) < 0.2] = np.nan
    table = write(pd.DataFrame(np.hstack([inputs, measured]), columns=[*"abyz"]))
    expected = [predicted("m.json", table, "--warm-up", 0, "--ahead", n).to_numpy() for n in (1, 2)]
    for flags in (("--precision", "single"), ()):
        kau("export", "m.json", "--to", "c", *flags, "-o", "m.c")
        subprocess.run([*LINK_ALONE, "-Wdouble-promotion", "m.c", "-o", "m.so"], check=True)
    library, state, taken = ctypes.CDLL(tmp_path / "m.so"), np.full(400, np.nan), np.empty(2)
    library.kau_reset(state.ctypes, inputs[0].ctypes)
    for row in range(99):
        copy = state.copy()
        library.kau_step_measured(
            state.ctypes, inputs[row].ctypes, measured[row].ctypes, taken.ctypes
        )
        np.testing.assert_allclose(taken, expected[0][row], atol=1e-9)
        for later in (row, row + 1):
            library.kau_step_measured(copy.ctypes, inputs[later].ctypes, None, taken.ctypes)
        np.testing.assert_allclose(taken, expected[1][row + 1], atol=1e-9)


@needs_gcc
def test_c_and_onnx_take_a_symbol(tmp_path):
    sample = SAMPLES / "model-v4-dynamic.json"
    rows = pd.DataFrame({"volts": np.linspace(0, 2, 12), "fan": ["on", "off", "off"] * 4})
    for to in ("c", "onnx"):
        kau("export", sample, "--to", to, "-o", f"m.{to}")
    subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so"], check=True)
    library, session = ctypes.CDLL(tmp_path / "m.so"), onnxruntime.InferenceSession("m.onnx")
    library.kau_level.restype = ctypes.c_double
    in_c, in_onnx, taken = np.zeros(100), np.zeros((1, 3)), np.empty(1)
    for row, expected in enumerate(predicted(sample, write(rows)).prediction):
        volts, fan = rows.iloc[row]
        given = np.array([volts, library.kau_level(1, fan.encode())])
        if not row:
            library.kau_reset(in_c.ctypes, given.ctypes)
        library.kau_step(in_c.ctypes, given.ctypes, taken.ctypes)
        for _ in range(1 if row else 100):
            answer, in_onnx = session.run(
                None, {"volts": given[:1], "fan": [fan], "state": in_onnx}
            )
        np.testing.assert_allclose([taken, answer], expected)
