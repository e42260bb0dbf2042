"""A model that is stepped, and its steady states."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES
from plants import as_estimator, model_of, random_system, with_noise_model

from kaurysohn import InputError, load
from kaurysohn.model.dynamic.system import System


@pytest.fixture(params=[False, True], ids=["errors", "inputs too"])
def plant(request):
    rng = np.random.default_rng(0)
    model = model_of([random_system(rng), random_system(rng, 2)], (2, 0))
    model = replace(model, members=(replace(model.members[0], weight=0.3), model.members[1]))
    return as_estimator(replace(with_noise_model(model, rng, request.param), warm_up=0))


def inputs(rows=40):
    return pd.DataFrame(np.random.default_rng(1).uniform(-1, 1, (rows, 2)), columns=[*"ab"])


def test_steps_give_the_free_run_and_a_copy_goes_its_own_way(plant, engine):
    U, running = inputs(), plant.set_params(engine=engine).simulator(inputs().iloc[0])
    outputs = []
    for u in U.to_dict("records"):
        running.copy().step([2, -2], [5, 5])
        outputs.append(running.step(u))
    np.testing.assert_allclose(outputs, plant.predict(U), atol=1e-12)


def test_measurements_act_as_they_do_ahead(plant):
    U, y = inputs(), np.random.default_rng(2).normal(size=(40, 2))
    y[np.random.default_rng(3).random(y.shape) < 0.4] = np.nan
    y[0], running = 1, plant.simulator(U.iloc[0])
    outputs = [running.step(u, measured) for u, measured in zip(U.to_numpy(), y, strict=True)]
    np.testing.assert_allclose(outputs[1:], plant.predict_ahead(U, y)[1:], atol=1e-12)
    twin = pickle.loads(pickle.dumps(running))
    assert twin.step([0, 0], {"z": 1}).tolist() == running.step([0, 0], [None, 1]).tolist()


def test_the_jacobians_are_the_slopes_of_a_step(plant):
    running, u = plant.simulator([0.5, 0]), np.array([0.3, -0.2])
    for earlier in inputs(5).to_numpy():
        running.step(earlier)

    def step(point):
        trial = running.copy()
        trial.state = point[:-2]
        outputs = trial.step(point[-2:])
        return np.append(trial.state, outputs)

    point, (a, b, c, d) = np.append(running.state, u), running.jacobians(u)
    slopes = [(step(point + 1e-7 * shift) - step(point)) / 1e-7 for shift in np.eye(len(point))]
    assert len(a) == 3 + 2 + 2
    np.testing.assert_allclose(np.block([[a, b], [c, d]]), np.transpose(slopes), atol=1e-6)


def test_bad_steps_are_refused_and_a_far_input_is_named_once(plant, caplog):
    running = plant.simulator()
    for u in ([1], [1, np.nan], {"a": 1}, [1, "x"]):
        with pytest.raises(InputError):
            running.step(u)
    for y in ([1], [1, np.inf], {"w": 1}):
        with pytest.raises(InputError, match="y needs"):
            running.step([0, 0], y)
    with pytest.raises(InputError, match="7 finite"):
        running.state = [0]
    running.copy().step([9, 0])
    running.step([9, 0])
    assert caplog.text.count("far outside") == 1


def test_steady_states_go_from_inputs_to_outputs_and_back(plant):
    rest = plant.steady_state({"a": 0.4, "b": -0.7})
    np.testing.assert_allclose(rest[[*"yz"]], plant.predict(rest[[*"ab"]].to_frame().T)[0])
    np.testing.assert_allclose(plant.steady_state(y=rest[[*"yz"]]), rest, atol=1e-6)
    np.testing.assert_allclose(plant.steady_state({"b": -0.7}, {"y": rest.y}), rest, atol=1e-6)
    with pytest.raises(InputError, match="as many free inputs"):
        plant.steady_state(y={"y": 0})
    with pytest.raises(InputError, match="No inputs in or near"):
        plant.steady_state(y=[100, 100])


def one_state(linear, inner, values):
    """Its one curve, with nodes at -2, -1, 0, 1 and 2, is added to the next state."""
    arrays = [linear, [1, 0, 0]], [inner], [np.arange(-2, 3)], [values], [[1], [0]]
    return as_estimator(model_of([System(1, *(np.array(each, float) for each in arrays))]))


def test_several_steady_states_and_none_are_told(caplog):
    folded = one_state([0.5, 0, 0], [0, 1, 0], [2, 1, 0, 1, 2])
    assert folded.steady_state(y=2).tolist() == pytest.approx([1, 2])
    assert "Others have 'a' at -1." in caplog.text
    latch = one_state([0, 1, 0], [2, 0, 0], [-1, -1, 0, 1, 1])
    assert abs(latch.steady_state(0).y) == pytest.approx(1)
    assert "Others have 'y'" in caplog.text
    with pytest.raises(InputError, match="oscillates or runs away"):
        one_state([0, 1, 0], [2, 0, 0], [1, 1, 0, -1, -1]).steady_state(0.1)


def test_a_running_sum_rests_only_at_its_balance():
    model = model_of([System.without_addends(1, np.array([[1, 0.1, -0.03], [1, 0, 0]]))])
    tank = as_estimator(replace(model, members=(replace(model.members[0], integrators=1),)))
    assert tank.steady_state(y=0.7).tolist() == pytest.approx([0.3, 0.7])
    with pytest.raises(InputError, match="running sum"):
        tank.steady_state(1)


def test_a_model_of_an_earlier_release_has_all_of_it_and_takes_symbols():
    model = load(SAMPLES / "model-v4-dynamic.json")
    assert model.steady_state({"fan": "on"}, 11).tolist() == [
        pytest.approx(1.5),
        "on",
        pytest.approx(11),
    ]
    running = model.simulator([1, "off"])
    assert [running.step([1, "on"])[0] for _ in range(3)] == pytest.approx([12, 11, 10.5])
    row = model.process_.loc["volts", "heat"]
    assert [row.gain, row.time_constant, row.dead_time] == pytest.approx(
        [2, 0.5 / np.log(2), 1], abs=1e-3
    )
    assert np.isnan(row.gain_error)
