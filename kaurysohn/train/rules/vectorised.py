"""The kernels of `compiled`, in NumPy, with the same results."""

import numpy as np

from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.train.rules.bins import Bins
from kaurysohn.train.rules.constants import WHOLE


def pack(pull: Singles, mass: Singles) -> tuple[Ints, float, float]:
    both = np.array([pull, mass], dtype=float)
    pulls, masses, squares = np.cumsum([np.abs(both[0]), both[1], both[0] ** 2], axis=1)[
        :, -1
    ].tolist()
    scale, unit = WHOLE / (pulls + 1e-20), WHOLE / (masses + 1e-9)
    high, low = (both * [[scale], [unit]]).astype(np.int64)
    return (high << 32) + low, unit, squares * scale * scale / WHOLE


def _gain(left: Ints, whole: Ints, damping: np.float32) -> Singles:
    first, second = (
        (own >> 32).astype(np.float32) ** 2 / (own.astype(np.int32).astype(np.float32) + damping)
        for own in (left, whole - left)
    )
    return np.asarray(first + second)


def choose(
    bins: Bins, first: int, inputs: Ints, shifts: Ints, starts: Ints, packed: Ints, luck: Singles,
    damping: np.float32, bar: np.float32,
) -> tuple[Ints, Ints, Singles]:  # fmt: skip
    slots = luck.shape[1]
    owner = starts.searchsorted(np.arange(slots), "right") - 1
    places = (bins[inputs, first : first + len(packed)] >> shifts[:, None]) + starts[:-1, None]
    amounts = np.tile(packed, len(inputs))
    cell_of, row_cell = np.zeros(1, dtype=np.int64), np.zeros(len(packed), dtype=np.int64)
    chosen, gains = [], []
    for own_luck in luck:
        below = np.zeros((cell_of.max() + 1, slots), dtype=np.int64)
        np.add.at(below.reshape(-1), (places + row_cell * slots).ravel(), amounts)
        whole = below[:, : starts[1]].sum(axis=1, keepdims=True)
        below = below.cumsum(axis=1) - whole * owner
        gain = _gain(below, whole, damping) - (_gain(whole, whole, damping) + bar)
        if not (total := gain.clip(0).sum(axis=0)).any():
            break
        chosen.append(best := int(np.where(total > 0, total + own_luck, -np.inf).argmax()))
        gains.append(total[best])
        target = np.repeat(np.arange(len(below))[:, None], 2, axis=1)
        split = np.flatnonzero(gain[:, best] > 0)
        left, both = below[split, best].astype(np.int32), whole[split, 0].astype(np.int32)
        target[split, (both - left < left).astype(int)] = len(below) + np.arange(len(split))
        cell_of = target[cell_of].T.ravel()
        row_cell = target[row_cell, (places[owner[best]] > best).astype(int)]
    return np.array(chosen, dtype=np.int64), cell_of, np.array(gains, dtype=np.float32)


def add_rule(
    bins: Bins, inputs: Ints, cuts: Ints, cell_of: Ints, pulls: Singles, masses: Singles,
    scores: Singles, damping: float, rate: float, longest: float,
) -> Singles:  # fmt: skip
    sums = (1 << np.arange(len(inputs))) @ (bins[inputs] > cuts[:, None])
    pull, mass = (
        np.array([np.bincount(cell_of, np.bincount(sums, line, len(cell_of))) for line in own])
        for own in (pulls, masses)
    )
    values = ((pull / (mass + damping)).clip(-longest, longest) * rate)[:, cell_of]
    scores += (values := values.astype(np.float32))[:, sums]
    return np.asarray(values)
