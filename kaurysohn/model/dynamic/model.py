"""A trained dynamic model: the mean of a few systems, in the table's own units."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError, quote
from kaurysohn.model.dynamic.first_state import fitted_state, nearest_state
from kaurysohn.model.dynamic.growth import Growth
from kaurysohn.model.dynamic.noise import NoiseModel
from kaurysohn.model.dynamic.process import nearest_process
from kaurysohn.model.dynamic.signals import delayed, signal_sources
from kaurysohn.model.dynamic.summary import Summary, delayed_responses, step_responses
from kaurysohn.model.dynamic.system import System, averaged
from kaurysohn.model.held_out import HeldOut
from kaurysohn.model.uncertainty.protocol import Bounds, Uncertainty
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.limits import STATE_BOUND

# Inputs are held within this, so that no product of them overflows.
INPUT_BOUND = 1e100
# A run has left the training region once it is this share of a range beyond it.
_MARGIN = 0.1


class FreeRun(NamedTuple):
    """With the rows that stay in the training region, and the variance among the members."""

    outputs: Floats
    is_usual: Mask
    scatter: Floats


@dataclass(frozen=True, eq=False)
class Member:
    """A system, and the range [addends, 2] that each addend's sum had in training.

    Its last `integrators` states add up a rate, and so have no value at rest. Its `weight` in
    the mean counts against those of the other members.
    """

    system: System
    sum_ranges: Floats
    integrators: int = 0
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class DynamicModel:
    """The members take the signals of each input so many `delays` late; see `signals`.

    warm_up          how many first outputs of a series set its state, unless told otherwise
    settling         the steps in which the members come to rest
    input_ranges     [signals, 3]: the least, mean and greatest training value
    noise            each output's held-out RMSE over the length of a warm-up
    growth           of a free run's errors; `growth_ahead` is of those that `noise_model` leaves
    sample_time      a step in seconds, if that is known
    usual_swings     each signal's variance in the stronger parts of training; see `growth.swings`
    processes        by signal and output, if the fit has left them; see `summaries`
    disagreement     so many deviations of the members' runs add to a free run's errors
    """

    schema: Schema
    members: tuple[Member, ...]
    delays: tuple[int, ...]
    warm_up: int
    settling: int
    input_ranges: Floats
    noise: Floats
    rows: int
    growth: Growth
    held_out: HeldOut | None = None
    sample_time: float | None = None
    usual_swings: Floats | None = None
    noise_model: NoiseModel | None = None
    growth_ahead: Growth | None = None
    processes: tuple[tuple[Summary, ...], ...] = ()
    disagreement: float = 0.0

    has_state: ClassVar[bool] = True
    formula: ClassVar[None] = None
    loss: ClassVar[Loss] = SQUARED

    @property
    def parameter_count(self) -> int:
        return sum(member.system.parameter_count for member in self.members)

    @property
    def uncertainty(self) -> Uncertainty:
        return self.growth.residuals

    def in_time(self, rows: float, digits: int = 5) -> str:
        rounded = float(f"{rows * (self.sample_time or 1):.{digits}g}")
        return f"{rounded:g} {'s' if self.sample_time else 'rows'}"

    def summary(self) -> str:
        states, addends = self.system.states, self.system.addends
        text = f"{states} state(s) and {addends} addend(s)"
        text = text if addends else f"Linear, with {states} state(s)"
        text += f" in a mean of {len(self.members)} systems" * (len(self.members) > 1)
        text += f", at a step of {self.in_time(1)}." if self.sample_time else "."
        text += " The output follows a running sum." * bool(self.integrator_states)
        late = [
            f"{rows:,} rows for {quote(item.column)}"
            + f" ({self.in_time(rows)})" * bool(self.sample_time)
            for item, rows in zip(self.schema.inputs, self.delays, strict=True)
            if rows
        ]
        return text + f" Dead time: {', '.join(late)}." * bool(late)

    def correction(self) -> tuple[NoiseModel, Growth]:
        if self.noise_model is None or self.growth_ahead is None:
            raise InputError(
                "This model is from an earlier release, and has no noise model to predict ahead "
                "with. Fit it again."
            )
        return self.noise_model, self.growth_ahead

    def interval(self, level: float, is_ahead: bool = False) -> Bounds:
        return (self.correction()[1] if is_ahead else self.growth).residuals.interval(level)

    def quantiles(self, levels: Sequence[float], is_ahead: bool = False) -> Bounds:
        return (self.correction()[1] if is_ahead else self.growth).residuals.quantiles(levels)

    @cached_property
    def signal_delays(self) -> Ints:
        return np.array(self.delays)[signal_sources(self.schema.inputs)[0]]

    @property
    def working_point(self) -> Floats:
        """The signals with each number at its mean, and each symbol at its commonest level."""
        (sources, levels), point = (
            signal_sources(self.schema.inputs),
            self.input_ranges[:, 1].copy(),
        )
        for index in np.unique(sources[levels > 0]):
            shares = point[sources == index]
            point[sources == index] = levels[sources == index] == np.argmax(
                [1 - shares.sum(), *shares]
            )
        return point

    @property
    def signal_bounds(self) -> Floats:
        """[2, signals]. `as_one` holds delayed signals as states, which are bounded."""
        reach = np.where(self.signal_delays, STATE_BOUND * self._units, np.inf)
        mean = self.input_ranges[:, 1]
        return np.array([mean - reach, mean + reach]).clip(-INPUT_BOUND, INPUT_BOUND)

    @property
    def usual_signals(self) -> Floats:
        """[2, signals]: the ends of the training region."""
        low, _, high = self.input_ranges.T
        return np.array([low - _MARGIN * (high - low), high + _MARGIN * (high - low)])

    def late(self, signals: Floats) -> Floats:
        """What the members are fed in one unbroken run."""
        return delayed(signals.clip(*self.signal_bounds), self.signal_delays)

    def _rest(self, member: Member, inputs: Floats, engine: str) -> Floats:
        return member.system.rest(inputs, self.settling, member.integrators, engine)

    def simulate(
        self, signals: Floats, measured: Floats | None = None, engine: str = "auto",
        is_quick: bool = False,
    ) -> FreeRun:  # fmt: skip
        """One unbroken run.

        `measured` holds the first rows' outputs, which may be blank. With none, it starts at rest.
        A search for the state that `is_quick` looks only near that rest.
        """
        late = self.late(signals)
        measured = np.zeros((0, len(self.noise))) if measured is None else measured
        known = np.flatnonzero(~np.isnan(measured).all(axis=1))
        runs, is_usual = [], _within(signals, self.input_ranges[:, ::2])
        for member in self.members:
            system = member.system
            state = self._rest(member, late[0], engine)
            if len(known):
                early = late[: known[-1] + 1], measured[: known[-1] + 1], self.noise, engine
                state = (
                    nearest_state(system, *early, state)
                    if is_quick
                    else fitted_state(system, *early)
                )
            outputs, states = system.run(state, late, engine)
            runs.append(outputs)
            # A straight line is as good outside the range as inside, until the states are bounded.
            is_usual &= _within(system.sums(states[:-1], late), member.sum_ranges)
            is_usual &= (np.abs(states[:-1]) < STATE_BOUND).all(axis=1)
        mean = np.average(runs, axis=0, weights=self._weights)
        scatter = np.average((runs - mean).clip(-1e100, 1e100) ** 2, axis=0, weights=self._weights)
        return FreeRun(mean, is_usual, scatter)

    @cached_property
    def system(self) -> System:
        """The members side by side, without the dead times."""
        return averaged([member.system for member in self.members], self._weights)

    @property
    def _weights(self) -> list[float]:
        return [member.weight for member in self.members]

    @cached_property
    def _waiting(self) -> tuple[Ints, ...]:
        """For each further state of `as_one`, the rows that it has waited, and its signal."""
        advice = "Export it as C or as an FMU, which need no states for that."
        limits.check(
            int(self.signal_delays.sum()), limits.DELAY_STATES, "Rows of dead time", advice
        )
        return np.nonzero(np.arange(self.signal_delays.max())[:, None] < self.signal_delays)

    @cached_property
    def as_one(self) -> System:
        """`system`, and after its states a chain of others that holds the delayed signals."""
        system, (ages, signals) = self.system, self._waiting
        order, held, mean = system.states, len(ages), self.input_ranges[:, 1]
        each = np.eye(order + held + system.inputs + 1)
        # Each signal as the chain has passed it on so far, in terms of the new v.
        passed, chain = each[order + held : -1].copy(), np.zeros((held, len(each)))
        for place, j in enumerate(signals):
            chain[place] = (passed[j] - mean[j] * each[-1]) / self._units[j]
            passed[j] = self._units[j] * each[order + place] + mean[j] * each[-1]
        given = np.vstack([each[:order], passed, each[-1]])
        linear = np.insert(system.linear @ given, [order] * held, chain, 0)
        mixing = np.insert(system.mixing, [order] * held, 0, 0)
        return System(
            order + held, linear, system.inner @ given, system.nodes, system.values, mixing
        )

    @property
    def _units(self) -> Floats:
        spans = np.ptp(self.input_ranges, axis=1)
        return np.where(spans, spans, 1)

    @property
    def integrator_states(self) -> list[int]:
        """Their numbers in `system`."""
        ends = np.cumsum([member.system.states for member in self.members])
        return [
            state
            for end, member in zip(ends, self.members, strict=True)
            for state in range(int(end) - member.integrators, int(end))
        ]

    def rest_state(self, signals: Floats, engine: str = "auto") -> Floats:
        """The state of `system` after these signals have been held for long."""
        return np.concatenate([self._rest(member, signals, engine) for member in self.members])

    @cached_property
    def summaries(self) -> tuple[tuple[Summary, ...], ...]:
        """A model from an earlier release gets them from its responses, without errors."""
        if self.processes:
            return self.processes
        point, is_switch = self.working_point, signal_sources(self.schema.inputs)[1] > 0
        start = self.system, self.rest_state(point), point, self.input_ranges[:, ::2], is_switch
        responses = delayed_responses(step_responses(*start, 2 * self.settling), self.signal_delays)
        unknown, step = np.full(3, np.nan), self.sample_time or 1.0
        return tuple(
            tuple(Summary.of(nearest_process(each), unknown, 1.0, step) for each in by_output)
            for by_output in responses
        )

    def linearised(self, signals: Floats, engine: str = "auto") -> tuple[Floats, ...]:
        """A, B, C and D of `as_one`, for small changes about the rest at these signals."""
        waiting = self.waiting_states(np.tile(signals, (max(self.delays), 1)))
        return self.as_one.linearised(np.append(self.rest_state(signals, engine), waiting), signals)

    def waiting_states(self, history: Floats) -> Floats:
        """The further states of `as_one`, from the signals of the latest rows, newest first."""
        return np.asarray(((history - self.input_ranges[:, 1]) / self._units)[self._waiting])

    def set_waiting(self, history: Floats, states: Floats) -> None:
        signals = self._waiting[1]
        history[self._waiting] = states * self._units[signals] + self.input_ranges[signals, 1]


def _within(values: Floats, ranges: Floats) -> Mask:
    low, high = ranges.T
    margin = _MARGIN * (high - low)
    return ((values >= low - margin) & (values <= high + margin)).all(axis=1)
