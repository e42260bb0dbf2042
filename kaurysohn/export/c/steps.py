"""A dynamic model as C: one step of its simulation."""

from itertools import accumulate
from typing import Any

import numpy as np

from kaurysohn.export.c.self_test import SelfTest
from kaurysohn.export.c.text import Code, code, level_tables
from kaurysohn.export.precision import Real, input_bound
from kaurysohn.model.dynamic import kalman
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.signals import signal_sources
from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats
from kaurysohn.support.limits import STATE_BOUND


def step_to_c(
    model: DynamicModel, prefix: str, real: Real, self_test: SelfTest | None = None
) -> Code:
    schema, noise, bound = model.schema, model.noise_model, input_bound(real)
    sources, levels = signal_sources(schema.inputs)
    return code(
        "dynamic", prefix, real, model=model, system=model.system, schema=schema,
        blocks=_blocks(model), noise=noise,
        known=noise and noise.weights.shape[1] - len(schema.targets),
        state_bound=STATE_BOUND, kalman=kalman,
        sources=sources.tolist(), signal_levels=levels.tolist(),
        bounds=model.signal_bounds.clip(-bound, bound).tolist(),
        delay_starts=list(accumulate(model.signal_delays.tolist(), initial=0)),
        self_test=self_test, **level_tables(schema.inputs),
    )  # fmt: skip


def _blocks(model: DynamicModel) -> list[dict[str, Any]]:
    """Each member with its own tables, so that none holds zeros for the others' states."""
    total = sum(member.weight for member in model.members)
    starts = accumulate((member.system.states for member in model.members), initial=0)
    return [
        {
            "start": start,
            "system": member.system,
            "table": _table(member.system, member.weight / total).tolist(),
            "rest": _rest(member, model.settling),
        }
        for member, start in zip(model.members, starts, strict=False)
    ]


def _table(system: System, share: float) -> Floats:
    """As templates/dynamic.c describes it."""
    slopes = np.diff(system.values) / np.diff(system.nodes)
    addends = np.hstack([system.inner, system.nodes[:, :-1], system.values[:, :-1], slopes])
    lines = np.hstack([system.linear, system.mixing])
    lines[system.states :] *= share
    return np.append(addends, lines)


def _rest(member: Member, steps: int) -> list[float]:
    """Each state's weights on (signals, 1) after so many steps. Only a stable line has such."""
    system, order = member.system, member.system.states
    if system.addends or np.abs(np.linalg.eigvals(system.linear[:order, :order])).max() > 1 + 1e-6:
        return []
    held = np.eye(system.linear.shape[1])
    held[:order] = system.linear[:order]
    return list(np.linalg.matrix_power(held, steps)[:order, order:].ravel())
