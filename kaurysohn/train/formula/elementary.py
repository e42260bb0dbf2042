"""exp, log and sin as polynomials, which the compiler can work out for several rows at once.

Numba calls the C library for one value at a time, and those calls were most of a search's time.
"""

import math

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.support.jit import inlined, kernel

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
