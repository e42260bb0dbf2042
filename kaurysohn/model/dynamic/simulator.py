"""A dynamic model that is stepped one row at a time, as in a control loop."""

import math
from copy import copy
from typing import Any, Self

import numpy as np

from kaurysohn.errors import InputError, listing
from kaurysohn.model.dynamic.kalman import filter_for
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import in_order, signals_at
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log


def _plain(given: Any, count: int) -> list[float] | None:
    """So many numbers, if that is what was given. Python's own are quicker than an array."""
    try:
        values: list[float] = np.array(given, dtype=float, ndmin=1).ravel().tolist()
    except (TypeError, ValueError):
        return None
    return values if len(values) == count else None


class Simulator:
    """A running copy of a dynamic model. `UrysohnDynamicRegressor.simulator` makes one.

    Attributes
    ----------
    state : array
        The model's states, and then one for each row of dead time, as in `linearize`. You may
        assign to it. What the measurements have added is kept apart from it.
    """

    def __init__(self, model: DynamicModel, signals: Floats, engine: str) -> None:
        self._model = model
        self._bounds, self._usual = tuple(model.signal_bounds), model.usual_signals.T.tolist()
        signals = signals.clip(*self._bounds)
        self._state = model.rest_state(signals, engine)
        # The signals of the latest row, and of those before it.
        self._history = np.tile(signals, (max(model.delays) + 1, 1))
        self._arriving = model.signal_delays, np.arange(len(signals))
        self._takes_numbers = not (any(model.schema.level_counts) or model.schema.missing)
        # Copies share this, so that a search over many of them warns once.
        self._notices: set[str] = set()
        self._has_measured, self._run = False, model.system.runner(engine)
        if noise := model.noise_model:
            outputs = model.system.step(self._state, signals)[len(self._state) :]
            self._reading, *self._memory = noise.start(np.append(outputs, signals))
            self._filter, self._blank = filter_for(engine), np.full((1, len(outputs)), np.nan)

    def step(self, u: Any, y: Any = None) -> Floats:
        """Gives this row's outputs, then takes in its measurements `y`, and moves on.

        `u` has a value for each input, in their order or by name. `y` may have blanks. Until
        something has been measured, the outputs are those of a free run.
        """
        model, count = self._model, len(self._model.noise)
        if hasattr(u, "keys"):
            u = in_order(model.schema, u)
        signals = _plain(u, len(self._usual)) if self._takes_numbers else None
        if signals is None or not math.isfinite(sum(signals)):
            signals = signals_at(model.schema, u).tolist()
        measured = None if y is None else self._measured(y)
        # The outputs, and then the signals that arrive in this row.
        known, states = np.empty((1, count + len(signals))), np.empty((2, len(self._state)))
        outputs, late = known[:, :count], known[:, count:]
        late[0], states[0] = self._delayed(self._bounded(signals)), self._state
        self._run(late, states, outputs)
        self._state = states[1]
        if model.noise_model is None:
            return outputs[0]
        errors = self._blank if measured is None else np.subtract(measured, outputs)
        tables, found = model.noise_model.tables, np.empty((4, 1, count))
        self._filter(*tables, self._reading, *self._memory, errors, known, found)
        if self._has_measured:
            return np.asarray(outputs[0] + found[0, 0] * tables.units)
        self._has_measured = measured is not None and not all(map(math.isnan, measured))
        return outputs[0]

    def _bounded(self, signals: list[float]) -> list[float]:
        for value, (low, high) in zip(signals, self._usual, strict=True):
            if not low <= value <= high:
                if not self._notices:
                    self._notices.add("range")
                    log.warning("An input of the simulator is far outside its training range.")
                return list(np.clip(signals, *self._bounds))
        return signals

    def _delayed(self, signals: list[float]) -> Floats | list[float]:
        if len(self._history) == 1:
            return signals
        self._history[1:] = self._history[:-1]
        self._history[0] = signals
        return self._history[self._arriving]

    def _measured(self, y: Any) -> list[float]:
        self._model.correction()
        targets = self._model.schema.targets
        if hasattr(y, "keys"):
            is_named = any(each.name in y for each in targets)
            y = [y.get(each.name) for each in targets] if is_named else []
        measured = _plain(y, len(targets))
        if measured is None or any(abs(value) > limits.MAGNITUDE for value in measured):
            names = listing(target.name for target in targets)
            raise InputError(f"y needs a number or NaN for each of {names}.")
        return measured

    @property
    def state(self) -> Floats:
        return np.append(self._state, self._model.waiting_states(self._history))

    @state.setter
    def state(self, values: Any) -> None:
        state, order = np.array(values, dtype=float), len(self._state)
        if state.shape != self.state.shape or not np.isfinite(state).all():
            raise InputError(f"The state needs {len(self.state):,} finite number(s).")
        self._state = state[:order]
        self._model.set_waiting(self._history, state[order:])

    def jacobians(self, u: Any) -> tuple[Floats, ...]:
        """The matrices A, B, C and D of a step with the inputs `u` from the present `state`.

        They are the slopes of the next state by the state and by the inputs, and then those of the
        outputs.
        """
        return self._model.as_one.linearised(self.state, signals_at(self._model.schema, u))

    def copy(self) -> Self:
        """Another simulator, which runs on by itself from the same state."""
        other = copy(self)
        other._state, other._history = self._state.copy(), self._history.copy()
        if self._model.noise_model:
            other._memory = [each.copy() for each in self._memory]
        return other
