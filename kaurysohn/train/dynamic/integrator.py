"""Outputs that add up a rate, as a position does.

A fit would bend an integrator to whatever the record happens to show: it lets the level leak away,
or act back on the rate. So the rate is identified alone, and an exact integrator is put after it.
"""

from dataclasses import replace

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic.free_run import Record, Trial, pack, unpack


def seems_to_integrate(linear: Trial, rows: int) -> bool:
    """Whether every output may hang on a pole that is too slow for `rows` rows to tell from 1."""
    system = linear.system
    poles = np.linalg.eigvals(system.linear[: system.states, : system.states])
    return int(np.count_nonzero(np.abs(poles - 1) < 1 / rows)) >= system.outputs


def rates_of(record: Record, series: Ints) -> tuple[Record, Floats]:
    """The record with each output's next change for its goal, and the units of those."""
    changes = np.diff(record.goals, axis=0, append=np.nan)
    changes[series[:, 1] - 1] = np.nan
    known = ~np.isnan(changes)
    units = np.sqrt(np.nansum(changes**2, axis=0) / known.sum(axis=0).clip(1)).clip(1e-12)
    return Record(record.inputs, changes / units), units


def integrated(trial: Trial, units: Floats, levels: Floats) -> Trial:
    """A trial of rates as one of their sums, which start each stretch at `levels`."""
    system, order, count = trial.system, trial.system.states, trial.system.outputs
    scale, size = np.append(np.ones(order), units)[:, None], order + count
    summed = _widened(replace(system, linear=system.linear * scale, mixing=system.mixing * scale))
    summed.linear[order:, order:size] = np.tile(np.eye(count), (2, 1))
    before = np.zeros(system.parameter_count) if trial.frozen is None else trial.frozen
    marks = _widened(unpack(before.astype(float), system))
    marks.linear[size:] = marks.mixing[size:] = 1
    marks.linear[:, order:size] = marks.inner[:, order:size] = 1
    return Trial(summed, trial.stretches, np.hstack([trial.first_states, levels]), pack(marks) > 0)


def _widened(system: System) -> System:
    """The outputs become further states, which nothing reads; the new outputs are 0."""
    places, below = [system.states] * system.outputs, ((0, system.outputs), (0, 0))
    return replace(
        system,
        states=system.states + system.outputs,
        linear=np.insert(np.pad(system.linear, below), places, 0, 1),
        inner=np.insert(system.inner, places, 0, 1),
        mixing=np.pad(system.mixing, below),
    )
