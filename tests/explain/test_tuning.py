"""Controller settings, against the published rules and python-control."""

from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from helpers import kau
from plants import as_estimator, model_of

from kaurysohn.explain.tuning import Loop, simc
from kaurysohn.model.dynamic.process import Nearest, Process
from kaurysohn.model.dynamic.summary import Summary
from kaurysohn.model.dynamic.system import System

PLANTS = {
    "one lag": control.tf(2, [60, 1]),
    "two lags": control.tf(-3, [400, 50, 1]),
    "ringing": control.tf(1, [100, 12, 1]),
}


def summary_of(process, step=1.0):
    return Summary.of(Nearest(process, 1.0), np.zeros(3), 1.0, step)


def test_the_settings_are_those_of_the_rules():
    # Half a row makes each dead time 10.
    assert simc(summary_of(Process(2, (60,), 9.5), 0.1), 0.1)["PI"] == pytest.approx((1.5, 60, 0))
    assert simc(summary_of(Process(2, (200,), 9.5)), 1)["PI"] == pytest.approx((5, 80, 0))
    assert simc(summary_of(Process(0.1, (), 9.5, True), 3), 3)["PI"] == pytest.approx((0.5, 80, 0))
    two_lags = simc(summary_of(Process(1, (50, 400), 9.5)), 1)
    assert two_lags["PI"] == pytest.approx((1.5, 45, 0))
    # In series, these are 2, 40 and 10.
    assert two_lags["PID"] == pytest.approx((2.5, 50, 8))
    assert list(simc(summary_of(Process(1, (2, 100), 9.5)), 1)) == ["PID"]


@pytest.mark.parametrize("name", PLANTS)
def test_margins_and_steps_are_those_of_python_control(name):
    plant = control.ss(PLANTS[name]).sample(1)
    linear = np.pad(np.block([[plant.A, plant.B], [plant.C, plant.D]]), ((0, 0), (0, 1)))
    model = replace(model_of([System.without_addends(plant.nstates, linear)], 7), settling=3000)
    loop, z = Loop(model, 0, 0), control.tf([1, 0], [1], 1)
    late = plant * control.ss(1 / z**7)
    for controller in simc(model.summaries[0][0], 1).values():
        gain, integral, derivative = controller
        share = 1 / (1 + derivative / 10)
        on_error = control.ss(gain * (1 + z / (z - 1) / integral))
        both = on_error + control.ss(gain * derivative * share * (z - 1) / (z - 1 + share))
        response = control.frd(both * late, np.geomspace(1e-4, 3, 2000), smooth=True)
        margins = control.stability_margins(response)[:2]
        assert loop.margins(controller) == pytest.approx(margins, rel=0.01)
        assert margins[0] > 1.7
        closed = on_error * control.feedback(late, both)
        expected = control.step_response(closed, np.arange(300)).outputs
        np.testing.assert_allclose(loop.stepped(controller, 0.01, 300), 0.01 * expected, atol=1e-8)
    as_estimator(model).save("m.json")
    if name == "one lag":
        kau("explain", "m.json", "-o", "m.html")
        assert "<td>PID</td>" in Path("m.html").read_text(encoding="utf-8")
