import re
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from helpers import HOSTILE, SAMPLES, STRICT, kau, needs_gcc, predicted, refused, write
from plants import model_of, random_system

from kaurysohn.model.file.writer import save_model

SAMPLE = SAMPLES / "model-v4-dynamic.json"


@pytest.fixture
def run():
    rng, names = np.random.default_rng(0), (HOSTILE[1], HOSTILE[6], "time", "z")
    model = model_of([random_system(rng), random_system(rng, 2)], (0, 4), names)
    save_model(replace(model, sample_time=0.1), Path("m.json"))
    inputs = rng.normal(size=(200, 2)).round(6)
    kau("export", "m.json", "--to", "fmu", "--prefix", "plant", "-o", "m.fmu")
    return inputs, predicted("m.json", write(pd.DataFrame(inputs, columns=names[:2]))).to_numpy()


def started():
    about = fmpy.read_model_description("m.fmu")
    folder = fmpy.extract("m.fmu", str(Path("unit").absolute()))
    unit = FMU2Slave(
        guid=about.guid, unzipDirectory=folder, modelIdentifier=about.coSimulation.modelIdentifier
    )
    unit.instantiate()
    unit.setupExperiment(startTime=5.0)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    return unit


@needs_gcc
def test_fmpy_validates_it_and_its_source_has_every_function(run):
    assert validate_fmu("m.fmu") == []
    source = zipfile.ZipFile("m.fmu").extract("sources/plant.c")
    subprocess.run([*STRICT, "-c", source, "-o", "m.o"], check=True)
    # The standard's header declares the functions of co-simulation after those of model exchange.
    header = (Path(fmpy.__file__).parent / "c-code" / "fmi2Functions.h").read_text()
    declared = re.findall(r"FMI2_Export \w+TYPE +(\w+);", header)
    exchange = declared[
        declared.index("fmi2EnterEventMode") : declared.index("fmi2SetRealInputDerivatives")
    ]
    defined = subprocess.run(["nm", "m.o"], check=True, capture_output=True, text=True).stdout
    assert set(declared) - set(defined.split()) == set(exchange)


@needs_gcc
@pytest.mark.parametrize("parts", [1, 4])
def test_stepping_reproduces_predict_before_and_after_each_step(run, parts):
    unit = started()
    for row, (given, expected) in enumerate(zip(*run, strict=True)):
        unit.setReal([0, 1], given)
        np.testing.assert_allclose(unit.getReal([2, 3]), expected, atol=1e-9)
        for part in range(parts):
            unit.doStep(5 + (row + part / parts) / 10, 0.1 / parts)
            np.testing.assert_allclose(unit.getReal([2, 3]), expected, atol=1e-9)
    saved = unit.getFMUstate()
    unit.doStep(25, 1.0)
    assert unit.getReal([2]) != pytest.approx(expected[:1])
    unit.setFMUstate(saved)
    assert unit.getReal([2]) == pytest.approx(expected[:1])
    unit.freeFMUstate(saved)
    unit.freeInstance()


@needs_gcc
def test_fmpy_simulates_a_model_with_a_symbol():
    volts, fan = np.random.default_rng(0).uniform(0, 2, 40), np.arange(40) // 7 % 2
    rows = pd.DataFrame({"volts": volts, "fan": np.array(["off", "on"])[fan]})
    kau("export", SAMPLE, "--to", "fmu", "-o", "m.fmu")
    assert validate_fmu("m.fmu") == []
    given = np.rec.fromarrays([np.arange(40) / 2, volts, fan], names=["time", "volts", "fan"])
    found = fmpy.simulate_fmu("m.fmu", stop_time=20, output_interval=0.5, input=given)
    np.testing.assert_allclose(found["heat"][1:], predicted(SAMPLE, write(rows)).prediction)


def test_without_a_compiler_it_holds_the_source_and_says_so(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    told = kau("export", SAMPLES / "model-v2-dynamic.json", "--to", "fmu", "-o", "m.fmu").stderr
    assert "no binary" in told
    assert "one step a second" in told
    assert zipfile.ZipFile("m.fmu").namelist() == ["modelDescription.xml", "sources/kau.c"]


def test_only_a_dynamic_model_in_double_precision_is_taken():
    assert "Only a dynamic model" in refused(
        "export", SAMPLES / "model-v1.json", "--to", "fmu", "-o", "m.fmu"
    )
    assert "double precision" in refused(
        "export", SAMPLE, "--to", "fmu", "--precision", "single", "-o", "m.fmu"
    )
