"""The kernels of the solver `newton`, in explicit vectors. Shapes are in `forest`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kaurysohn.support import lanes
from kaurysohn.support.arrays import Floats, Ints, Mask, Singles
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.support.lanes import WIDTH, load, splat, store
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.rows import Order
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import LANES, Forest, Job, RoundSettings, Weights

_ONE = np.float32(1)
_LOCATED_ROWS = 128
# A wider tree is updated row by row. Going down its columns, each load would wait for an earlier
# store whose address differs by a multiple of 4 KiB.
_NARROW_ADDENDS = 128


def records_per_call(work_per_record: int) -> int:
    return max(1, 50_000_000 // work_per_record)


def train(jobs: Sequence[Job]) -> None:
    for forest, trees, orders, step in jobs:
        for tree, order in zip(trees, orders, strict=True):
            _run(forest, forest.live, tree, order, step, forest.goals[:0])


def scores(forest: Forest, trees: range, orders: list[Order]) -> list[Singles]:
    """Each averaged tree's scores for its own rows."""
    results = [np.empty((len(order), forest.goals.shape[1]), dtype=np.float32) for order in orders]
    for tree, order, result in zip(trees, orders, results, strict=True):
        _run(forest, forest.average, tree, order, 0.0, result)
    return results


def positions(axes: Sequence[Axis], x: Floats) -> Singles:
    """For a `Forest`, of every row of `x`."""
    result = np.zeros((len(x) + LANES, len(axes)), dtype=np.float32)
    nodes, inputs = np.concatenate([a.nodes for a in axes]), np.array([a.input for a in axes])
    starts = np.cumsum([0] + [len(axis.nodes) for axis in axes])
    is_symbolic = np.array([axis.symbolic for axis in axes])
    _locate(np.ascontiguousarray(x), inputs, is_symbolic, nodes, starts, result)
    return result


@kernel
def _locate(
    x: Floats, inputs: Ints, is_symbolic: Mask, nodes: Floats, starts: Ints, result: Singles
) -> None:
    """Some rows are bisected in step, so that none waits for its own last comparison."""
    values, lefts = np.empty(_LOCATED_ROWS), np.empty(_LOCATED_ROWS, np.uint32)
    for first in range(0, len(x), _LOCATED_ROWS):
        rows, found = x[first : first + _LOCATED_ROWS], result[first : first + _LOCATED_ROWS]
        for axis in range(len(inputs)):
            grid, column = nodes[starts[axis] : starts[axis + 1]], np.uint64(inputs[axis])
            span, low, high, blank = len(grid) - 1, grid[0], grid[-1], np.float64(len(grid))
            if is_symbolic[axis] or not span:
                for i in range(len(rows)):
                    found[i, axis] = (
                        blank if np.isnan(rows[i, column]) else rows[i, column] if span else 0
                    )
                continue
            for i in range(len(rows)):
                values[i], lefts[i] = min(max(rows[i, column], low), high), 0
            while span > 1:
                half, span = np.uint32(span >> 1), span - (span >> 1)
                for i in range(len(rows)):
                    lefts[i] += half * np.uint32(grid[lefts[i] + half] <= values[i])
            for i in range(len(rows)):
                left = grid[lefts[i]]
                position = (values[i] - left) / (grid[lefts[i] + np.uint32(1)] - left) + lefts[i]
                found[i, axis] = blank if np.isnan(rows[i, column]) else position


def regularise(forest: Forest, trees: range, settings: RoundSettings) -> None:
    """Apply the penalties to the live weights, and move the average towards them."""
    _step, *rates = map(np.float32, settings)
    for tree in trees:
        arrays = [part[tree] for part in (*forest.live, *forest.average)]
        _regularise(*arrays, forest.bends, *rates)


def _run(
    forest: Forest, weights: Weights, tree: int, order: Order, step: float, result: Singles
) -> None:
    rates = np.array([step, constants.INNER_WEIGHT, constants.SLOPE_WEIGHT, constants.REACH], "f4")
    records = (forest.positions, forest.starts, forest.gains, forest.goals, order)
    of_tree = (part[tree] for part in weights)
    loss = (forest.bias, forest.heads, forest.influence)
    _visit(*records, *of_tree, *loss, forest.presence, rates, result)


@inlined
def _to_probabilities(score: Singles, heads: Ints) -> None:
    """Exponentials are taken in double precision, where libraries agree once rounded."""
    for head in range(len(heads) - 1):
        first, end = heads[head], heads[head + 1]
        if end - first == 1:
            score[first] = 1 / (1 + np.exp(-np.float64(score[first])))
            continue
        top, total = score[first], np.float32(0)
        for c in range(first, end):
            top = max(top, score[c])
        for c in range(first, end):
            score[c] = np.exp(np.float64(score[c] - top))
            total += score[c]
        for c in range(first, end):
            score[c] /= total


@inlined
def _read(inner: Singles, start: int, addends: int, offset: np.float32) -> Any:
    left = load(inner, start)
    return left + (load(inner, start + addends) - left) * offset


@inlined
def _push(inner: Singles, start: int, gradient: Any, other: Any, share: np.float32) -> None:
    store(inner, start, load(inner, start) + gradient * share)
    store(inner, start + WIDTH, load(inner, start + WIDTH) + other * share)


@inlined
def _push_row(inner: Singles, start: int, gradients: Singles, share: np.float32) -> None:
    for k in range(0, len(gradients), WIDTH):
        store(inner, start + k, load(inner, start + k) + load(gradients, k) * share)


@kernel
def _visit(
    positions: Singles, starts: Ints, gains: Singles, goals: Singles, order: Order,
    inner: Singles, outer: Singles, slope: Singles, bias: Singles, heads: Ints, influence: Singles,
    presence: Singles, rates: Singles, result: Singles,
) -> None:  # fmt: skip
    """One projection for each record or, if `result` has rows, only the records' scores."""
    step, inner_weight, slope_weight, reach = rates[0], rates[1], rates[2], rates[3]
    levels, (outputs, addends, nodes) = len(starts) - 1, outer.shape
    middle = np.float32(nodes - 1) / np.float32(2)
    density, spacing = middle / reach, reach / middle
    last = np.float32(nodes - 1) * np.float32(0.99999)
    room = len(gains)
    row, offset = np.empty(room, np.int32), np.empty(room, np.float32)
    left_share, right_share = np.empty(room, np.float32), np.empty(room, np.float32)
    first_row = np.empty(room, np.int32)
    for j in range(room):
        first_row[j] = starts[min(j, levels)] * addends
    first_node, place = np.empty(addends, np.int32), np.empty(addends, np.int32)
    for k in range(addends):
        first_node[k] = k * nodes
    along, summed = np.empty(addends, np.float32), np.empty(addends, np.float32)
    inside, score = np.empty(addends, np.float32), np.empty(outputs, np.float32)
    size = outputs * addends
    steepness, lefts = np.empty(size, np.float32), np.empty(size, np.float32)
    rights = np.empty(size, np.float32)

    for visit in range(len(order)):
        record = np.int64(order[visit])
        coming = order[min(visit + lanes.LOOK_AHEAD, len(order) - 1)]
        lanes.prefetch(goals, coming * outputs)
        lanes.prefetch(positions, coming * levels + levels - 1)
        # Lanes past the record's last level read the next record, and have a gain of zero.
        inner_norm = splat(0)
        for j in range(0, room, WIDTH):
            lanes.prefetch(positions, coming * levels + j)
            position, gain = load(positions, record * levels + j), load(gains, j)
            t = position - lanes.truncate(position)
            lanes.store_sum(row, j, first_row, position, addends)
            store(offset, j, t)
            store(left_share, j, gain * (1 - t))
            store(right_share, j, gain * t)
            inner_norm = inner_norm + gain * ((1 - t) * (1 - t) + t * t)

        for k in range(0, addends - WIDTH, 2 * WIDTH):
            total, other = splat(0), splat(0)
            for j in range(levels):
                if offset[j] == 0:
                    total = total + load(inner, row[j] + k)
                    other = other + load(inner, row[j] + k + WIDTH)
                else:
                    total = total + _read(inner, row[j] + k, addends, offset[j])
                    other = other + _read(inner, row[j] + k + WIDTH, addends, offset[j])
            store(summed, k, total)
            store(summed, k + WIDTH, other)
        if addends % (2 * WIDTH):
            total = splat(0)
            for j in range(levels):
                total = total + _read(inner, row[j] + addends - WIDTH, addends, offset[j])
            store(summed, addends - WIDTH, total)

        outer_norm = splat(0)
        for k in range(0, addends, WIDTH):
            position = load(summed, k) * density + middle
            clipped = lanes.clip(position, 0, last)
            part, taking_part = clipped - lanes.truncate(clipped), load(presence, k)
            value = (clipped - middle) * spacing * taking_part
            lanes.store_sum(place, k, first_node, clipped, 1)
            store(along, k, part)
            store(summed, k, value)
            store(inside, k, lanes.equal(position, clipped) * taking_part)
            squared = (part * part + (1 - part) * (1 - part)) * taking_part
            outer_norm = outer_norm + (squared + value * value * slope_weight)

        squares = splat(0)
        for c in range(outputs):
            total = splat(0)
            for k in range(0, addends, WIDTH):
                at = c * addends + k
                left, right = lanes.gather_pairs(outer, c * addends * nodes, place, k)
                line = load(slope, at)
                value = (left + (right - left) * load(along, k)) * load(presence, k)
                total = total + (value + line * load(summed, k))
                steep = ((right - left) * density + line) * load(inside, k)
                store(lefts, at, left)
                store(rights, at, right)
                store(steepness, at, steep)
                squares = squares + steep * steep
            score[c] = lanes.total(total) + bias[record if len(bias) > 1 else 0, c]
        if len(result):
            for c in range(outputs):
                result[visit, c] = score[c]
            continue

        _to_probabilities(score, heads)
        norm = lanes.total(inner_norm) * (inner_weight / np.float32(outputs)) * lanes.total(squares)
        length = step / (lanes.total(outer_norm) + norm + np.float32(1e-6))
        worst = np.float32(0)
        for c in range(outputs):
            residual = goals[record, c] - score[c]
            if len(influence):
                if influence[c, 0] > 0:
                    exponent = min(max(np.float64(score[c] * influence[c, 0]), -30), 30)
                    mean = np.float32(np.exp(exponent))
                    residual = (goals[record, c] - mean) / max(mean, influence[c, 1])
                residual = residual * influence[c, 2] + influence[c, 3]
                residual = min(max(residual, influence[c, 4]), influence[c, 5])
            worst = max(worst, abs(residual))
            score[c] = residual * length
        if worst < np.float32(1e-5):
            continue

        for k in range(0, addends, WIDTH):
            gradient, part = splat(0), load(along, k)
            for c in range(outputs):
                at, push = c * addends + k, load(presence, k) * score[c]
                gradient = gradient + load(steepness, at) * score[c]
                left, right = load(lefts, at) + (1 - part) * push, load(rights, at) + part * push
                lanes.scatter_pairs(outer, c * addends * nodes, place, k, left, right)
                store(slope, at, load(slope, at) + load(summed, k) * (score[c] * slope_weight))
            store(along, k, gradient * inner_weight)
        if addends > _NARROW_ADDENDS:
            for j in range(levels):
                _push_row(inner, row[j], along, left_share[j])
                if right_share[j] != 0:
                    _push_row(inner, row[j] + addends, along, right_share[j])
            continue
        for k in range(0, addends - WIDTH, 2 * WIDTH):
            # Two vectors at a time share each level's bookkeeping.
            gradient, other = load(along, k), load(along, k + WIDTH)
            for j in range(levels):
                _push(inner, row[j] + k, gradient, other, left_share[j])
                if right_share[j] != 0:
                    _push(inner, row[j] + addends + k, gradient, other, right_share[j])
        if addends % (2 * WIDTH):
            gradient = load(along, addends - WIDTH)
            for j in range(levels):
                here, after = row[j] + addends - WIDTH, row[j] + 2 * addends - WIDTH
                store(inner, here, load(inner, here) + gradient * left_share[j])
                store(inner, after, load(inner, after) + gradient * right_share[j])


@inlined
def _approach(average: Singles, live: Singles, share: np.float32) -> None:
    for i in range(0, live.size, WIDTH):
        store(average, i, load(average, i) + (load(live, i) - load(average, i)) * share)


@kernel
def _regularise(
    inner: Singles, outer: Singles, slope: Singles,
    mean_inner: Singles, mean_outer: Singles, mean_slope: Singles,
    bends: Singles, inner_smoothing: np.float32, outer_smoothing: np.float32, averaging: np.float32,
) -> None:  # fmt: skip
    """A gradient step on the squared second differences, from the values as they were before."""
    rows, addends = inner.shape
    for k in range(0, addends, WIDTH):
        before, here = splat(0), splat(0)
        for r in range(rows - 1):
            value, ahead = load(inner, r * addends + k), splat(0)
            if bends[r + 1]:
                ahead = value - 2 * load(inner, (r + 1) * addends + k)
                ahead = ahead + load(inner, (r + 2) * addends + k)
            store(inner, r * addends + k, value - (before - 2 * here + ahead) * inner_smoothing)
            before, here = here, ahead
    two, nodes = np.float32(2), outer.shape[2]
    for c in range(outer.shape[0]):
        for k in range(addends):
            last = middle = np.float32(0)
            for q in range(nodes):
                coming = np.float32(0)
                if q + 2 < nodes:
                    coming = outer[c, k, q] - two * outer[c, k, q + 1] + outer[c, k, q + 2]
                outer[c, k, q] -= (last - two * middle + coming) * outer_smoothing
                last, middle = middle, coming
    _approach(mean_inner, inner, averaging)
    _approach(mean_outer, outer, averaging)
    _approach(mean_slope, slope, averaging)
