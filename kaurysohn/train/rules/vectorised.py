"""The kernels of `compiled`, in NumPy, with the same results."""

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.rules.bins import Bins, RowNumbers
from kaurysohn.train.rules.bins import bins_of as bins_of
from kaurysohn.train.rules.constants import FIXED_POINT


def _pack(gradient: Singles, hessian: Singles) -> tuple[Ints, float, float]:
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
    bins: Bins, features: Ints, shifts: Ints, sizes: Ints, rows: RowNumbers, gradient: Singles,
    hessian: Singles, normals: Singles, depth: int, jitter: float, damping_rows: float,
    least_gain: float,
) -> tuple[Ints, Ints, Ints, Singles]:  # fmt: skip
    packed, unit, noise = _pack(gradient[rows], hessian[rows])
    damping, bar = np.float32(damping_rows * unit), np.float32(noise * least_gain)
    shifts, starts = shifts[features], np.append(0, sizes[features].cumsum())
    slots = int(starts[-1])
    feature_of = starts.searchsorted(np.arange(slots), "right") - 1
    places = (bins[np.ix_(features, rows)] >> shifts[:, None]) + starts[:-1, None]
    amounts = np.tile(packed, len(features))
    leaf_of, row_leaf = np.zeros(1, dtype=np.int64), np.zeros(len(packed), dtype=np.int64)
    chosen, gains = [], []
    for noise_of_depth in normals[: depth * slots].reshape(depth, slots) * np.float32(
        noise * jitter
    ):
        below = np.zeros((leaf_of.max() + 1, slots), dtype=np.int64)
        np.add.at(below.reshape(-1), (places + row_leaf * slots).ravel(), amounts)
        whole = below[:, : starts[1]].sum(axis=1, keepdims=True)
        below = below.cumsum(axis=1) - whole * feature_of
        gain = _gain(below, whole, damping) - (_gain(whole, whole, damping) + bar)
        if not (total := gain.clip(0).sum(axis=0)).any():
            break
        chosen.append(best := int(np.where(total > 0, total + noise_of_depth, -np.inf).argmax()))
        gains.append(total[best])
        target = np.repeat(np.arange(len(below))[:, None], 2, axis=1)
        split = np.flatnonzero(gain[:, best] > 0)
        left, both = below[split, best].astype(np.int32), whole[split, 0].astype(np.int32)
        target[split, (both - left < left).astype(int)] = len(below) + np.arange(len(split))
        leaf_of = target[leaf_of].T.ravel()
        row_leaf = target[row_leaf, (places[feature_of[best]] > best).astype(int)]
    places_asked = feature_of[chosen]
    cuts = (np.array(chosen, dtype=np.int64) - starts[places_asked] + 1 << shifts[places_asked]) - 1
    return (
        places_asked,
        cuts,
        leaf_of,
        (np.array(gains, float) / (noise + 1e-30)).astype(np.float32),
    )


def add_tree(
    bins: Bins, features: Ints, cuts: Ints, leaf_of: Ints, fold: int, gradients: Singles,
    hessians: Singles, scores: Singles, damping: float, rate: float, longest: float,
) -> Singles:  # fmt: skip
    sums, folds = leaves_of(bins, features, cuts), len(scores) - 1
    for model, share in ((fold, rate), (folds, rate / folds)):
        gradient, hessian = (
            np.array([np.bincount(leaf_of, np.bincount(sums, row, len(leaf_of))) for row in rows])
            for rows in (gradients[model], hessians[model])
        )
        steps = (gradient / (hessian + damping)).clip(-longest, longest)
        values = (steps * share).astype(np.float32)[:, leaf_of]
        scores[model] += values[:, sums]
    return np.asarray(values)


def leaves_of(bins: Bins, features: Ints, cuts: Ints) -> Bins:
    return ((1 << np.arange(len(features))) @ (bins[features] > cuts[:, None])).astype(np.uint8)


def histogram(cells: Bins, size: int, gradients: Singles, hessians: Singles) -> Floats:
    each = [[np.bincount(cells, row, size) for row in rows] for rows in (gradients, hessians)]
    return np.array(each, dtype=float).transpose(1, 2, 0)


def add_values(scores: Singles, cells: Bins, values: Singles) -> None:
    scores += values[:, cells]
