"""Output-error models of high order, as a sum of modes, by time-domain vector fitting.

The method is Grivet-Talocia's, and is Steiglitz and McBride's iteration in a basis that stays well
conditioned. Inputs and outputs are filtered by each of the present poles. One linear least-squares
problem then gives a weighting function, whose zeros are the next poles.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Record
from kaurysohn.train.dynamic.reshape import cut
from kaurysohn.train.dynamic.subspace import without_blanks

# One of each conjugate pair, and the real ones.
Poles = NDArray[np.complex128]
_CHUNK_ROWS = 6000


def first_poles(record: Record, stretches: Ints, order: int) -> Poles:
    """Lightly damped, and closest together at the frequencies where the outputs are strongest."""
    start, end = max(stretches, key=np.ptp)
    goals = without_blanks(record.goals, stretches)[start:end]
    frequencies, power = signal.periodogram(goals, window="hann", axis=0)
    shares = np.cumsum(power.sum(axis=1) ** 0.5 + 1e-12)
    wanted = (np.arange(order // 2) + 0.5) / (order // 2) * shares[-1]
    angles = 2 * np.pi * np.interp(wanted, shares, frequencies).clip(1e-4, 0.49)
    return np.asarray(np.exp(angles * (1j - 0.03)))


def relocated(
    poles: Poles, record: Record, stretches: Ints, steps: int, tick: Callable[[], None]
) -> Poles:
    """The poles of the best fit in so many steps. The iteration need not improve at each."""
    best, least = poles, np.inf
    for _ in range(steps):
        tick()
        a, b = _realised(poles)
        left = _regression(poles, record, stretches)[1]
        # The sum over the outputs, of what is left of each one's modes and of the output itself.
        size = len(a) + 1
        gram = np.sum([left[k : k + size, k : k + size] for k in range(0, len(left), size)], axis=0)
        if gram[-1, -1] < least:
            best, least = poles, gram[-1, -1]
        zeros = linalg.eigvals(a + np.outer(b, _solved(gram[:-1, :-1], gram[:-1, -1])))
        poles = zeros[zeros.imag >= 0]
        poles /= np.maximum(np.abs(poles), 1) ** 2
    return best


def modal_system(poles: Poles, record: Record, stretches: Ints) -> System:
    """Each input has its own copy of the modes."""
    (a, b), inputs = _realised(poles), record.inputs.shape[1]
    weights = _regression(poles, record, stretches)[0][:, len(a) :: len(a) + 1].T
    by_input = weights[:, :-1].reshape(len(weights), inputs, -1)
    order, each = len(a) * inputs, np.eye(inputs)
    moving = np.column_stack([np.kron(each, a), np.kron(each, b[:, None]), np.zeros(order)])
    modes = by_input[:, :, :-1].reshape(len(weights), -1)
    reading = np.column_stack([modes, by_input[:, :, -1], weights[:, -1]])
    return System.without_addends(order, np.vstack([moving, reading]))


def _realised(poles: Poles) -> tuple[Floats, Floats]:
    """The matrices A and B whose states are the columns of `_modes`."""
    blocks = [[[p.real, -p.imag], [p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    return linalg.block_diag(*blocks), np.concatenate([np.eye(len(block))[0] for block in blocks])


def _modes(poles: Poles, signals: Floats) -> Floats:
    """[signals, modes + 1, rows]: each signal through each pole, and last as it is."""
    parts = []
    for pole in poles:
        filtered = signal.lfilter([0, 1], [1, -pole], signals)
        parts += [filtered.real, filtered.imag] if pole.imag else [filtered.real]
    return np.stack([*parts, signals], axis=1)


def _regression(poles: Poles, record: Record, stretches: Ints) -> tuple[Floats, Floats]:
    """The outputs' modes on the inputs' modes: the weights, and the Gram matrix of what is left."""
    signals = np.hstack([record.inputs, without_blanks(record.goals, stretches)])
    chunks = cut(stretches, _CHUNK_ROWS)
    impulse = np.eye(1, int(np.diff(chunks).max()) + 1)
    decays = _modes(poles, impulse)[0, :-1, 1:]
    decays[np.abs(decays) < 1e-40] = 0
    size = record.inputs.shape[1] * (len(decays) + 1)
    gram = np.zeros((signals.shape[1] * (len(decays) + 1) + 1,) * 2)
    for start, end in chunks:
        columns = _modes(poles, np.ascontiguousarray(signals[start:end].T)).reshape(-1, end - start)
        columns = np.insert(columns, size, 1, axis=0)
        # The state at the start is unknown, so whatever it could explain is taken out.
        free = decays[:, : end - start]
        shared = free @ columns.T
        gram += columns @ columns.T - shared.T @ _solved(free @ free.T, shared)
    given, cross = np.hsplit(gram[: size + 1], [size + 1])
    weights = _solved(given, cross)
    return weights, gram[size + 1 :, size + 1 :] - cross.T @ weights


def _solved(gram: Floats, right: Floats) -> Floats:
    ridge = constants.MODAL_RIDGE * np.abs(np.diag(gram)) + 1e-12
    return np.linalg.solve(gram + np.diag(ridge), right)
