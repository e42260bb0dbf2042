import itertools
import re
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi2 import FMU2Slave
from fmpy.validation import validate_fmu
from helpers import HOSTILE, SAMPLES, STRICT, kau, needs_gcc, predicted, refused, write
from plants import model_of, random_system

from kaurysohn.export import fmu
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
    assert {name for name in declared if f"plant_{name}" not in defined.split()} == set(exchange)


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


def unit_with_step(step):
    rng = np.random.default_rng(0)
    model = model_of([random_system(rng), random_system(rng, 2)], (0, 4), ("a", "b", "y", "z"))
    save_model(replace(model, sample_time=float(f"{step:.7g}")), Path("m.json"))
    kau("export", "m.json", "--to", "fmu", "-o", "m.fmu")
    inputs = rng.normal(size=(600, 2)).round(6)
    return inputs, predicted("m.json", write(pd.DataFrame(inputs, columns=["a", "b"]))).to_numpy()


@needs_gcc
@pytest.mark.parametrize("step", [1 / 30, 1 / 60, 2 / 3, 0.001])
def test_a_rounded_step_or_a_late_clock_adds_no_step(step):
    inputs, expected = unit_with_step(step)
    unit = started()
    for start, parts in itertools.product([0, -7.3, 1.7e9], [1, 3]):
        unit.reset()
        unit.setupExperiment(startTime=start)
        times, found = start + np.arange(600 * parts + 1) * step / parts, []
        for row, given in enumerate(inputs):
            unit.setReal([0, 1], given)
            for time, end in itertools.pairwise(times[row * parts :][: parts + 1]):
                unit.doStep(time, end - time)
            found.append(unit.getReal([2, 3]))
        np.testing.assert_allclose(found, expected, atol=1e-9)


@needs_gcc
def test_errors_go_to_the_logger(run, capfd):
    unit = started()
    for fault, words in [
        (lambda: unit.setReal([0], [np.nan]), "NaN"),
        (lambda: unit.getReal([9]), "No variable"),
        (lambda: unit.doStep(5, -1), "negative"),
        (lambda: unit.doStep(1e15, 1), "nearer to zero"),
    ]:
        with pytest.raises(FMICallException):
            fault()
        assert words in capfd.readouterr().out


@needs_gcc
def test_the_binary_shows_only_the_standards_functions(run):
    [binary] = [name for name in zipfile.ZipFile("m.fmu").namelist() if name.endswith(".so")]
    command = ["nm", "-Dj", "--defined-only", zipfile.ZipFile("m.fmu").extract(binary)]
    names = subprocess.check_output(command, text=True).split()
    assert "fmi2DoStep" in names
    assert [name for name in names if not name.startswith(("fmi2", "_"))] == []


def test_another_processors_binary_is_left_out(monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    monkeypatch.setattr("sys.platform", "linux")
    assert "no folder for this" in kau("export", SAMPLE, "--to", "fmu", "-o", "m.fmu").stderr
    assert len(zipfile.ZipFile("m.fmu").namelist()) == 2


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (r"C:\mingw\bin\gcc.exe -m64", [r"C:\mingw\bin\gcc.exe", "-m64"]),
        (r'"C:\Program Files\cc.exe" -m64', [r"C:\Program Files\cc.exe", "-m64"]),
    ],
)
def test_a_compilers_path_keeps_its_backslashes_on_windows(given, words, monkeypatch):
    monkeypatch.setenv("CC", given)
    monkeypatch.setattr(fmu, "sys", SimpleNamespace(platform="win32"))
    assert fmu._compiler() == words
