"""Process models: a gain, one or two lags and a dead time, with or without an integrator.

The transfer function is gain * exp(-dead_time * s) / (1 + a1 * s + a2 * s^2), times 1 / s if it
integrates. Time counts in rows, and an input holds its value from one row to the next.
"""

import cmath
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy

from kaurysohn.support.arrays import Floats

# Bounds on the logarithm of a time, in rows.
_LOG_TIMES = (-4.0, 14.0)
_POINTS = 200
# A response has settled once it stays within this share of its swing.
_SETTLED = 0.02
# A simpler form may miss by so many times as much as the best.
_WORSE = 2.0


class Process(NamedTuple):
    """`lags` are the coefficients a1 and a2, as far as there are any."""

    gain: float
    lags: tuple[float, ...]
    dead_time: float
    integrates: bool = False

    @property
    def form(self) -> tuple[int, bool]:
        return len(self.lags), self.integrates

    @property
    def shape(self) -> Floats:
        """What a search moves: the dead time, and the logarithms of the lags as times."""
        return np.array([self.dead_time, *np.log(self.lags) / np.arange(1, len(self.lags) + 1)])

    def reshaped(self, shape: Floats) -> Self:
        lags = np.exp(shape[1:].clip(*_LOG_TIMES) * np.arange(1, len(shape)))
        return self._replace(lags=tuple(lags.tolist()), dead_time=abs(float(shape[0])))

    @property
    def poles(self) -> list[complex]:
        if len(self.lags) < 2:
            return [-1 / lag for lag in self.lags]
        first, second = self.lags
        # Two equal poles would need a formula of their own.
        root = cmath.sqrt(first**2 - 4 * second)
        root = root if abs(root) > 1e-4 * first else 1e-4 * first
        return [-2 / (first + root), -2 / (first - root)] if first != root else [-1 / first]

    def step(self, times: Floats) -> Floats:
        """The response to a unit step at time 0."""
        since, poles = (times - self.dead_time).clip(0), self.poles
        total = since + 0j if self.integrates else np.zeros(len(since), dtype=complex)
        for pole in poles:
            share = np.prod([other / (other - pole) for other in poles if other != pole])
            total -= share * np.expm1(pole * since) / (pole if self.integrates else 1)
        return np.asarray(self.gain * total.real)

    def transfer(self) -> tuple[Floats, Floats]:
        """The numerator and the denominator by rows, for the output or else for its change."""
        whole = int(self.dead_time)
        denominator = np.atleast_1d(np.poly(np.exp(self.poles)).real)
        samples = self.step(whole + np.arange(len(denominator) + 1.0 + self.integrates))
        for _ in range(1 + self.integrates):
            samples = np.diff(samples, prepend=0)
        numerator = np.convolve(samples, denominator)[: len(samples)]
        if self.dead_time == whole:
            numerator = numerator[:-1]
        return np.append(np.zeros(whole), numerator), denominator

    def response(self, signals: Floats) -> Floats:
        """To [runs, rows] of a signal that had held its first value before."""
        numerator, denominator = self.transfer()
        whole, first = min(int(self.dead_time), signals.shape[1]), signals[:, :1]
        changes = np.zeros(signals.shape)
        changes[:, whole:] = (signals - first)[:, : signals.shape[1] - whole]
        outputs = scipy.signal.lfilter(numerator[int(self.dead_time) :], denominator, changes)
        outputs += self.gain * first
        return np.asarray(outputs.cumsum(axis=1) if self.integrates else outputs)

    @property
    def time_constants(self) -> tuple[float, float, float]:
        """The first, the second, and any damping. If it rings, the first is 1 / its frequency."""
        if len(self.lags) < 2:
            return sum(self.lags), 0.0, np.nan
        natural = self.lags[1] ** 0.5
        if (damping := self.lags[0] / (2 * natural)) < 1:
            return natural, 0.0, damping
        slower = natural * (damping + (damping**2 - 1) ** 0.5)
        return slower, self.lags[1] / slower, np.nan

    @property
    def figures(self) -> Floats:
        """The three from which a loop is tuned."""
        return np.array([self.gain, self.time_constants[0], self.dead_time])


def polished(shape: Floats, misses: Callable[[Floats], Floats]) -> Floats:
    """By Levenberg-Marquardt steps. Their differences are relative, so the shape is kept from 0."""
    found = scipy.optimize.leastsq(
        lambda trial: misses(trial - 100), shape + 100, full_output=True, ftol=1e-6,
        maxfev=25 * (len(shape) + 1), epsfcn=1e-14, factor=0.02, diag=np.ones(len(shape)),
    )  # fmt: skip
    return np.asarray(found[0] - 100)


class Nearest(NamedTuple):
    """The `fit` is 1 less the root mean square of the misses, over that of the response."""

    process: Process
    fit: float


def nearest_process(response: Floats, like: Process | None = None, close: float = 0.02) -> Nearest:
    """To a step response, by least squares. Its form is `like`'s, or the simplest that will do.

    That is one which misses by no more than the share `close`, or not much more than the best.
    """
    if not (swing := float(np.ptp(np.append(response, 0)))):
        return Nearest(Process(0.0, (1.0,), 0.0), 1.0)
    moving = np.flatnonzero(np.abs(response - response[-1]) > _SETTLED * swing).max(initial=0)
    length = min(int(1.5 * moving) + 8, len(response))
    times = np.unique(np.linspace(0, length - 1, _POINTS).round())
    values = response[times.astype(np.int64)] / swing

    def fitted(start: Process) -> Nearest:
        def scaled(shape: Floats) -> tuple[Process, Floats]:
            process = start.reshaped(shape)._replace(gain=1.0)
            curve = process.step(times)
            gain = float(curve @ values / max(curve @ curve, 1e-300))
            return process._replace(gain=gain * swing), values - gain * curve

        process, misses = scaled(polished(start.shape, lambda shape: scaled(shape)[1]))
        return Nearest(process, float(1 - np.linalg.norm(misses) / np.linalg.norm(values)))

    starts = [like] if like else _starts(response[:length], moving > 0.9 * len(response))
    fits = [fitted(start) for start in starts]
    allowed = max(close, _WORSE * min(1 - each.fit for each in fits))
    simplest = next(each.process for each in fits if 1 - each.fit <= allowed)
    return max((f for f in fits if f.process.form == simplest.form), key=lambda each: each.fit)


def _starts(response: Floats, may_integrate: bool) -> list[Process]:
    """The simplest forms come first. Smith's two points give the first guess."""
    shares = response / response[np.abs(response).argmax()]
    early, late = (int(np.argmax(shares >= share)) for share in (0.283, 0.632))
    lag = max(1.5 * (late - early), 0.3)
    dead_time = max(late - lag, 0.1)
    spectrum = np.abs(np.fft.rfft(np.diff(response, prepend=0), 4 * len(response)))
    natural = 2 * len(response) / (np.pi * max(int(spectrum.argmax()), 1))
    first = Process(1.0, (lag,), dead_time)
    smooth = Process(1.0, (lag + dead_time / 2, (lag + dead_time / 2) ** 2 / 5), dead_time / 2)
    ringing = Process(1.0, (0.4 * natural, natural**2), max(early - natural, 0.1))
    if not may_integrate:
        return [first, smooth, ringing]
    rates = np.diff(response)
    reached = int(np.argmax(rates * np.sign(rates[-1]) >= 0.632 * abs(rates[-1]))) + 0.5
    plain, lagging = (
        Process(1.0, (), reached, True),
        Process(1.0, (reached / 2,), reached / 2, True),
    )
    twice = lagging._replace(lags=(reached / 2, reached**2 / 20))
    return [plain, first, lagging, smooth, ringing, twice]
