"""The kernels that choose an oblivious tree's conditions and add its values, compiled.

Each condition splits those leaves that gain enough by it. Gradients and Hessians are summed as
whole numbers, so the order of the sums does not matter.
"""

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.train.rules.bins import Bins, RowNumbers
from kaurysohn.train.rules.constants import FIXED_POINT


@inlined
def _pack(rows: RowNumbers, gradient: Singles, hessian: Singles) -> tuple[Ints, float, float]:
    """Each row's gradient and Hessian in one whole number; the Hessian's unit; the mean square."""
    gradients, hessians, squares = 0.0, 0.0, 0.0
    for row in rows:
        gradients += abs(np.float64(gradient[row]))
        hessians += np.float64(hessian[row])
        squares += np.float64(gradient[row]) * np.float64(gradient[row])
    scale, unit = FIXED_POINT / (gradients + 1e-20), FIXED_POINT / (hessians + 1e-9)
    packed = np.empty(len(rows), np.int64)
    for i, row in enumerate(rows):
        packed[i] = (np.int64(gradient[row] * scale) << 32) + np.int64(hessian[row] * unit)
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
    bins: Bins, features: Ints, shifts: Ints, sizes: Ints, rows: RowNumbers, gradient: Singles,
    hessian: Singles, normals: Singles, depth: int, jitter: float, damping_rows: float,
    least_gain: float,
) -> tuple[Ints, Ints, Ints, Singles]:  # fmt: skip
    """Each condition's place in `features` and cut, the leaf for each set of answers, and gains.

    A feature's bins are shifted by its `shifts`, and then have its `sizes`. A slot is one cut of
    one feature. Gains, `least_gain` and `jitter` are in units of the noise.
    """
    packed, unit, noise = _pack(rows, gradient, hessian)
    damping, bar = np.float32(damping_rows * unit), np.float32(noise * least_gain)
    spread, starts = np.float32(noise * jitter), np.zeros(len(features) + 1, np.int64)
    for j in range(len(features)):
        starts[j + 1] = starts[j] + sizes[features[j]]
    slots, count = starts[-1], len(rows)
    # For each leaf, the sums over its rows that are at or below each slot.
    below = np.empty((1 << (depth - 1), slots), np.int64)
    whole, base = np.zeros(1 << depth, np.int64), np.empty(1 << depth, np.float32)
    leaf_of, row_leaf = np.zeros(1 << depth, np.int64), np.zeros(count, np.uint8)
    moved, place = rows.copy(), np.zeros(count, np.uint32)
    amounts, total = packed.copy(), np.empty(slots, np.float32)
    places, cuts = np.zeros(depth, np.int64), np.zeros(depth, np.int64)
    gains = np.zeros(depth, np.float32)
    parent, target = np.zeros(1 << depth, np.int64), np.zeros((1 << depth, 2), np.uint8)
    for amount in packed:
        whole[0] += amount
    # The leaves from `old` on are new, and the first `moving` of the `moved` rows are in those.
    old, leaves, moving = 0, 1, count

    for condition in range(depth):
        flat = below.reshape(-1)
        flat[old * slots : leaves * slots] = 0
        for j in range(len(features)):
            column, into = bins[features[j]], flat[starts[j] :]
            shift = np.uint8(shifts[features[j]])
            for i in range(moving):
                into[place[i] + np.uint32(column[moved[i]] >> shift)] += amounts[i]
        for leaf in range(old, leaves):
            sums, running = below[leaf], 0
            for j in range(1, len(features)):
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
            sums, total_of_leaf = below[leaf], whole[leaf]
            base[leaf] = to_beat = _gain(total_of_leaf, total_of_leaf, damping) + bar
            for slot in range(slots):
                total[slot] += max(
                    _gain(sums[slot], total_of_leaf, damping) - to_beat, np.float32(0)
                )
        best, best_gain = -1, np.float32(-np.inf)
        for slot in range(slots):
            jittered = total[slot] + normals[condition * slots + slot] * spread
            if jittered > best_gain and total[slot] > 0:
                best, best_gain = slot, jittered
        if best < 0:
            depth = condition
            break
        # Not `np.searchsorted`, with which loading this kernel would import all of Numba's NumPy.
        j, old = 0, leaves
        while starts[j + 1] <= best:
            j += 1
        cut = ((best - starts[j] + 1) << shifts[features[j]]) - 1
        places[condition], cuts[condition] = j, cut
        gains[condition] = np.float64(total[best]) / (noise + 1e-30)

        # The lighter side becomes the new leaf, so that fewer rows are summed again.
        for leaf in range(old):
            target[leaf], left = leaf, below[leaf, best]
            if _gain(left, whole[leaf], damping) > base[leaf]:
                side = int(np.int32(whole[leaf] - left) < np.int32(left))
                whole[leaves] = whole[leaf] - left if side else left
                whole[leaf] -= whole[leaves]
                target[leaf, side], parent[leaves] = leaves, leaf
                leaves += 1
        for answers in range(1 << condition):
            leaf = leaf_of[answers]
            leaf_of[answers], leaf_of[answers + (1 << condition)] = target[leaf, 0], target[leaf, 1]
        if condition == depth - 1:
            break
        column, moving = bins[features[j]], 0
        for i in range(count):
            row_leaf[i] = new = target[row_leaf[i], np.uint8(column[rows[i]] > cut)]
            at = np.uint64(moving)
            moved[at], place[at], amounts[at] = rows[i], new * slots, packed[i]
            moving += new >= old
    return places[:depth], cuts[:depth], leaf_of[: 1 << depth], gains[:depth]


@kernel
def add_tree(
    bins: Bins, features: Ints, cuts: Ints, leaf_of: Ints, fold: int, gradients: Singles,
    hessians: Singles, scores: Singles, damping: float, rate: float, longest: float,
) -> Singles:  # fmt: skip
    """Give each leaf a share of its Newton step, in the fold's `scores` and in the final ones.

    The final values are returned, as [scores, sums]. They count as one fold's part of a mean.
    """
    folds, outputs, count = len(scores) - 1, scores.shape[1], scores.shape[2]
    sums = leaves_of(bins, features, cuts)
    in_fold = np.empty(len(leaf_of), np.float32)
    values = np.empty((outputs, len(leaf_of)), np.float32)
    by_sum, by_leaf = np.empty((len(leaf_of), 4)), np.empty((len(leaf_of), 4))
    for c in range(outputs):
        by_sum[:], by_leaf[:] = 0, 0
        gradient, hessian, score = gradients[fold, c], hessians[fold, c], scores[fold, c]
        final_gradient, final_hessian = gradients[folds, c], hessians[folds, c]
        for i in range(count):
            at = sums[i]
            by_sum[at, 0] += gradient[i]
            by_sum[at, 1] += hessian[i]
            by_sum[at, 2] += final_gradient[i]
            by_sum[at, 3] += final_hessian[i]
        for answers, leaf in enumerate(leaf_of):
            for kind in range(4):
                by_leaf[leaf, kind] += by_sum[answers, kind]
        final_score, final = scores[folds, c], values[c]
        for answers, leaf in enumerate(leaf_of):
            step = by_leaf[leaf, 0] / (by_leaf[leaf, 1] + damping)
            in_fold[answers] = min(max(step, -longest), longest) * rate
            step = by_leaf[leaf, 2] / (by_leaf[leaf, 3] + damping)
            final[answers] = min(max(step, -longest), longest) * (rate / folds)
        for i in range(count):
            score[i] += in_fold[sums[i]]
            final_score[i] += final[sums[i]]
    return values


@kernel
def bins_of(edges: Floats, column: Floats) -> Bins:
    """How many edges lie below each value. All rows are bisected in step, with no branch."""
    bins, span = np.zeros(len(column), np.uint8), len(edges) + 1
    while span > 1:
        half = span >> 1
        span -= half
        for i in range(len(column)):
            bins[i] += half * (edges[np.uint64(bins[i] + half - 1)] < column[i])
    return bins


@kernel
def leaves_of(bins: Bins, features: Ints, cuts: Ints) -> Bins:
    """Each row's answers to a tree's conditions, as the bits of one number."""
    answers = np.zeros(bins.shape[1], np.uint8)
    for condition in range(len(features)):
        column = bins[features[condition]]
        cut = np.uint8(cuts[condition])
        bit = np.uint8(1 << condition)
        for i in range(len(answers)):
            answers[i] |= bit if column[i] > cut else np.uint8(0)
    return answers


@kernel
def histogram(cells: Bins, size: int, gradients: Singles, hessians: Singles) -> Floats:
    """[scores, cells, 2]: the sums of the gradients and of the Hessians."""
    sums = np.zeros((len(gradients), size, 2))
    for c in range(len(gradients)):
        gradient, hessian, of_score = gradients[c], hessians[c], sums[c]
        for i in range(len(cells)):
            of_score[cells[i], 0] += gradient[i]
            of_score[cells[i], 1] += hessian[i]
    return sums


@kernel
def add_values(scores: Singles, cells: Bins, values: Singles) -> None:
    for c in range(len(scores)):
        score, of_score = scores[c], values[c]
        for i in range(len(cells)):
            score[i] += of_score[cells[i]]
