"""PI and PID settings by Skogestad's SIMC rules (2003), and the loop that they give.

Times are in rows. The controller is in the ideal form. It acts once in each row, on the output as
it stands before the new input, and its derivative reads only that output, through a filter.
"""

from typing import NamedTuple

import numpy as np

from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.summary import Summary
from kaurysohn.support.arrays import Floats

_FILTER = 0.1  # The derivative's own lag, as a share of its time.
# A response that rings more than this cannot stand for two lags.
_LEAST_DAMPING = 0.5
_FREQUENCIES = 3000
_MOST_ROWS = 4000
# Of the input's range: the step of the set point needs at most the first for good, and the second
# at once.
_LASTING, _KICK = 0.1, 0.2


class Controller(NamedTuple):
    gain: float
    integral_time: float
    derivative_time: float

    @property
    def smoothing(self) -> float:
        return 1 / (1 + _FILTER * self.derivative_time)

    def response(self, turns: Floats) -> Floats:
        """At these values of z."""
        change = 1 - 1 / turns
        filtered = change * self.smoothing / (1 - (1 - self.smoothing) / turns)
        return self.gain * (1 + 1 / (self.integral_time * change) + self.derivative_time * filtered)


def simc(summary: Summary, step: float) -> dict[str, Controller]:
    """By kind. The closed loop is to be as quick as the dead time, which includes half a row."""
    first, second = summary.time_constant / step, summary.second_time_constant / step
    dead_time, rings = summary.dead_time / step + 0.5, summary.damping > 0
    lags = [first, first if rings else second]
    gain = summary.gain * (step if summary.integrates else 1)
    lags = [np.inf, *lags] if summary.integrates else [*lags, 0.0]

    def series(lag: float, dead_time: float, derivative: float) -> Controller:
        slope = gain if summary.integrates else gain / lag
        integral = min(lag, 8 * dead_time)
        overlap = 1 + derivative / integral
        return Controller(
            overlap / (2 * slope * dead_time), integral * overlap, derivative / overlap
        )

    # By the half rule, half of the largest lag that is dropped goes to the last one that is kept.
    found = {"PI": series(lags[0] + lags[1] / 2, dead_time + lags[1] / 2 + lags[2], 0.0)}
    # With no second lag to cancel, the derivative takes a third of the dead time (Grimholt, 2018).
    found["PID"] = series(lags[0], dead_time + lags[2] / 2, lags[1] + lags[2] / 2 or dead_time / 3)
    if rings and not summary.integrates:
        # The rules' own derivation, internal model control, also cancels two complex poles.
        integral = 2 * summary.damping * first
        found["PID"] = Controller(integral / (2 * gain * dead_time), integral, first**2 / integral)
    if summary.damping < _LEAST_DAMPING:
        del found["PI"]
    return found


class Margins(NamedTuple):
    """A factor, and degrees. Either is infinite if nothing limits it."""

    gain: float
    phase: float


class Loop:
    """One signal controls one output, with the other signals held at the working point."""

    def __init__(self, model: DynamicModel, signal: int, output: int) -> None:
        self._model, self._signal, self._output = model, signal, output
        self._point, self._delay = model.working_point, int(model.signal_delays[signal])
        self._rest = model.rest_state(self._point)
        a, b, c, d = model.system.linearised(self._rest, self._point)
        self._turns = np.exp(1j * np.geomspace(1e-6, np.pi, _FREQUENCIES))
        chunks = np.array_split(self._turns, _FREQUENCIES // 100)
        each = (
            np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, [signal]])
            for z in chunks
        )
        lagging = np.concatenate([states[..., 0] @ c[output] for states in each])
        direct = d[output, signal] * self._turns ** -max(self._delay, 1)
        self._plant = lagging * self._turns**-self._delay + direct

    def margins(self, controller: Controller) -> Margins:
        """The least over all crossings, for small changes about the working point."""
        loop = controller.response(self._turns) * self._plant
        sizes, phases = np.log(np.abs(loop).clip(1e-300)), np.angle(-loop)
        is_opposed = np.abs(phases) < np.pi / 2
        # At half the rate of the rows, the loop is real, and its phase crosses without a change.
        phases[-1] = -phases[-2] * 1e-9 if is_opposed[-1] else phases[-1]
        at_opposition = _at_zeros(np.where(is_opposed, phases, np.nan), sizes)
        at_unity = _at_zeros(sizes, phases)
        return Margins(
            float(np.exp(-at_opposition).min(initial=np.inf)),
            float(np.degrees(min(at_unity, key=abs, default=np.inf))),
        )

    def step_size(self, summary: Summary, controllers: list[Controller]) -> float:
        span = float(np.ptp(self._model.input_ranges[self._signal]))
        kicks = (_KICK * span / abs(controller.gain) for controller in controllers)
        return min(*kicks, np.inf if summary.integrates else _LASTING * span * abs(summary.gain))

    def stepped(self, controller: Controller, size: float, rows: int) -> Floats:
        """The output's change after a step of the set point. The input stays in its range."""
        system, signal, state = self._model.system, self._signal, self._rest
        low, _, high = self._model.input_ranges[signal]
        held, place = self._point.copy(), system.states + self._output
        inputs, outputs = [held[signal]] * (self._delay + 1), [system.step(state, held)[place]]
        integral, derivative = held[signal], 0.0
        for _ in range(min(rows, _MOST_ROWS)):
            held[signal] = inputs[-max(self._delay, 1)]
            outputs.append(system.step(state, held)[place])
            error = outputs[0] + size - outputs[-1]
            derivative += controller.smoothing * (outputs[-2] - outputs[-1] - derivative)
            integral = min(
                max(integral + controller.gain * error / controller.integral_time, low), high
            )
            wanted = integral + controller.gain * (error + controller.derivative_time * derivative)
            inputs.append(min(max(wanted, low), high))
            held[signal] = inputs[-self._delay - 1]
            state = system.run(state, held[None])[1][1]
        return np.array(outputs[1:]) - outputs[0]


def _at_zeros(crossing: Floats, values: Floats) -> Floats:
    """The `values` where `crossing` changes its sign, along straight lines."""
    before = np.flatnonzero(crossing[:-1] * crossing[1:] < 0)
    share = crossing[before] / (crossing[before] - crossing[before + 1])
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))
