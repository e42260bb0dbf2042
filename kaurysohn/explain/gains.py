"""A dynamic model as a control engineer sums one up: gains, dead times and time constants."""

from functools import cache

import numpy as np
from scipy import signal

from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.render.page import Section
from kaurysohn.render.table import TextTable
from kaurysohn.support.arrays import Floats

_ONE_TIME_CONSTANT = 1 - np.exp(-1)


def in_brief(model: DynamicModel, pairs: dict[str, tuple[int, int]]) -> Section:
    """`pairs` are the numbers of a signal and an output, by their title."""
    point = model.working_point
    a, b, c, d = model.system.linearised(model.rest_state(point), point)
    is_stable = np.abs(np.linalg.eigvals(a)).max() < 1

    @cache
    def responses(source: int) -> Floats:
        system = a, b[:, [source]], c, d[:, [source]], 1
        with np.errstate(all="ignore"):
            return np.asarray(signal.dlsim(system, np.ones(model.settling + 1))[1])

    rows = []
    for title, (source, output) in pairs.items():
        if model.integrator_states:
            rate = np.diff(responses(source)[-2:, output])[0] / (model.sample_time or 1)
            gain, constant = f"{rate:.3g} a {'second' if model.sample_time else 'row'}", "none"
        elif is_stable:
            lasting = (
                c[output] @ np.linalg.solve(np.eye(len(a)) - a, b[:, source]) + d[output, source]
            )
            gain, constant = (
                f"{lasting:.3g}",
                _time_constant(model, responses(source)[:, output], lasting),
            )
        else:
            gain, constant = "none", "it does not settle"
        rows.append([title, gain, model.in_time(model.signal_delays[source]), constant])
    text = (
        "These hold for small steps from the working point. The gain is the lasting change of the "
        "output for each unit of the input. The dead time passes before the input has any effect, "
        "and the time constant is how long the output then takes to go 63% of the way."
    )
    if model.integrator_states:
        text += " This output follows a running sum, so its gain is a rate, and it never settles."
    for item in (item for item in model.schema.inputs if item.levels):
        text += f" Each level of {item.column} is compared with {(item.levels or [''])[0]}."
    table = TextTable("", ["response", "gain", "dead time", "time constant"], rows)
    return Section("Gains, dead times and time constants", [text], table=table)


def _time_constant(model: DynamicModel, response: Floats, gain: float) -> str:
    if not gain or np.abs(response).max() > 2 * abs(gain):
        return "none: it swings far past its end"
    if not len(reached := np.flatnonzero(response / gain >= _ONE_TIME_CONSTANT)):
        return f"over {model.in_time(len(response) - 1)}"
    rows = np.arange(reached[0] + 1)[-2:]
    crossing = np.interp(_ONE_TIME_CONSTANT, response[rows] / gain, rows)
    return model.in_time(crossing, 3)
