import pickle

import control
import numpy as np
import pandas as pd
import plants
import pytest
from plants import FILTER, excitation, noisy, rrse
from scipy import signal
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from kaurysohn import InputError, UrysohnDynamicRegressor, figures, load

U, FRESH = excitation(1200, 0), excitation(800, 1) * 0.9


def fit(u, y, series=None, **arguments):
    arguments = {"random_state": 0, "effort": 0.3, "n_jobs": 1} | arguments
    return UrysohnDynamicRegressor(**arguments).fit(u, y, series)


def free_error(model, plant, u=FRESH):
    return rrse(model.predict(u, plant(u)[:30])[30:], plant(u)[30:])


@pytest.mark.parametrize("plant", [plants.hammerstein, plants.wiener, plants.feedback])
def test_nonlinear_plants_are_simulated_near_their_noise(plant):
    y = noisy(plant(U))
    assert free_error(fit(U, y), plant) < 0.03
    assert free_error(fit(U, y, addends=0), plant) > 0.1


def test_a_linear_plant_stays_linear_and_gives_its_own_transfer_function():
    model = fit(U * 1e3 + 5e4, noisy(plants.linear(U)) * 1e-3 - 7)
    system = model.linearize()
    assert isinstance(system, signal.StateSpace)
    assert (model._fitted_model().members[0].system.addends, system.A.shape) == (0, (2, 2))
    top, bottom = signal.ss2tf(system.A, system.B, system.C, system.D)
    np.testing.assert_allclose([top[0] * 1e6, bottom], FILTER, atol=0.01)


def test_the_gain_is_that_of_the_working_point():
    model = fit(U, noisy(plants.hammerstein(U)))
    for level in (-1.0, 1.0):
        tangent = model.linearize([level])
        gain = (
            tangent.C @ np.linalg.solve(np.eye(len(tangent.A)) - tangent.A, tangent.B) + tangent.D
        )
        assert gain.item() == pytest.approx(level, abs=0.15)


def test_an_integrator_does_not_leak():
    def position(u):
        return np.cumsum(plants.linear(u))

    model = fit(U, position(U) + np.random.default_rng(0).normal(0, 0.01, len(U)))
    assert free_error(model, position, FRESH + 0.3) < 0.03


def test_friction_is_told_from_the_input_of_a_controlled_drive():
    def drive(goals, pushes):
        position, speed, rows = 0.0, 0.0, []
        for goal, push in zip(goals, pushes, strict=True):
            force = 0.05 * (goal - position) - 1.5 * speed + push
            rows.append((force, position))
            position += speed
            speed += 0.05 * (force - 0.5 * speed - 0.3 * np.tanh(8 * speed))
        return np.array(rows).T

    goals = np.repeat(np.random.default_rng(0).uniform(-30, 30, 20), 100)
    force, position = drive(goals, np.zeros(2000))
    model = fit(force, position + np.random.default_rng(0).normal(0, 1e-4, 2000))
    force, position = drive(goals[::-1] * 0.8, np.repeat(excitation(200, 3)[:, 0], 10) * 0.2)
    assert rrse(model.predict(force, position[:20]), position) < 0.05


def test_several_inputs_outputs_and_series_with_blank_outputs():
    def plant(u):
        return np.column_stack([plants.wiener(u), 100 * plants.linear(u[:, 1:] - u[:, :1])])

    runs = [excitation(400, seed, 2) for seed in range(3)]
    y = noisy(np.vstack(list(map(plant, runs))))
    y[np.random.default_rng(0).random(y.shape) < 0.2] = np.nan
    # The rows of the three records stand in turn.
    mixed = np.arange(1200).reshape(3, 400).T.ravel()
    u, series = np.vstack(runs)[mixed], np.repeat(["p", "q", "r"], 400)[mixed]
    model = fit(u, y[mixed], series)
    assert free_error(model, plant, excitation(500, 9, 2) * 0.9) < 0.05
    np.testing.assert_array_equal(model.predict(u, series=series)[1::3], model.predict(runs[1]))
    assert model.score(u, y[mixed], series) > 0.99


def test_threads_files_pickles_and_engines_change_nothing():
    frame = plants.recording(400)
    u, y = frame[["u"]], frame.y
    model = fit(u, y, states=2, addends=2, outer_nodes=9, effort=0.1)
    assert model._fitted_model().members[0].system.nodes.shape == (2, 9)
    model.save("m.json")
    for other in (
        load("m.json"),
        pickle.loads(pickle.dumps(model)),
        clone(model).set_params(n_jobs=2).fit(u, y),
    ):
        np.testing.assert_array_equal(other.predict(u), model.predict(u))
    slow = load("m.json").set_params(engine="numpy")
    np.testing.assert_allclose(slow.predict(u, y[:20]), model.predict(u, y[:20]), atol=1e-5)
    assert {"addend 0", "step: u to y", "steady state: u to y", "poles"} <= set(figures(model))


def test_intervals_hold_and_end_with_the_training_region(caplog):
    model, fresh = fit(U, noisy(plants.linear(U), 0.1), addends=0), FRESH.copy()
    actual = noisy(plants.linear(fresh), 0.11, seed=5)
    lower, upper = model.predict_interval(fresh, 0.9, actual[:20])
    assert np.mean((lower < actual) & (actual < upper)) == pytest.approx(0.9, abs=0.05)
    assert "leaves the region" not in caplog.text
    fresh[500] = 1e300
    assert np.isfinite(model.predict(fresh)).all()
    assert "leaves the region that the model was trained in, at row 500" in caplog.text
    assert np.isnan(model.predict_interval(fresh)[0][499:501]).tolist() == [False, True]


def test_constants_and_clocks_are_left_out_and_a_constant_output_stays(caplog):
    frame = pd.DataFrame({"u": U[:300, 0], "still": 4.0, "t": np.arange(300) / 50})
    model = fit(frame, plants.linear(U[:300]), addends=0)
    assert "'still' left out" in caplog.text
    assert "'t' left out" in caplog.text
    np.testing.assert_array_equal(model.predict(frame.assign(t=1e6)), model.predict(frame))
    assert rrse(model.predict(frame)[30:], plants.linear(U[:300])[30:]) < 1e-3
    np.testing.assert_allclose(fit(U[:100], np.full(100, 3.0), effort=0.1).predict(FRESH), 3)


@pytest.mark.parametrize(
    ("u", "arguments", "message"),
    [
        (
            np.where(np.c_[np.arange(200) < 100, np.arange(200) >= 100], np.nan, U[:200]),
            {},
            "no row with every",
        ),
        (pd.DataFrame({"mode": [f"m{k}" for k in range(20)] * 10}), {}, "up to 12 levels"),
        (U[:200], {"delay": {"valve": 3}}, "no column 'valve'"),
        (U[:200], {"delay": {0: 150}}, "more than half"),
        (U[:200], {"delay": {0: -1}}, "delay"),
        (U[:200], {"sample_time": 0}, "sample_time"),
        (np.ones(200), {}, "No input varies"),
        (np.ones((200, 0)), {}, "input|feature"),
        (U[:30], {}, "too short"),
        (U[:100], {"states": 20}, "fewer states"),
        (U[:200], {"engine": "numpy"}, "needs Numba"),
    ],
)
def test_records_that_cannot_be_identified_are_refused(u, arguments, message):
    with pytest.raises((InputError, ValueError), match=message):
        fit(u, plants.linear(U)[: len(u)], **arguments)


def test_it_is_scored_at_the_end_of_a_pipeline_that_routes_metadata():
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), UrysohnDynamicRegressor(addends=0))
        assert pipeline.fit(U, plants.linear(U)).score(U, plants.linear(U)) > 0.999


def test_python_control_finds_the_plant_in_the_linear_model():
    rng = np.random.default_rng(0)
    u = plants.steps(rng, 1500, 10)[:, 0]
    y = 3 * plants.late(plants.lag(u, 2 / 0.1), 12)
    system = plants.simulator(u, noisy(y, 0.002), sample_time=0.1).linearize()
    system = control.ss(system.A, system.B, system.C, system.D, system.dt)
    assert (system.dt, control.dcgain(system)) == (0.1, pytest.approx(3, rel=0.01))
    times = np.arange(100) * 0.1
    expected = 3 * (1 - np.exp(-(times - 1.2).clip(0) / 2))
    np.testing.assert_allclose(control.step_response(system, times).outputs, expected, atol=0.02)
