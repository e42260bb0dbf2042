"""The kernels of `compiled`, in NumPy, with the same results."""

import numpy as np

from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.train.rules.bins import Bins
from kaurysohn.train.rules.constants import FIXED_POINT


def pack(gradient: Singles, hessian: Singles) -> tuple[Ints, float, float]:
    both = np.array([gradient, hessian], dtype=float)
    running = np.cumsum([np.abs(both[0]), both[1], both[0] ** 2], axis=1)
    gradients, hessians, squares = running[:, -1].tolist()
    scale, unit = FIXED_POINT / (gradients + 1e-20), FIXED_POINT / (hessians + 1e-9)
    high, low = (both * [[scale], [unit]]).astype(np.int64)
    return (high << 32) + low, unit, squares * scale * scale / FIXED_POINT


def _gain(left: Ints, whole: Ints, damping: np.float32) -> Singles:
    first, second = (
        (side >> 32).astype(np.float32) ** 2 / (side.astype(np.int32).astype(np.float32) + damping)
        for side in (left, whole - left)
    )
    return np.asarray(first + second)


def choose(
    bins: Bins, first: int, inputs: Ints, shifts: Ints, starts: Ints, packed: Ints, jitter: Singles,
    damping: np.float32, least_gain: np.float32,
) -> tuple[Ints, Ints, Singles]:  # fmt: skip
    slots = jitter.shape[1]
    owner = starts.searchsorted(np.arange(slots), "right") - 1
    places = (bins[inputs, first : first + len(packed)] >> shifts[:, None]) + starts[:-1, None]
    amounts = np.tile(packed, len(inputs))
    leaf_of, row_leaf = np.zeros(1, dtype=np.int64), np.zeros(len(packed), dtype=np.int64)
    chosen, gains = [], []
    for noise_of_depth in jitter:
        below = np.zeros((leaf_of.max() + 1, slots), dtype=np.int64)
        np.add.at(below.reshape(-1), (places + row_leaf * slots).ravel(), amounts)
        whole = below[:, : starts[1]].sum(axis=1, keepdims=True)
        below = below.cumsum(axis=1) - whole * owner
        gain = _gain(below, whole, damping) - (_gain(whole, whole, damping) + least_gain)
        if not (total := gain.clip(0).sum(axis=0)).any():
            break
        chosen.append(best := int(np.where(total > 0, total + noise_of_depth, -np.inf).argmax()))
        gains.append(total[best])
        target = np.repeat(np.arange(len(below))[:, None], 2, axis=1)
        split = np.flatnonzero(gain[:, best] > 0)
        left, both = below[split, best].astype(np.int32), whole[split, 0].astype(np.int32)
        target[split, (both - left < left).astype(int)] = len(below) + np.arange(len(split))
        leaf_of = target[leaf_of].T.ravel()
        row_leaf = target[row_leaf, (places[owner[best]] > best).astype(int)]
    return np.array(chosen, dtype=np.int64), leaf_of, np.array(gains, dtype=np.float32)


def add_tree(
    bins: Bins, inputs: Ints, cuts: Ints, leaf_of: Ints, gradients: Singles, hessians: Singles,
    scores: Singles, damping: float, rate: float, longest: float,
) -> Singles:  # fmt: skip
    sums = (1 << np.arange(len(inputs))) @ (bins[inputs] > cuts[:, None])
    gradient, hessian = (
        np.array([np.bincount(leaf_of, np.bincount(sums, line, len(leaf_of))) for line in lines])
        for lines in (gradients, hessians)
    )
    values = ((gradient / (hessian + damping)).clip(-longest, longest) * rate)[:, leaf_of]
    scores += (values := values.astype(np.float32))[:, sums]
    return np.asarray(values)
