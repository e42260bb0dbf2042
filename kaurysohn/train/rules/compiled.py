"""The kernels that choose a rule's questions and add its values, compiled.

A rule parts the rows into cells. Each question splits those cells that gain enough by it. Residuals
and masses are summed as whole numbers, so the order of the sums does not matter.
"""

import numpy as np

from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.train.rules.bins import Bins
from kaurysohn.train.rules.constants import WHOLE


@kernel
def pack(pull: Singles, mass: Singles) -> tuple[Ints, float, float]:
    """Each row's residual and mass in one whole number; the unit of mass; the mean square."""
    pulls, masses, squares = 0.0, 0.0, 0.0
    for i in range(len(pull)):
        pulls += abs(np.float64(pull[i]))
        masses += np.float64(mass[i])
        squares += np.float64(pull[i]) * np.float64(pull[i])
    scale, unit = WHOLE / (pulls + 1e-20), WHOLE / (masses + 1e-9)
    packed = np.empty(len(pull), np.int64)
    for i in range(len(pull)):
        packed[i] = (np.int64(pull[i] * scale) << 32) + np.int64(mass[i] * unit)
    return packed, unit, squares * scale * scale / WHOLE


@inlined
def _gain(left: np.int64, whole: np.int64, damping: np.float32) -> np.float32:
    """Each argument has a sum of residuals in its high half, and one of masses in its low half."""
    right = whole - left
    pull, other_pull = np.float32(np.int32(left >> 32)), np.float32(np.int32(right >> 32))
    mass, other_mass = np.float32(np.int32(left)) + damping, np.float32(np.int32(right)) + damping
    return pull * pull / mass + other_pull * other_pull / other_mass


@kernel
def choose(
    bins: Bins, first: int, inputs: Ints, shifts: Ints, starts: Ints, packed: Ints, luck: Singles,
    damping: np.float32, bar: np.float32,
) -> tuple[Ints, Ints, Singles]:  # fmt: skip
    """Each question's slot, each sum's cell, and each question's gain.

    The rows are those of `packed`, from `first`. A slot is a cut of one of the `inputs`, whose
    bins are shifted by `shifts` and have the slots from `starts`. `luck` is [questions, slots].
    """
    (depth, slots), count = luck.shape, len(packed)
    # For each cell, the sums over its rows that are at or below each slot.
    below = np.empty((1 << (depth - 1), slots), np.int64)
    whole, base = np.zeros(1 << depth, np.int64), np.empty(1 << depth, np.float32)
    cell_of, row_cell = np.zeros(1 << depth, np.int64), np.zeros(count, np.uint8)
    moved, place = np.arange(count).astype(np.uint32), np.zeros(count, np.uint32)
    amounts, total = packed.copy(), np.empty(slots, np.float32)
    chosen, gains = np.zeros(depth, np.int64), np.zeros(depth, np.float32)
    parent, target = np.zeros(1 << depth, np.int64), np.zeros((1 << depth, 2), np.uint8)
    whole[0], old, cells, movers = packed.sum(), 0, 1, count

    for question in range(depth):
        flat = below.reshape(-1)
        flat[old * slots : cells * slots] = 0
        for j in range(len(inputs)):
            own, into, shift = bins[inputs[j], first:], flat[starts[j] :], np.uint8(shifts[j])
            for i in range(movers):
                into[place[i] + np.uint32(own[moved[i]] >> shift)] += amounts[i]
        for cell in range(old, cells):
            sums, running = below[cell], 0
            for j in range(1, len(inputs)):
                sums[starts[j]] -= whole[cell]
            for slot in range(slots):
                running += sums[slot]
                sums[slot] = running
            if cell:
                rest = below[parent[cell]]
                for slot in range(slots):
                    rest[slot] -= sums[slot]

        total[:] = 0
        for cell in range(cells):
            sums, both = below[cell], whole[cell]
            base[cell] = least = _gain(both, both, damping) + bar
            for slot in range(slots):
                total[slot] += max(_gain(sums[slot], both, damping) - least, np.float32(0))
        best, most = -1, np.float32(-np.inf)
        for slot in range(slots):
            if total[slot] > 0 and total[slot] + luck[question, slot] > most:
                best, most = slot, total[slot] + luck[question, slot]
        if best < 0:
            return chosen[:question], cell_of[: 1 << question], gains[:question]
        chosen[question], gains[question], old = best, total[best], cells

        # The lighter side becomes the new cell, so that fewer rows are summed again.
        for cell in range(old):
            target[cell], left = cell, below[cell, best]
            if _gain(left, whole[cell], damping) > base[cell]:
                side = int(np.int32(whole[cell] - left) < np.int32(left))
                whole[cells] = whole[cell] - left if side else left
                whole[cell] -= whole[cells]
                target[cell, side], parent[cells] = cells, cell
                cells += 1
        for known in range(1 << question):
            cell = cell_of[known]
            cell_of[known], cell_of[known + (1 << question)] = target[cell, 0], target[cell, 1]
        if question == depth - 1:
            break
        j, movers = int(np.searchsorted(starts, best, side="right")) - 1, 0
        own, cut = bins[inputs[j], first:], ((best - starts[j] + 1) << shifts[j]) - 1
        for i in range(count):
            row_cell[i] = new = target[row_cell[i], np.uint8(own[i] > cut)]
            at = np.uint64(movers)
            moved[at], place[at], amounts[at] = i, new * slots, packed[i]
            movers += new >= old
    return chosen, cell_of, gains


@kernel
def add_rule(
    bins: Bins, inputs: Ints, cuts: Ints, cell_of: Ints, pulls: Singles, masses: Singles,
    scores: Singles, damping: float, rate: float, longest: float,
) -> Singles:  # fmt: skip
    """Give each cell a share of its Newton step, and add it to `scores` [lines, rows].

    The values are returned, as [lines, sums].
    """
    lines, count = scores.shape
    sums = np.zeros(count, np.uint8)
    for question in range(len(inputs)):
        own, cut, bit = bins[inputs[question]], np.uint8(cuts[question]), np.uint8(1 << question)
        for i in range(count):
            sums[i] |= bit if own[i] > cut else np.uint8(0)
    values = np.empty((lines, len(cell_of)), np.float32)
    by_sum, by_cell = np.empty((len(cell_of), 2)), np.empty((len(cell_of), 2))
    for line in range(lines):
        by_sum[:], by_cell[:] = 0, 0
        for i in range(count):
            by_sum[sums[i], 0] += pulls[line, i]
            by_sum[sums[i], 1] += masses[line, i]
        for known, cell in enumerate(cell_of):
            by_cell[cell, 0] += by_sum[known, 0]
            by_cell[cell, 1] += by_sum[known, 1]
        for known, cell in enumerate(cell_of):
            step = by_cell[cell, 0] / (by_cell[cell, 1] + damping)
            values[line, known] = min(max(step, -longest), longest) * rate
        for i in range(count):
            scores[line, i] += values[line, sums[i]]
    return values
