"""Plants that are delayed, of high order, disturbed, or that add something up."""

import numpy as np
import pandas as pd
import pytest
from made_up_plants import silo
from plants import FILTER, excitation, lag, late, linear, noisy, rrse, simulator, steps
from scipy import signal

from kaurysohn import UrysohnDynamicRegressor
from kaurysohn.train.dynamic.arx import arx_system
from kaurysohn.train.dynamic.free_run import Record


@pytest.mark.parametrize("rows", [(5, 90), (0, 41)])
def test_each_input_gets_its_own_dead_time_which_costs_no_state(rows):
    u = steps(np.random.default_rng(0), 3000, 10, 3)
    y = late(lag(u[:, 0], 8), rows[0]) - late(lag(u[:, 1], 3), rows[1])
    model = simulator(u[:2400], noisy(y)[:2400])
    assert model.delay_ == {"x0": rows[0], "x1": rows[1], "x2": 0}
    assert model._fitted_model().system.states == 2
    assert rrse(model.predict(u)[2400:], y[2400:]) < 0.01


def test_a_given_dead_time_is_kept_and_the_others_are_searched():
    u = pd.DataFrame(steps(np.random.default_rng(1), 1500, 10, 2), columns=["valve", "belt"])
    y = late(lag(u.valve, 8), 20) + late(lag(u.belt, 3), 30)
    assert simulator(u, noisy(y), delay={"valve": 19}).delay_["valve"] == 19
    assert simulator(u, noisy(y), delay={0: 20}).delay_ == {"valve": 20, "belt": 30}


def test_arx_recovers_a_known_filter():
    u = excitation(300, 0)
    system = arx_system(Record(u, linear(u)[:, None] + 5), np.array([[0, 300]]), 2)
    top, bottom = signal.ss2tf(*system.linearised(np.zeros(2), np.zeros(1)))
    np.testing.assert_allclose([top[0], bottom], FILTER, atol=1e-6)


def test_a_structure_with_many_modes_is_followed():
    rng = np.random.default_rng(0)
    u, angles = rng.normal(size=5000), np.linspace(0.06, 0.9, 10)
    y = sum(signal.lfilter([0, np.sin(a)], [1, -1.98 * np.cos(a), 0.98], u) for a in angles)
    model = simulator(u[:3000], noisy(y, 0.03, seed=1)[:3000])
    assert rrse(model.predict(u)[3000:], y[3000:]) < 0.02


def test_a_cell_is_simulated_on_a_gentler_discharge():
    def discharge(seed, rows, mean):
        current = mean * (1 + 1.5 * steps(np.random.default_rng(seed), rows, 15)[:, 0])
        charge = 1 - np.append(0, np.cumsum(current)[:-1]) / 2200
        volts = 3.3 + 0.8 * charge - 0.4 * np.exp(-9 * charge) - 0.05 * (current + lag(current, 20))
        return current[charge > 0.05], volts[charge > 0.05]

    current, volts = discharge(0, 2500, 1.0)
    model = simulator(current, noisy(volts), addends=None)
    current, volts = discharge(1, 4000, 0.6)
    assert rrse(model.predict(current, volts[:30]), volts) < 0.05
    # With no measurement, it starts as the recording did.
    assert rrse(model.predict(current)[100:], volts[100:]) < 0.1


@pytest.mark.parametrize("seed", [0, 1])
def test_a_drift_is_neither_a_nonlinearity_nor_a_running_sum(seed):
    rng = np.random.default_rng(seed)
    u = 2 + steps(rng, 2400, 30)[:, 0]
    y = lag(u - 2, 10)
    drift = 0.6 * np.sin(np.arange(2400).clip(max=1200) / 900)
    model = simulator(u[:1200], noisy(y + drift)[:1200], addends=None)
    assert not model._fitted_model().system.addends
    assert rrse(model.predict(u[1170:], (y + drift)[1170:1200]), (y + drift)[1170:]) < 0.3


def test_symbols_are_inputs_and_gaps_are_filled_or_split_the_record(caplog):
    rng = np.random.default_rng(0)
    mode = np.repeat(rng.choice(["off", "low", "high"], 60), 20)
    rows = pd.DataFrame({"u": steps(rng, 1200, 10)[:, 0], "mode": mode})
    y = lag(rows.u + rows["mode"].map({"off": 0, "low": 1, "high": 3}), 4)
    holed = rows.copy()
    holed.loc[[103, 104, 505], "u"], holed.loc[[207], "mode"] = np.nan, None
    holed.loc[700:739, "u"] = np.nan
    model = simulator(holed, noisy(y, 0.002))
    assert "4 blank cell(s) of 'u', 'mode' are filled" in caplog.text
    assert "those 40 row(s) are not simulated" in caplog.text
    assert rrse(model.predict(rows)[30:], y[30:]) < 0.005
    answers = model.predict(holed)
    np.testing.assert_array_equal(answers[:700], model.predict(rows)[:700])
    np.testing.assert_array_equal(answers[740:], model.predict(rows[740:]))
    assert np.isnan(answers[700:740]).all()
    assert model.score(holed, y) > 0.999
    assert model.linearize({"u": 0, "mode": "low"}).B.shape[1] == 3


def test_spikes_of_a_sensor_are_left_out_and_those_of_the_plant_are_kept(caplog):
    rng = np.random.default_rng(0)
    u = steps(rng, 1200, 15)[:, 0]
    y, spiked = lag(u, 5), noisy(lag(u, 5))
    spiked[[100, 333, 700, 1100]] += [9, -20, 1000, 5]
    model = simulator(u, spiked)
    assert "4 value(s) of 'y' stand far" in caplog.text
    assert rrse(model.predict(u)[30:], y[30:]) < 0.003
    caplog.clear()
    pulses = (rng.random(1200) < 0.02) * rng.uniform(1, 2, 1200)
    simulator(pulses, noisy(late(pulses, 3), seed=1))
    simulator(u, np.round(noisy(y, 0.05) * 3))
    assert "stand far" not in caplog.text


def test_a_level_follows_what_flows_in_less_what_flows_out():
    flows = 1 + steps(np.random.default_rng(3), 3000, 30, 2)
    volume = np.append(0, np.cumsum(flows[:-1] @ [1, -1]))
    level = np.sqrt(volume - volume.min() + 20)
    model = simulator(flows, noisy(level), addends=None)
    back = np.append(0, np.cumsum(flows[:0:-1] @ [-1, 1])) + volume[-1]
    level = np.sqrt(back - volume.min() + 20)
    assert rrse(model.predict(flows[::-1, ::-1], level[:30]), level) < 0.1


def test_the_mix_of_a_sum_is_found_through_a_strongly_bent_curve():
    """A mix that is fitted along a straight line leaves an error of 0.44 here."""
    flows, height = silo(np.random.default_rng(16))
    model = UrysohnDynamicRegressor(random_state=0).fit(flows[:2000], height[:2000])
    assert rrse(model.predict(flows[1970:], height[1970:2000]), height[1970:]) < 0.2
