"""Simulated systems with known answers, and dynamic models that need no fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal

from kaurysohn import UrysohnDynamicRegressor
from kaurysohn.columns.schema import Column, Input, Schema, Target
from kaurysohn.model.dynamic.growth import Growth
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.noise import NoiseModel
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.uncertainty.residuals import Residuals

FILTER = ([0, 0.2, 0.1], [1, -1.2, 0.5])
BRIEF = ("--kind", "dynamic", "--set", "models.default.solver.effort=0.1")


def excitation(rows, seed, inputs=1):
    """Levels that are held for four rows."""
    levels = np.random.default_rng(seed).uniform(-2, 2, (rows // 4 + 1, inputs))
    return np.repeat(levels, 4, axis=0)[:rows]


def linear(u):
    return signal.lfilter(*FILTER, u[:, 0])


def hammerstein(u):
    return linear(np.abs(u))


def wiener(u):
    return np.minimum(linear(u), 0.5)


def feedback(u):
    """A mass on a spring that stiffens."""
    y = np.zeros(len(u))
    for t in range(2, len(u)):
        y[t] = 1.3 * y[t - 1] - 0.6 * y[t - 2] - 0.15 * y[t - 1] ** 3 + 0.2 * u[t - 1, 0]
    return y


def steps(rng, rows, length, inputs=1):
    return np.repeat(rng.uniform(-1, 1, (rows // length + 1, inputs)), length, axis=0)[:rows]


def lag(u, rows):
    """A first-order lag of gain 1, with this time constant."""
    kept = np.exp(-1 / rows)
    return signal.lfilter([0, 1 - kept], [1, -kept], u)


def late(values, rows):
    return np.append(np.full(rows, values[0]), values[: len(values) - rows])


def controlled(rng, pole, rows=1500):
    """The input and the output of a disturbed plant under proportional control."""
    wanted, (u, y) = steps(rng, rows, 30)[:, 0], np.zeros((2, rows + 1))
    for t in range(rows):
        u[t] = 2.5 * (wanted[t] - y[t])
        y[t + 1] = pole * y[t] + 0.2 * u[t] + rng.normal(0, 0.02)
    return u[:-1], y[:-1]


def simulator(u, y, series=None, **arguments):
    """A quick fit, which is linear unless `addends` says otherwise."""
    arguments = {"addends": 0, "effort": 0.1, "random_state": 0, "n_jobs": 1} | arguments
    return UrysohnDynamicRegressor(**arguments).fit(u, y, series)


def noisy(y, share=0.01, seed=0):
    return y + np.random.default_rng(seed).normal(0, share, y.shape) * y.std(axis=0)


def rrse(answers, actual):
    return float(np.max(np.sqrt(np.mean((answers - actual) ** 2, axis=0)) / np.std(actual, axis=0)))


def recording(rows=600, seed=0, plant=wiener):
    u = excitation(rows, seed)
    return pd.DataFrame({"u": u[:, 0], "y": noisy(plant(u), seed=seed)})


def random_system(rng, states=3, inputs=2, outputs=2, addends=2, nodes=5):
    rows, columns = states + outputs, states + inputs + 1
    return System(
        states,
        rng.normal(0, 0.2, (rows, columns)),
        rng.normal(0, 0.5, (addends, columns)),
        np.cumsum(rng.uniform(0.3, 0.7, (addends, nodes)), axis=1) - nodes / 4,
        rng.normal(0, 0.3, (addends, nodes)),
        rng.normal(0, 0.15, (rows, addends)),
    )


def model_of(systems, delay=0, names=("a", "b", "y", "z")):
    inputs, targets = names[: systems[0].inputs], names[2 : 2 + systems[0].outputs]
    columns = [Column(name, "number") for name in inputs] + [
        Column(target, "target") for target in targets
    ]
    schema = Schema(
        columns=tuple(columns),
        inputs=tuple(map(Input, inputs)),
        targets=tuple(map(Target, targets)),
    )
    members = tuple(Member(system, np.tile([-9.0, 9.0], (system.addends, 1))) for system in systems)
    ranges, noise = np.tile([-2.0, 0.5, 2.0], (len(inputs), 1)), np.full(len(targets), 1e-4)
    residuals = Residuals.of(np.linspace(-1, 1, 101)[:, None] * noise)
    delays = tuple(np.broadcast_to(delay, len(inputs)).tolist())
    return DynamicModel(
        schema, members, delays, 20, 200, ranges, noise, 1000, Growth.level(residuals)
    )


def as_estimator(model):
    estimator = UrysohnDynamicRegressor()
    estimator._adopt(model)
    return estimator


def random_noise_model(rng, outputs, width):
    weights, mixing = rng.normal(0, 0.1, (5, width, outputs)), rng.normal(size=(outputs, outputs))
    offset, covariance = rng.normal(size=outputs) * (width > outputs), mixing @ mixing.T / 9
    sizes = np.full(outputs, 0.1), np.full(outputs, 0.5)
    return NoiseModel(
        weights, offset, np.array([0.3, 0.05]), covariance + np.eye(outputs) / 9, *sizes
    )


def with_noise_model(model, rng, reads_inputs=True):
    outputs = len(model.noise)
    noise = random_noise_model(
        rng, outputs, outputs + reads_inputs * (outputs + model.system.inputs)
    )
    return replace(model, noise_model=noise, growth_ahead=model.growth)
