"""Kernels for a formula's errors, and for their slopes by reverse-mode differentiation.

A program is two tables. Each row of `terms` is (its sum, its odd bits, its first factor, one past
its last), and each row of `factors` is (function, its argument's sum, odd). Inner sums come first.
The parameters `theta` are each term's coefficient and powers, and then each factor's power.

exp, log and sin are polynomials here, which the compiler can work out for several rows at once.
Numba calls the C library for one value at a time, and those calls were most of a search's time.
"""

import math
from typing import Any

import numpy as np

from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.support.jit import inlined, kernel
from kaurysohn.train.formula.search.terms import ASIN, COS, EXP, GROUP, LOG, SIN, TANH

# A tuple of arrays; see `Sample.arrays`, `Program.tables` and `workspace`.
Arrays = Any
# A base of 0 is taken for this, so that its logarithm and its reciprocal are finite.
_TINY = 1e-150
# Adding this rounds a number to a whole one, which then stands in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**52
# Each constant in two parts, the first so short that its whole multiples are exact.
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10
_PI = 3.1415926534682512, 1.2154201013012384e-10
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
# Taylor series, from the highest power.
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH = tuple(2 / n for n in range(21, 0, -2))
_SIN = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(21, 0, -2))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for place in range(len(coefficients)):
        total = total * x + coefficients[place]
    return total


@kernel
def exponentiate(values: Floats) -> None:
    for row in range(len(values)):
        x = 700.0 if values[row] > 700 else values[row]
        rounded = np.float64(x / math.log(2) + _ROUNDER)
        whole, scale = rounded - _ROUNDER, np.int64((rounded.view(np.int64) + 1023) << 52)
        rest = x - whole * _LOG_2[0] - whole * _LOG_2[1]
        values[row] = 0.0 if x < -600 else _polynomial(_EXP, rest) * scale.view(np.float64)


@kernel
def log_of_size(values: Floats, logs: Floats) -> None:
    for row in range(len(values)):
        size = np.float64(abs(values[row]))
        bits = size.view(np.int64)
        whole = np.int32((bits - _ROOT_HALF_BITS) >> 52)
        rest = np.int64(bits - (np.int64(whole) << 52)).view(np.float64)
        ratio = (rest - 1) / (rest + 1)
        # The last term passes on a NaN, and makes one of an infinity.
        logs[row] = whole * math.log(2) + ratio * _polynomial(_ATANH, ratio * ratio) + (size - size)


@kernel
def sine(values: Floats, half_turns: float, sines: Floats) -> None:
    """Of each value plus so many times pi."""
    for row in range(len(values)):
        rounded = np.float64(values[row] / math.pi + half_turns + _ROUNDER)
        turns = rounded - _ROUNDER - half_turns
        rest = values[row] - turns * _PI[0] - turns * _PI[1]
        rest = -rest if rounded.view(np.int64) & 1 else rest
        sines[row] = rest * _polynomial(_SIN, rest * rest)


@kernel
def workspace(program: Arrays, sample: Arrays) -> Arrays:
    terms, factors = program
    negatives, rows, sums = sample[1], len(sample[1]), terms[-1, 0] + 1
    signs, units = np.empty((len(terms), rows)), np.empty((len(terms), rows))
    for term in range(len(terms)):
        for row in range(rows):
            bits, sign = negatives[row] & terms[term, 1], 1
            while bits:
                bits &= bits - 1
                sign = -sign
            signs[term, row] = sign
    bases, log_bases = np.empty((len(factors), rows)), np.empty((len(factors), rows))
    totals, slopes = np.empty((sums, rows)), np.empty((sums, rows))
    return signs, units, totals, bases, log_bases, np.empty((2, rows)), slopes, np.empty(rows)


@kernel
def _apply(function: int, given: Floats, base: Floats, log_base: Floats) -> None:
    rows = range(len(given))
    if function == EXP:
        for row in rows:
            base[row], log_base[row] = 1, given[row]
        return
    if function in (SIN, COS):
        sine(given, 0.5 * (function == COS), base)
    elif function == GROUP:
        for row in rows:
            base[row] = given[row]
    elif function == LOG:
        log_of_size(given, base)
        for row in rows:
            base[row] = base[row] if given[row] > 0 else np.nan
    else:
        for row in rows:
            x = given[row]
            if function == TANH:
                base[row] = math.tanh(x)
            else:
                base[row] = math.asin(x) if function == ASIN else math.atan(x)
    for row in rows:
        base[row] = base[row] if base[row] else _TINY
    log_of_size(base, log_base)


@kernel
def _derivative(function: int, given: Floats, base: Floats, slopes: Floats) -> None:
    if function in (SIN, COS):
        sine(given, 1.0 if function == COS else 0.5, slopes)
        return
    for row in range(len(given)):
        x = given[row]
        if function in (GROUP, EXP):
            slopes[row] = 1
        elif function == LOG:
            slopes[row] = 1 / x
        elif function == TANH:
            slopes[row] = 1 - base[row] ** 2
        else:
            slopes[row] = 1 / (math.sqrt(1 - x * x + _TINY) if function == ASIN else 1 + x * x)


@kernel
def forward(program: Arrays, theta: Floats, sample: Arrays, space: Arrays) -> float:
    """The loss. `space` is left with each term's value over its coefficient, and the errors."""
    (terms, factors), (logs, _, gains, goals, weights, softness) = program, sample
    signs, units, totals, bases, log_bases, scratch, _, errors = space
    width, rows = len(logs) + 1, len(goals)
    totals.fill(0)
    for term in range(len(terms)):
        unit, total, sign = units[term], totals[terms[term, 0]], signs[term]
        is_bare, coefficient = terms[term, 2] == terms[term, 3], theta[term * width]
        unit.fill(0)
        for index in range(width - 1):
            power, column = theta[term * width + 1 + index], logs[index]
            is_bare &= not power
            for row in range(rows if power else 0):
                unit[row] += power * column[row]
        for factor in range(terms[term, 2], terms[term, 3]):
            power, log_base = theta[len(terms) * width + factor], log_bases[factor]
            _apply(factors[factor, 0], totals[factors[factor, 1]], bases[factor], log_base)
            for row in range(rows):
                unit[row] += power * log_base[row]
        if is_bare:
            unit.fill(1)
        else:
            exponentiate(unit)
        for factor in range(terms[term, 2], terms[term, 3]):
            base = bases[factor]
            for row in range(rows if factors[factor, 2] else 0):
                unit[row] = math.copysign(unit[row], unit[row] * base[row])
        for row in range(rows):
            unit[row] *= sign[row]
            total[row] += coefficient * unit[row]
    total, sizes, values = totals[-1], scratch[0], scratch[1]
    for row in range(rows):
        errors[row] = total[row] * gains[row]
    if softness:
        for row in range(rows):
            size = abs(errors[row]) / softness
            sizes[row] = size + math.sqrt(size * size + 1)
        log_of_size(sizes, values)
        for row in range(rows):
            errors[row] = math.copysign(values[row], errors[row])
    for row in range(rows):
        errors[row] = (errors[row] - goals[row]) * weights[row]
    loss = np.dot(errors, errors)
    return loss if loss < 1e200 else np.inf


@kernel
def backward(program: Arrays, theta: Floats, free: Mask, sample: Arrays, space: Arrays) -> Floats:
    """The Jacobian [free parameters, rows], after `forward`. It leaves each sum's slopes."""
    (terms, factors), (logs, _, gains, _, weights, softness) = program, sample
    _, units, totals, bases, log_bases, scratch, slopes, _ = space
    width, rows, count = len(logs) + 1, len(gains), 0
    places, by_log, change = np.empty(len(free), np.int64), scratch[0], scratch[1]
    for place in range(len(free)):
        places[place] = count
        count += free[place]
    jacobian, total, slope = np.empty((count, rows)), totals[-1], slopes[-1]
    slopes.fill(0)
    for row in range(rows):
        span = math.sqrt(softness**2 + (total[row] * gains[row]) ** 2) if softness else 1.0
        slope[row] = weights[row] * gains[row] / span
    for term in range(len(terms) - 1, -1, -1):
        slope, unit, start = slopes[terms[term, 0]], units[term], term * width
        coefficient = theta[start]
        for row in range(rows):
            by_log[row] = slope[row] * unit[row] * coefficient
        for place in range(start, start + width):
            if free[place]:
                derivative = jacobian[places[place]]
                first, second = (
                    (slope, unit) if place == start else (by_log, logs[place - start - 1])
                )
                for row in range(rows):
                    derivative[row] = first[row] * second[row]
        for factor in range(terms[term, 2], terms[term, 3]):
            place, base, log_base = len(terms) * width + factor, bases[factor], log_bases[factor]
            if free[place]:
                derivative = jacobian[places[place]]
                for row in range(rows):
                    derivative[row] = by_log[row] * log_base[row]
            power, inner = theta[place], slopes[factors[factor, 1]]
            _derivative(factors[factor, 0], totals[factors[factor, 1]], base, change)
            for row in range(rows):
                inner[row] += by_log[row] * power * change[row] / base[row]
    return jacobian


@kernel
def crossings(space: Arrays) -> Mask:
    """Which factors' bases have both signs, after `forward`."""
    bases = space[3]
    crosses = np.zeros(len(bases), np.bool_)
    for factor in range(len(bases)):
        for value in bases[factor]:
            crosses[factor] |= (value < 0) != (bases[factor, 0] < 0)
    return crosses
