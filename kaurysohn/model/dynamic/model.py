"""A trained dynamic model: the mean of a few systems, in the table's own units."""

from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import ClassVar

import numpy as np
import pandas as pd

from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema
from kaurysohn.columns.timeline import runs_of
from kaurysohn.errors import InputError, quote
from kaurysohn.model.dynamic.first_state import fitted_state
from kaurysohn.model.dynamic.system import System, averaged
from kaurysohn.model.held_out import HeldOut
from kaurysohn.model.intervals import Interval, Residuals
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.limits import STATE_BOUND
from kaurysohn.support.notices import log

# Inputs are held within this, so that no product of them overflows.
INPUT_BOUND = 1e100
# A run has left the training region once it is this share of a range beyond it.
_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Member:
    """A system, and the range [addends, 2] that each addend's sum had in training.

    Its last `integrators` states add up a rate, and so have no value at rest.
    """

    system: System
    sum_ranges: Floats
    integrators: int = 0


@dataclass(frozen=True, eq=False)
class DynamicModel:
    """The members take inputs that are `delay` rows old.

    warm_up       how many first outputs of a series set its state, unless told otherwise
    settling      the steps in which the members come to rest
    input_ranges  [inputs, 3]: the least, mean and greatest training value
    noise         each output's held-out RMSE
    """

    schema: Schema
    members: tuple[Member, ...]
    delay: int
    warm_up: int
    settling: int
    input_ranges: Floats
    noise: Floats
    rows: int
    residuals: Residuals
    held_out: HeldOut | None = None

    has_state: ClassVar[bool] = True
    loss: ClassVar[Loss] = SQUARED

    @property
    def parameter_count(self) -> int:
        return sum(member.system.parameter_count for member in self.members)

    def summary(self) -> str:
        systems = [member.system for member in self.members]
        states = sum(system.states for system in systems)
        addends = sum(system.addends for system in systems)
        text = f"{states} state(s) and {addends} addend(s)"
        text = text if addends else f"Linear, with {states} state(s)"
        text += f" in a mean of {len(systems)} systems" * (len(systems) > 1)
        text += f", after a delay of {self.delay} rows" * bool(self.delay)
        text += "; the output adds up a rate" * bool(self.integrator_states)
        errors = ", ".join(f"{error:.4g}" for error in self.noise)
        return f"{text}. Free-run RMSE on the rows that chose it, and so optimistic: {errors}."

    def interval(self, level: float) -> Interval:
        return Interval(self.residuals, level)

    def _rest(self, member: Member, inputs: Floats, engine: str) -> Floats:
        order, held = member.system.states, np.tile(inputs, (self.settling, 1))
        state = member.system.run(np.zeros(order), held, engine)[1][-1]
        state[order - member.integrators :] = 0
        return state

    def simulate(
        self, inputs: Floats, measured: Floats | None = None, engine: str = "auto"
    ) -> tuple[Floats, Mask]:
        """The outputs of one unbroken run, and the rows that stay in the training region.

        `measured` holds the first rows' outputs, which may be blank. With none, it starts at rest.
        """
        inputs = inputs.clip(-INPUT_BOUND, INPUT_BOUND)
        late = inputs[np.maximum(np.arange(len(inputs)) - self.delay, 0)]
        if self.delay:
            # Exports hold delayed inputs as states, which are bounded.
            mean, reach = self.input_ranges[:, 1], STATE_BOUND * self._units
            late = late.clip(mean - reach, mean + reach)
        measured = np.zeros((0, len(self.noise))) if measured is None else measured
        known = np.flatnonzero(~np.isnan(measured).all(axis=1))
        total, is_usual = np.zeros((len(inputs), len(self.noise))), np.ones(len(inputs), dtype=bool)
        for member in self.members:
            system = member.system
            if len(known):
                early = slice(known[-1] + 1)
                state = fitted_state(system, late[early], measured[early], self.noise, engine)
            else:
                state = self._rest(member, inputs[0], engine)
            outputs, states = system.run(state, late, engine)
            total += outputs
            # A straight line is as good outside the range as inside, until the states are bounded.
            is_usual &= _within(system.sums(states[:-1], late), member.sum_ranges)
            is_usual &= (np.abs(states[:-1]) < STATE_BOUND).all(axis=1)
        return total / len(self.members), is_usual & _within(inputs, self.input_ranges[:, ::2])

    def simulate_runs(
        self, inputs: Floats, origin: Ints, measured: Floats, engine: str,
        labels: Ints | pd.Index, notation: Notation,
    ) -> tuple[Floats, Mask]:  # fmt: skip
        """Each unbroken run of rows by itself. `measured` is blank but for their warm-ups.

        `labels` and `notation` name the rows in messages.
        """
        refuse_blank_inputs(self.schema, inputs, labels, notation)
        outputs, is_usual = np.empty(measured.shape), np.ones(len(inputs), dtype=bool)
        for rows in starmap(slice, runs_of(origin)):
            outputs[rows], is_usual[rows] = self.simulate(inputs[rows], measured[rows], engine)
        if not is_usual.all():
            log.warning(
                "The simulation leaves the region that the model was trained in, at "
                f"{notation.row_word.lower()} {labels[int(np.argmin(is_usual))]} and in "
                f"{(~is_usual).sum():,} of {len(is_usual):,} rows in all. There it is "
                "extrapolated, and has no interval."
            )
        return outputs, is_usual

    @cached_property
    def as_one(self) -> System:
        """The members side by side, after a chain of states that holds the delayed inputs."""
        system = averaged([member.system for member in self.members])
        order, inputs = system.states, system.inputs
        if not self.delay:
            return system
        held, units = self.delay * inputs, self._units
        given = np.zeros((order + inputs + 1, order + held + inputs + 1))
        given[:order, :order], given[-1, -1] = np.eye(order), 1
        given[order:-1, order + held - inputs : order + held] = np.diag(units)
        given[order:-1, -1] = self.input_ranges[:, 1]
        chain = np.eye(held, given.shape[1], order - inputs)
        chain[:inputs] = 0
        chain[:inputs, -inputs - 1 : -1] = np.diag(1 / units)
        chain[:inputs, -1] = -self.input_ranges[:, 1] / units
        linear = np.insert(system.linear @ given, [order] * held, chain, 0)
        mixing = np.insert(system.mixing, [order] * held, 0, 0)
        inner = system.inner @ given
        return System(order + held, linear, inner, system.nodes, system.values, mixing)

    @property
    def _units(self) -> Floats:
        return np.ptp(self.input_ranges, axis=1)

    @property
    def integrator_states(self) -> list[int]:
        """Their numbers in `as_one`."""
        ends = np.cumsum([member.system.states for member in self.members])
        return [
            state
            for end, member in zip(ends, self.members, strict=True)
            for state in range(int(end) - member.integrators, int(end))
        ]

    def rest_state(self, inputs: Floats, engine: str = "auto") -> Floats:
        """The state of `as_one` after these inputs have been held for long."""
        states = [self._rest(member, inputs, engine) for member in self.members]
        delayed = np.tile((inputs - self.input_ranges[:, 1]) / self._units, self.delay)
        return np.concatenate([*states, delayed])

    def linearised(self, inputs: Floats, engine: str = "auto") -> tuple[Floats, ...]:
        """A, B, C and D for small changes about the rest that these inputs lead to."""
        order = self.as_one.states
        slopes = self.as_one.slopes(self.rest_state(inputs, engine), inputs)
        return *np.hsplit(slopes[:order], [order]), *np.hsplit(slopes[order:], [order])


def _within(values: Floats, ranges: Floats) -> Mask:
    low, high = ranges.T
    margin = _MARGIN * (high - low)
    return ((values >= low - margin) & (values <= high + margin)).all(axis=1)


def refuse_blank_inputs(
    schema: Schema, x: Floats, labels: Ints | pd.Index, notation: Notation
) -> None:
    for row, place in np.argwhere(np.isnan(x))[:1]:
        raise InputError(
            f"{notation.source + ', ' if notation.source else ''}{notation.row_word} "
            f"{labels[row]}, column {quote(schema.inputs[place].column)}: the input is blank, and "
            "a dynamic model needs every one. Fill it in, for example with the value before."
        )
