"""A noise model: what earlier measurements say about a simulation's next error.

A Kalman filter keeps the covariance of what it knows. So it weighs each measurement rightly
whatever was blank before it, where a gain that was fitted for one pattern of blanks can diverge.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.model.dynamic.kalman import ERROR_BOUND, USELESS, Tables, filter_for
from kaurysohn.support.arrays import Floats

# In a free run's variances.
_CEILING = 1e4
_DOUBLINGS = 8


class Forecast(NamedTuple):
    """Both are [rows, outputs]. The variances are multiples of those of one row's shock."""

    errors: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """An error's passing part is `offset`, plus `weights` times the past, plus a shock.

    weights      [terms, signals, outputs]. The signals are the passing parts, and perhaps then the
                 simulated outputs and the inputs. The terms are the present row, then some rows
                 before it, and last a moving average for each of `rates`
    covariance   of the shocks
    drifts       the deviation of a step of each output's drifting offset
    spreads      the size of a free run's errors. Models of earlier releases have none, and so
                 have no drifting offset
    """

    weights: Floats
    offset: Floats
    rates: Floats
    covariance: Floats
    drifts: Floats
    spreads: Floats | None

    @property
    def lags(self) -> int:
        return len(self.weights) - len(self.rates) - 1

    @cached_property
    def _units(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def _shocks(self) -> Floats:
        return np.asarray(self.covariance / np.outer(self._units, self._units))

    @cached_property
    def transition(self) -> Floats:
        """From the filter's state at one row to that at the next, less the shocks."""
        outputs, terms = len(self.offset), len(self.weights)
        lines = np.eye(terms + 1)
        lines[1 : self.lags + 1] = np.eye(self.lags, terms + 1)
        for term, rate in enumerate(self.rates, self.lags + 1):
            lines[term, [0, term]] = rate, 1 - rate
        matrix = np.kron(lines, np.eye(outputs))
        matrix[:outputs] = self._recursion @ matrix
        return matrix

    @cached_property
    def _recursion(self) -> Floats:
        outputs = len(self.offset)
        own = self.weights[1:, :outputs] * self._units[:, None] / self._units
        return np.pad(own.reshape(-1, outputs).T, ((0, 0), (outputs, outputs)))

    @cached_property
    def tables(self) -> Tables:
        outputs, units = len(self.offset), self._units
        driving = np.vstack([self.weights[:, outputs:].reshape(-1, outputs), self.offset]) / units
        first: Floats = np.zeros(self.transition.shape)
        if self.spreads is None:
            spreads = ceilings = np.full(outputs, ERROR_BOUND)
        else:
            spreads = ((self.spreads / units) ** 2).clip(1)
            ceilings = _CEILING * spreads
            first = self._unmeasured(spreads)
        drifts = (self.drifts / units) ** 2
        tables = Tables(
            self._recursion, driving.T, self.rates, self._shocks, units, drifts, spreads, ceilings,
            first,
        )  # fmt: skip
        # The kernel is compiled for one layout of memory.
        return Tables._make(np.require(table, float, ["C", "W"]) for table in tables)

    def _unmeasured(self, spreads: Floats) -> Floats:
        """The covariance after many rows, or as soon as it reaches the `spreads`."""
        outputs, power = len(spreads), self.transition
        covariance = np.pad(self._shocks, (0, len(power) - outputs))
        for _ in range(_DOUBLINGS):
            longer = covariance + power @ covariance @ power.T
            if (longer.diagonal()[:outputs] > USELESS * spreads).any():
                break
            covariance, power = longer, power @ power
        return np.asarray(covariance + covariance.T) / 2

    def start(self, known: Floats) -> tuple[Floats, ...]:
        """The filter's reading, belief, past and watch, if the `known` signals have held still."""
        outputs, first = len(self.offset), self.tables.first
        reading = np.eye(outputs, len(first)) + np.eye(outputs, len(first), len(first) - outputs)
        past = np.tile(known[: self.weights.shape[1] - outputs], (len(self.weights), 1))
        return reading, np.pad(first, ((0, 1), (0, 0))), past, np.repeat([[1.0], [0.0]], outputs, 1)

    def forecast(self, errors: Floats, known: Floats, steps: int, engine: str = "auto") -> Forecast:
        """Each row's error, from those that lie at least `steps` rows before it.

        `errors` may be blank. `known` holds the simulated outputs and the inputs of every row.
        """
        (rows, outputs), later = errors.shape, min(steps, len(errors)) - 1
        reading, responses = self._ahead(later)
        expected, variances, scales, drives = self._filtered(errors, known, reading, engine)
        if later:
            # The rows in between add their known signals, their shocks and their drifts.
            expected = np.roll(expected, later, axis=0)
            for output, source in product(range(outputs), repeat=2) if drives.any() else ():
                taps = responses[:, output, source]
                expected[:, output] += scipy.signal.convolve(drives[:, source], taps)[:rows]
            shocks = np.einsum("kij,jl,kil->i", responses, self._shocks, responses)
            variances = np.roll(variances + shocks + later * self.tables.drifts, later, axis=0)
            scales = np.roll(scales, later, axis=0)
            blank = np.full((later, outputs), np.nan)
            early = self._filtered(blank, known[:later], self._ahead(0)[0], engine)
            expected[:later], variances[:later], scales[:later] = early[:3]
            expected[:, shocks > USELESS * self.tables.spreads] = 0
        return Forecast(expected * self._units, (variances * scales).clip(1, ERROR_BOUND))

    def _ahead(self, rows: int) -> tuple[Floats, Floats]:
        """How the state shows so many rows later, and a shock in each of the rows up to there."""
        outputs, reading = len(self.offset), self.start(np.zeros(self.weights.shape[1]))[0]
        responses = np.empty((rows, outputs, outputs))
        for response in responses:
            response[:] = reading[:, :outputs]
            reading = (reading @ self.transition).clip(-ERROR_BOUND, ERROR_BOUND)
        return reading, responses

    def _filtered(self, errors: Floats, known: Floats, reading: Floats, engine: str) -> Floats:
        found, (_, *memory) = np.empty((4, *errors.shape)), self.start(known[0])
        rows = (np.require(each, float, ["C", "W"]) for each in (errors, known))
        filter_for(engine)(*self.tables, reading, *memory, *rows, found)
        return found

    @property
    def radius(self) -> float:
        """The factor by which the slowest passing error changes in a row."""
        size = len(self.transition) - len(self.offset)
        return float(np.abs(np.linalg.eigvals(self.transition[:size, :size])).max())
