"""Each example runs, and finds what its comments say that it does."""

import re
import runpy
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

from kaurysohn import load

pytestmark = pytest.mark.manual


@pytest.fixture
def study(capsys, monkeypatch):
    def run(name):
        shutil.copytree(ROOT / "datasets", "datasets")
        monkeypatch.syspath_prepend(ROOT / "examples")
        runpy.run_path(ROOT / "examples" / f"{name}.py")
        assert load(f"results/examples/{name}.json").n_parameters_
        assert Path(f"results/examples/{name}.png").exists()
        return list(map(float, re.findall(r": (-?[\d.]+)$", capsys.readouterr().out, re.MULTILINE)))

    return run


def test_airfoil_noise(study):
    curves, compact, _, default, coverage = study("airfoil_noise")
    assert default < compact < curves / 2
    assert coverage > 0.85


def test_variant(capsys):
    runpy.run_path(ROOT / "examples" / "variant.py")
    numbers = re.findall(r": (-?[\d.]+)$", capsys.readouterr().out, re.MULTILINE)
    paper, batched, difference, _ = map(float, numbers)
    assert max(paper, batched) < 0.03
    assert difference == pytest.approx(batched - paper, abs=0.001)
    assert list(Path("results/examples").glob("variant-*/table.tex"))


def test_mushrooms(study):
    parameters, accuracy, *_ = study("mushrooms")
    assert parameters <= 30
    assert accuracy > 0.99


def test_insurance_claims(study):
    error, balance, truth, model, counts = study("insurance_claims")
    assert (balance, model) == (pytest.approx(1), pytest.approx(truth, rel=0.1))
    assert error < 0.08
    assert counts < 1


def test_glue(study):
    strongest, error, cheap = study("glue")
    assert 29 < strongest <= 30
    assert error < 1.5
    assert 22 < cheap < strongest


def test_predictive_control(study):
    volts, *flows = study("predictive_control")
    assert volts == pytest.approx(1, abs=0.03)
    assert flows == pytest.approx([1, 2.5, 1.5], abs=0.02)


def test_soft_sensor(study):
    free, held, sensed, coverage = study("soft_sensor")
    assert sensed < 0.2 * min(free, held)
    assert coverage > 0.75


def test_valve(study):
    nonlinear, linear, *gains = study("valve")
    assert nonlinear < 0.03 < 0.2 < linear
    assert gains == pytest.approx([1, 0], abs=0.05)
