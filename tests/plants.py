"""Simulated systems with known answers, and dynamic models that need no fit."""

import numpy as np
import pandas as pd
from scipy import signal

from kaurysohn.columns.schema import Column, Input, Schema, Target
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.intervals import Residuals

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
    return DynamicModel(schema, members, delay, 20, 200, ranges, noise, 1000, residuals)
