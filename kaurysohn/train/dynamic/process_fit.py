"""Process models of one output, fitted to the record by maximum likelihood.

The errors are taken to be first-order autoregressive, so that a slow disturbance does not pass for
a slow lag. Gains and first states enter linearly, and are solved for (variable projection).
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.model.dynamic.process import Process, polished
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants

# By the number of its signal. A signal with no effect has none.
Processes = Mapping[int, Process]


class Solved(NamedTuple):
    """`level` is the output's constant, and `rate` that of its change if it integrates."""

    processes: Processes
    level: float
    rate: float
    misses: Floats


class OutputFit:
    """`goals` may be blank. Each signal's dead time is at least its `least_delays`."""

    def __init__(self, inputs: Floats, goals: Floats, pieces: Ints, least_delays: Ints) -> None:
        rows = pieces[:, :1] + np.arange(np.diff(pieces).max())
        is_inside, rows = rows < pieces[:, 1:], np.minimum(rows, pieces[:, 1:] - 1)
        self._signals, self._least_delays = inputs.T[:, rows], least_delays
        self._times = np.arange(rows.shape[1]) + 0.0
        self._pieces, self._rows = np.nonzero(is_inside & ~np.isnan(goals[rows]))
        self._goals = goals[rows[self._pieces, self._rows]]
        is_first = np.diff(self._pieces, prepend=-1) > 0
        self._firsts = np.flatnonzero(is_first)
        self._gaps = np.where(is_first, np.inf, np.diff(self._rows, prepend=0))
        self._usual_gap = np.median(self._gaps.clip(max=len(self._times)))

    def _listen(self, processes: Processes) -> None:
        """Sets the noise model by the errors' correlation from one measurement to the next."""
        misses = self.solved(processes, is_white=False).misses
        correlation = misses[1:] @ misses[:-1] / (misses @ misses + 1e-300)
        by_row = np.clip(correlation, 0, constants.MOST_CORRELATION) ** (1 / self._usual_gap)
        self._kept = by_row**self._gaps
        self._sizes = np.sqrt(1 - self._kept**2)
        self._mean_size = np.exp(np.log(self._sizes).mean())

    def _whitened(self, columns: Floats) -> Floats:
        """[any, measurements], by Prais and Winsten's transformation."""
        return np.asarray((columns - self._kept * np.roll(columns, 1, axis=-1)) / self._sizes)

    def _effect(self, signal: int, process: Process) -> Floats:
        return process.response(self._signals[signal])[self._pieces, self._rows]

    def _constants(self, processes: Processes) -> tuple[list[Floats], Floats]:
        """The columns that all pieces share, and those of which each has its own."""
        integrates = any(process.integrates for process in processes.values())
        ones: Floats = np.ones(len(self._rows))
        shared, own = ([ones, self._rows + ones], [ones]) if integrates else ([ones], [])
        for pole in (pole for process in processes.values() for pole in process.poles):
            decay = np.exp(np.maximum(pole.real * self._times, -50))
            wave = np.sin if pole.imag < 0 else np.cos
            own.append((decay * wave(pole.imag * self._times))[self._rows])
        return shared, np.reshape(own, (-1, len(self._rows)))

    def _without_starts(self, columns: Floats, own: Floats) -> Floats:
        """Less what each piece's own first state can explain. Its prior is a faint ridge."""
        gram = np.add.reduceat(own[:, None] * own, self._firsts, axis=2).transpose(2, 0, 1)
        cross = np.add.reduceat(own[:, None] * columns, self._firsts, axis=2).transpose(2, 0, 1)
        starts = np.linalg.solve(gram + 1e-6 * np.eye(len(own)), cross)
        ends = [*self._firsts[1:], len(self._rows)]
        pieces = zip(starts, self._firsts, ends, strict=True)
        return columns - np.hstack([each.T @ own[:, a:b] for each, a, b in pieces])

    def solved(self, processes: Processes, is_white: bool = True) -> Solved:
        """With the best gains. The misses are whitened, unless told otherwise."""
        effects = [self._effect(j, process._replace(gain=1.0)) for j, process in processes.items()]
        shared, own = self._constants(processes)
        columns = np.array([*effects, *shared, self._goals])
        if is_white:
            columns, own = self._whitened(columns), self._whitened(own)
        columns = self._without_starts(columns, own)
        gram = columns[:-1] @ columns.T
        ridge = np.diag(1e-12 * gram.diagonal() + 1e-9)
        weights = np.linalg.solve(gram[:, :-1] + ridge, gram[:, -1])
        gains = zip(processes.items(), weights.tolist(), strict=False)
        found = {j: process._replace(gain=gain) for (j, process), gain in gains}
        level, rate = np.append(weights[len(effects) :], 0)[:2]
        # So scaled, their sum of squares tells the likelihood under any correlation.
        misses = (columns[-1] - weights @ columns[:-1]) * (self._mean_size if is_white else 1)
        return Solved(found, level, rate, misses)

    def polished(self, processes: Processes, signals: list[int], is_white: bool = True) -> Solved:
        """Moves the shapes of some signals' processes."""
        shapes = [
            processes[j].shape - np.eye(len(processes[j].shape))[0] * self._least_delays[j]
            for j in signals
        ]
        splits = np.cumsum(list(map(len, shapes)))[:-1]

        def solved(flat: Floats) -> Solved:
            moved = dict(processes)
            for j, shape in zip(signals, np.split(flat, splits), strict=True):
                process = processes[j].reshaped(shape)
                dead_time = min(process.dead_time + self._least_delays[j], len(self._times))
                moved[j] = process._replace(dead_time=float(dead_time))
            return self.solved(moved, is_white)

        if not signals:
            return self.solved(processes, is_white)
        return solved(polished(np.concatenate(shapes), lambda flat: solved(flat).misses))

    def fitted(self, processes: Processes, signals: list[int]) -> Solved:
        """Likewise, but the noise model is fitted too, before and after."""
        self._listen(processes)
        moved = self.polished(processes, signals).processes
        self._listen(moved)
        return self.solved(moved)

    def _cost(self, solved: Solved) -> float:
        """The Bayesian information criterion."""
        count = len(solved.misses)
        size = sum(
            2 + 2 * len(p.lags) + p.integrates - p.dead_time.is_integer()
            for p in solved.processes.values()
        )
        return float(count * np.log(np.mean(solved.misses**2) + 1e-14) + size * np.log(count))

    def with_best_forms(self, start: Processes) -> Solved:
        """Each signal in turn tries the forms next to its own."""
        best = self.fitted(start, list(start))
        for signal in start:
            tried = set()
            while (process := best.processes.get(signal)) and process.form not in tried:
                tried.add(process.form)
                others = {j: each for j, each in best.processes.items() if j != signal}
                trials = [best, self.fitted(others, [])]
                for other in _neighbours(process, len(self._times)):
                    if other.form not in tried:
                        trials.append(self.fitted(others | {signal: other}, [signal]))
                best = min(trials, key=self._cost)
        return self.fitted(best.processes, list(best.processes))

    def with_whole_delays(self, processes: Processes) -> Solved:
        """A fraction of a row costs a state, so it stays only if the record shows it."""
        self._listen(processes)
        best = self.solved(processes)
        for signal, process in processes.items():
            whole = process._replace(dead_time=float(round(process.dead_time)))
            if process.lags:
                lag = max(
                    process.lags[0] + process.dead_time - whole.dead_time, process.lags[0] / 2
                )
                whole = whole._replace(lags=(lag, *process.lags[1:]))
            best = min(best, self.solved({**best.processes, signal: whole}), key=self._cost)
        return best

    def covariances(self, processes: Processes) -> dict[int, Floats]:
        """Of each one's gain and shape, allowing for correlated errors (Andrews and Monahan)."""
        self._listen(processes)
        slopes = []
        for signal, process in processes.items():
            here = self._effect(signal, process)
            slopes.append(here / process.gain)
            for shift in 1e-3 * np.eye(len(process.shape)):
                slopes.append(
                    (self._effect(signal, process.reshaped(process.shape + shift)) - here) / 1e-3
                )
        shared, own = self._constants(processes)
        jacobian = self._without_starts(
            self._whitened(np.array(slopes + shared)), self._whitened(own)
        )
        misses = self.solved(processes).misses / self._mean_size
        # Bartlett's window keeps the covariance positive.
        window = scipy.signal.windows.bartlett(2 * int(len(misses) ** 0.5) + 1)
        products = scipy.signal.correlate(np.pad(misses, len(window) // 2), misses, "valid")
        spread = scipy.signal.convolve(jacobian, [window * products / len(misses)], "same")
        gram = jacobian @ jacobian.T
        inverse = np.linalg.inv(gram + np.diag(1e-12 * gram.diagonal() + 1e-30))
        covariance, start, blocks = inverse @ jacobian @ spread.T @ inverse, 0, {}
        for signal, process in processes.items():
            end = start + 1 + len(process.shape)
            blocks[signal], start = covariance[start:end, start:end], end
        return blocks


def _neighbours(process: Process, rows: int) -> Iterator[Process]:
    """With a lag less or more, and with a slow lag and an integrator in each other's place."""
    first, second, _ = process.time_constants
    lags, dead_time, integrates = process.lags, process.dead_time, process.integrates
    if len(lags) == 2:
        yield process._replace(lags=(first + second / 2,), dead_time=dead_time + second / 2)
    elif lags:
        quick = max(min(dead_time, first) / 2, first / 10)
        yield process._replace(
            lags=(first + quick, first * quick), dead_time=max(dead_time - quick, 0)
        )
    if integrates and len(lags) < 2:
        if lags:
            yield process._replace(lags=(), dead_time=dead_time + first)
        else:
            yield process._replace(lags=(dead_time / 2 + 0.5,), dead_time=dead_time / 2)
        yield Process(1.0, (rows + first, rows * first) if lags else (rows,), dead_time)
    elif not integrates and constants.SLOW * first > rows:
        yield Process(1.0, (second,) if second else (), dead_time, True)
