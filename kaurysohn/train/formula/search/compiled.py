"""Kernels that fit a formula, and then simplify it. `evaluation` describes their arguments.

They are written as plain loops, since each NumPy function would add seconds to compiling them.
"""

import math
from typing import Any

import numpy as np

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.jit import kernel
from kaurysohn.train.formula.constants import LEAST_LOSS, ROUNDING
from kaurysohn.train.formula.search import constants
from kaurysohn.train.formula.search.evaluation import (
    Arrays,
    backward,
    crossings,
    forward,
    workspace,
)
from kaurysohn.train.formula.search.terms import EXP, GROUP

# Which powers a fit may move: those that are not round, all that are not zero, or all in use.
STIFF, SPARSE, DENSE = range(3)
_ROUND, _ROUND_COSTS = np.array([*constants.POWERS], float), np.array([*constants.POWERS.values()])
# In an array, since Numba would compile a kernel anew for each literal that it is given.
_STEPS = np.array(constants.STEPS)
_FIRST_DAMPING, _LEAST_DAMPING, _RETRY_DAMPING = 1e-3, 1e-14, 1e-9
_TINY, _HUGE = 1e-200, 1e100
# Work, in rough seconds: of a call, of a value of a term, and of a product in a matrix or a loop.
_CALL_WORK, _VALUE_WORK, _BLAS_WORK, _LOOP_WORK = 2e-6, 2e-9, 5e-11, 1e-9


@kernel
def _copy(source: Any, target: Any) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@kernel
def _places(free: Mask) -> Ints:
    places, count = np.empty(len(free), np.int64), 0
    for place in range(len(free)):
        places[count] = place
        count += free[place]
    return places[:count]


@kernel
def _normal_equations(jacobian: Floats) -> tuple[Floats, Floats]:
    """Scaled to a diagonal of ones, and those scales."""
    normal, scales = np.dot(jacobian, jacobian.T), np.empty(len(jacobian))
    for i in range(len(scales)):
        scales[i] = 1 / math.sqrt(normal[i, i] + _TINY)
        for j in range(i + 1):
            normal[j, i] = normal[i, j] = normal[i, j] * scales[i] * scales[j]
    return normal, scales


@kernel
def _cholesky(normal: Floats, damping: float) -> Floats:
    """LAPACK's would raise an error, where this leaves NaN."""
    lower = normal.copy()
    for i in range(len(lower)):
        for j in range(i + 1):
            rest = lower[i, j] + (damping if i == j else 0.0)
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(rest) if i == j else rest / lower[j, j]
    return lower


@kernel
def _solve(lower: Floats, vector: Floats) -> None:
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= lower[i, k] * vector[k]
        vector[i] /= lower[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        for k in range(i):
            vector[k] -= lower[i, k] * vector[i]


@kernel
def _marquardt(
    program: Arrays, theta: Floats, free: Mask, sample: Arrays, space: Arrays, steps: int,
    goal: float, work: Floats,
) -> float:  # fmt: skip
    """Moves `theta`, and gives its loss. It gives up if its pace will not bring it to `goal`.

    The Python of the shared driver would outweigh a step here.
    """
    loss, places = forward(program, theta, sample, space), _places(free)
    width, trial, count = len(sample[0]) + 1, theta.copy(), len(places)
    is_power = np.empty(count, np.bool_)
    for i in range(count):
        is_power[i] = places[i] % width > 0 or places[i] >= len(program[0]) * width
    damping, slow, pace, is_better = _FIRST_DAMPING, 0, 1.0, True
    normal, scales, gradient = np.empty((0, 0)), np.empty(0), np.empty(0)
    step = np.empty(count)
    per_pass = (
        len(sample[1]) * (len(program[0]) + 3 * len(program[1]) + 3) * _VALUE_WORK + _CALL_WORK
    )
    for done in range(steps if count and loss < np.inf else 0):
        if is_better:
            jacobian = backward(program, theta, free, sample, space)
            normal, scales = _normal_equations(jacobian)  # type: ignore[assignment]
            gradient = np.dot(jacobian, space[-1])
            work[0] += jacobian.size * (count + 12) * _BLAS_WORK + _CALL_WORK
        for i in range(count):
            step[i] = gradient[i] * scales[i]
        reach, is_sane = 1.0, True
        _solve(_cholesky(normal, damping), step)
        for i in range(count):
            step[i] *= scales[i]
            reach = max(reach, abs(step[i]) / 2 * is_power[i])
        for i in range(count):
            trial[places[i]] = theta[places[i]] - step[i] / reach
            is_sane &= abs(trial[places[i]]) < (constants.LARGEST_POWER if is_power[i] else _HUGE)
        new = forward(program, trial, sample, space) if is_sane else np.inf
        work[0] += per_pass + count**3 * _LOOP_WORK / 5
        is_better = new < loss
        slow = 0 if new < constants.SLOW_GAIN * loss else slow + (2 if is_better else 1)
        damping = (
            max(damping / 10, _LEAST_DAMPING) if is_better else max(damping * 12, _RETRY_DAMPING)
        )
        pace = math.sqrt(pace) * (new / loss if is_better else 1.0)
        if is_better:
            loss = new
            _copy(trial, theta)
        is_hopeless = done >= constants.PATIENT_STEPS and loss * pace**constants.HORIZON > goal
        if slow > constants.PATIENT_STEPS or is_hopeless or loss < LEAST_LOSS / 10**5:
            break
    work[0] += 2 * per_pass
    return loss if is_better else forward(program, theta, sample, space)


@kernel
def _free(program: Arrays, theta: Floats, width: int, freedom: int) -> Mask:
    """A group's first term stays as it is, since the term outside can make up for any change."""
    terms, factors = program
    end, free = len(terms) * width, np.zeros(len(theta), np.bool_)
    is_used = np.zeros(width, np.bool_)
    for place in range(end):
        is_used[place % width] |= theta[place] != 0
    for place in range(len(theta)):
        free[place] = theta[place] != 0 or (freedom == DENSE and is_used[place % width])
        for choice in range(len(_ROUND) if freedom == STIFF else 0):
            free[place] &= theta[place] != _ROUND[choice]
        free[place] |= place < end and place % width == 0
    for factor in range(len(factors)):
        free[end + factor] &= factors[factor, 0] != EXP
        if factors[factor, 0] == GROUP:
            first = 0
            while terms[first, 0] != factors[factor, 1]:
                first += 1
            free[first * width : (first + 1) * width].fill(False)
    return free


@kernel
def _parities(program: Arrays, width: int, signed: int, space: Arrays) -> Ints:
    """For each power 1 or 0, if it must be odd or even to need no absolute value, and else -1."""
    (terms, factors), crosses = program, crossings(space)
    parities = np.full(len(terms) * width + len(factors), -1)
    for term in range(len(terms)):
        for index in range(width - 1):
            if signed >> index & 1:
                parities[term * width + 1 + index] = terms[term, 1] >> index & 1
    for factor in range(len(factors)):
        parities[len(terms) * width + factor] = factors[factor, 2] if crosses[factor] else -1
    return parities


@kernel
def _best_rounding(
    value: float, stiffness: float, parity: int, input_cost: float, digits: float, refused: int
) -> tuple[float, float, float]:
    """The gain, the round power and what it saves. `refused` is 1 for zero, and 2 for all."""
    best = 0.0, 0.0, 0.0
    for choice in range(refused - 1, len(_ROUND) if refused < 2 else 0):
        goal, saved = (0.0, input_cost) if choice < 0 else (_ROUND[choice], -_ROUND_COSTS[choice])
        saved += digits + constants.REAL_POWER + constants.ABSOLUTE * (goal % 2 == parity)
        gain = saved - stiffness * (value - goal) ** 2 - abs(value - goal) / 2
        if gain > best[0]:
            best = gain, goal, saved
    return best


@kernel
def _simplify(
    program: Arrays, theta: Floats, free: Mask, sample: Arrays, space: Arrays, signed: int,
    rows: int, floor: float, loss: float, work: Floats,
) -> float:  # fmt: skip
    """Rounds powers and zeroes terms while that shortens the description.

    The covariance foretells what each change costs, and moves the other parameters to make up for
    it. A fit then checks those changes, and fewer are tried at once if it refuses them.
    """
    width = len(sample[0]) + 1
    end, input_cost = len(program[0]) * width, constants.INPUT * math.log(width)
    refused, at_once = np.zeros(len(theta), np.int64), len(theta)
    for _ in range(25):
        forward(program, theta, sample, space)
        places, parities = _places(free), _parities(program, width, signed, space)
        normal, scales = _normal_equations(backward(program, theta, free, sample, space))
        lower, covariance = _cholesky(normal, 10 * _LEAST_DAMPING), np.zeros(normal.shape)
        for i in range(len(places)):
            covariance[i, i] = 1
            _solve(lower, covariance[i])
        trial, still_free = theta.copy(), free.copy()
        freedom = max(rows - len(places), 1) / 2
        digits = math.log(rows / min(max(loss, floor), 1)) / 2
        saved, changes, last = 0.0, 0, 0
        while changes < at_once:
            best, chosen = (0.0, 0.0, 0.0), -1
            for i, place in enumerate(places):
                if not (still_free[place] and covariance[i, i] > 0):
                    continue
                # Below rounding, a covariance no longer tells what a change would cost.
                stiffness = freedom / (max(loss, floor, ROUNDING) * covariance[i, i])
                stiffness /= scales[i] ** 2
                if place >= end or place % width:
                    found = _best_rounding(
                        trial[place], stiffness, parities[place], input_cost, digits, refused[place]
                    )
                else:
                    worth = 0.0 if refused[place] else digits + constants.TERM
                    found = worth - stiffness * trial[place] ** 2 - 3, 0.0, worth
                if found[0] > best[0]:
                    best, chosen = found, i
            if chosen < 0:
                break
            last, column = places[chosen], covariance[chosen].copy()
            shift = (trial[last] - best[1]) / (scales[chosen] * column[chosen])
            for i, place in enumerate(places):
                trial[place] -= still_free[place] * shift * column[i] * scales[i]
                for j in range(len(places)):
                    covariance[i, j] -= column[i] * column[j] / column[chosen]
            trial[last], still_free[last] = best[1], False
            saved += best[2]
            changes += 1
            if last < end and last % width == 0:
                _copy(theta[last + 1 : last + width], trial[last + 1 : last + width])
                still_free[last : last + width].fill(False)
                break
        per_entry = (len(places) + 10 * changes) * _LOOP_WORK + len(sample[1]) * _BLAS_WORK
        work[0] += len(places) ** 2 * per_entry + 5 * _CALL_WORK
        if not changes:
            break
        goal = max(loss, floor) * math.exp(saved / freedom)
        new = _marquardt(program, trial, still_free, sample, space, _STEPS[1], goal, work)
        if new < goal:
            _copy(trial, theta)
            _copy(still_free, free)
            loss, at_once = new, 2 * at_once
        elif changes > 1:
            at_once = max(changes // 3, 1)
        else:
            refused[last] = 2 if trial[last] else 1
    return forward(program, theta, sample, space)


@kernel
def fit(
    program: Arrays, theta: Floats, freedom: int, sample: Arrays, signed: int, rows: int,
    floor: float, to_beat: float,
) -> tuple[float, Mask, float]:  # fmt: skip
    """Moves `theta`. Gives its loss, which bases cross zero, and the work.

    A formula that does not come near `to_beat` is given up, and has an infinite loss. A loss
    below the `floor` is worth no more than that.
    """
    width, space, work = len(sample[0]) + 1, workspace(program, sample), np.zeros(1)
    free, scales = _free(program, theta, width, freedom), np.zeros(len(theta), np.bool_)
    for place in range(0, len(program[0]) * width, width):
        scales[place] = free[place]
    _marquardt(program, theta, scales, sample, space, _STEPS[0], np.inf, work)
    loss = _marquardt(program, theta, free, sample, space, _STEPS[2], to_beat, work)
    if loss < to_beat:
        loss = _simplify(program, theta, free, sample, space, signed, rows, floor, loss, work)
    else:
        loss = np.inf
    return loss, crossings(space), work[0]


@kernel
def linearised(program: Arrays, theta: Floats, sample: Arrays) -> tuple[Floats, ...]:
    """The errors, their Jacobian, their slopes by each sum, and each sum's values."""
    space = workspace(program, sample)
    forward(program, theta, sample, space)
    free = _free(program, theta, len(sample[0]) + 1, np.int64(SPARSE))
    jacobian = backward(program, theta, free, sample, space)
    return space[-1], jacobian, space[-2], space[2]
