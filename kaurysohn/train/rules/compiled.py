"""The kernels that choose an oblivious tree's conditions and add its values, compiled.

Each condition splits those leaves that gain enough by it. Gradients and Hessians are summed as
whole numbers, so the order of the sums does not matter.
"""

import numpy as np

from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.train.rules.bins import Bins
from kaurysohn.train.rules.constants import FIXED_POINT


@kernel
def pack(gradient: Singles, hessian: Singles) -> tuple[Ints, float, float]:
    """Each row's gradient and Hessian in one whole number; the Hessian's unit; the mean square."""
    gradients, hessians, squares = 0.0, 0.0, 0.0
    for i in range(len(gradient)):
        gradients += abs(np.float64(gradient[i]))
        hessians += np.float64(hessian[i])
        squares += np.float64(gradient[i]) * np.float64(gradient[i])
    scale, unit = FIXED_POINT / (gradients + 1e-20), FIXED_POINT / (hessians + 1e-9)
    packed = np.empty(len(gradient), np.int64)
    for i in range(len(gradient)):
        packed[i] = (np.int64(gradient[i] * scale) << 32) + np.int64(hessian[i] * unit)
    return packed, unit, squares * scale * scale / FIXED_POINT


@inlined
def _gain(left: np.int64, whole: np.int64, damping: np.float32) -> np.float32:
    """An argument has a sum of gradients in its high half, and one of Hessians in its low half."""
    right = whole - left
    gradient, other_gradient = np.float32(np.int32(left >> 32)), np.float32(np.int32(right >> 32))
    hessian = np.float32(np.int32(left)) + damping
    other_hessian = np.float32(np.int32(right)) + damping
    return gradient * gradient / hessian + other_gradient * other_gradient / other_hessian


@kernel
def choose(
    bins: Bins, first: int, inputs: Ints, shifts: Ints, starts: Ints, packed: Ints, jitter: Singles,
    damping: np.float32, least_gain: np.float32,
) -> tuple[Ints, Ints, Singles]:  # fmt: skip
    """Each condition's slot, the leaf for each set of answers, and each condition's gain.

    The rows are those of `packed`, from `first`. A slot is a cut of one of the `inputs`, whose
    bins are shifted by `shifts` and have the slots from `starts`. `jitter` is [conditions, slots].
    """
    (depth, slots), count = jitter.shape, len(packed)
    # For each leaf, the sums over its rows that are at or below each slot.
    below = np.empty((1 << (depth - 1), slots), np.int64)
    whole, base = np.zeros(1 << depth, np.int64), np.empty(1 << depth, np.float32)
    leaf_of, row_leaf = np.zeros(1 << depth, np.int64), np.zeros(count, np.uint8)
    moved, place = np.arange(count).astype(np.uint32), np.zeros(count, np.uint32)
    amounts, total = packed.copy(), np.empty(slots, np.float32)
    chosen, gains = np.zeros(depth, np.int64), np.zeros(depth, np.float32)
    parent, target = np.zeros(1 << depth, np.int64), np.zeros((1 << depth, 2), np.uint8)
    whole[0], old, leaves, movers = packed.sum(), 0, 1, count

    for condition in range(depth):
        flat = below.reshape(-1)
        flat[old * slots : leaves * slots] = 0
        for j in range(len(inputs)):
            column, into, shift = bins[inputs[j], first:], flat[starts[j] :], np.uint8(shifts[j])
            for i in range(movers):
                into[place[i] + np.uint32(column[moved[i]] >> shift)] += amounts[i]
        for leaf in range(old, leaves):
            sums, running = below[leaf], 0
            for j in range(1, len(inputs)):
                sums[starts[j]] -= whole[leaf]
            for slot in range(slots):
                running += sums[slot]
                sums[slot] = running
            if leaf:
                rest = below[parent[leaf]]
                for slot in range(slots):
                    rest[slot] -= sums[slot]

        total[:] = 0
        for leaf in range(leaves):
            sums, both = below[leaf], whole[leaf]
            base[leaf] = least = _gain(both, both, damping) + least_gain
            for slot in range(slots):
                total[slot] += max(_gain(sums[slot], both, damping) - least, np.float32(0))
        best, most = -1, np.float32(-np.inf)
        for slot in range(slots):
            if total[slot] > 0 and total[slot] + jitter[condition, slot] > most:
                best, most = slot, total[slot] + jitter[condition, slot]
        if best < 0:
            return chosen[:condition], leaf_of[: 1 << condition], gains[:condition]
        chosen[condition], gains[condition], old = best, total[best], leaves

        # The lighter side becomes the new leaf, so that fewer rows are summed again.
        for leaf in range(old):
            target[leaf], left = leaf, below[leaf, best]
            if _gain(left, whole[leaf], damping) > base[leaf]:
                side = int(np.int32(whole[leaf] - left) < np.int32(left))
                whole[leaves] = whole[leaf] - left if side else left
                whole[leaf] -= whole[leaves]
                target[leaf, side], parent[leaves] = leaves, leaf
                leaves += 1
        for known in range(1 << condition):
            leaf = leaf_of[known]
            leaf_of[known], leaf_of[known + (1 << condition)] = target[leaf, 0], target[leaf, 1]
        if condition == depth - 1:
            break
        j, movers = int(np.searchsorted(starts, best, side="right")) - 1, 0
        column, cut = bins[inputs[j], first:], ((best - starts[j] + 1) << shifts[j]) - 1
        for i in range(count):
            row_leaf[i] = new = target[row_leaf[i], np.uint8(column[i] > cut)]
            at = np.uint64(movers)
            moved[at], place[at], amounts[at] = i, new * slots, packed[i]
            movers += new >= old
    return chosen, leaf_of, gains


@kernel
def add_tree(
    bins: Bins, inputs: Ints, cuts: Ints, leaf_of: Ints, gradients: Singles, hessians: Singles,
    scores: Singles, damping: float, rate: float, longest: float,
) -> Singles:  # fmt: skip
    """Give each leaf a share of its Newton step, and add it to `scores` [lines, rows].

    The values are returned, as [lines, sums].
    """
    lines, count = scores.shape
    sums = np.zeros(count, np.uint8)
    for condition in range(len(inputs)):
        column = bins[inputs[condition]]
        cut = np.uint8(cuts[condition])
        bit = np.uint8(1 << condition)
        for i in range(count):
            sums[i] |= bit if column[i] > cut else np.uint8(0)
    values = np.empty((lines, len(leaf_of)), np.float32)
    by_sum, by_leaf = np.empty((len(leaf_of), 2)), np.empty((len(leaf_of), 2))
    for line in range(lines):
        by_sum[:], by_leaf[:] = 0, 0
        for i in range(count):
            by_sum[sums[i], 0] += gradients[line, i]
            by_sum[sums[i], 1] += hessians[line, i]
        for known, leaf in enumerate(leaf_of):
            by_leaf[leaf, 0] += by_sum[known, 0]
            by_leaf[leaf, 1] += by_sum[known, 1]
        for known, leaf in enumerate(leaf_of):
            step = by_leaf[leaf, 0] / (by_leaf[leaf, 1] + damping)
            values[line, known] = min(max(step, -longest), longest) * rate
        for i in range(count):
            scores[line, i] += values[line, sums[i]]
    return values
