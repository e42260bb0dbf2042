"""How real values map to 16-bit integers."""

import math
from typing import NamedTuple, Self

import numpy as np

from kaurysohn.support.arrays import Floats, Ints

BLANK = -(2**15)
LARGEST = 2**15 - 1
# An input's range takes no more, so that a value some way outside it still fits.
_INPUT_REACH = 25_000
_ROUND_STEPS = (1, 2, 2.5, 5, 10)
# A round offset is a multiple of so many steps.
_OFFSET_STEPS = 200


class Scale(NamedTuple):
    """A value is `offset` + `scale` times its integer."""

    offset: float
    scale: float

    @classmethod
    def exact(cls, low: float, high: float, reach: int) -> Self:
        """The range runs from -`reach` to `reach`."""
        return cls((low + high) / 2, _width(low, high) / (2 * reach))

    @classmethod
    def round(cls, low: float, high: float, reach: int) -> Self:
        """Likewise at most, in numbers that a person can work with."""
        step = round_up(_width(low, high) / (2 * reach - _OFFSET_STEPS))
        if max(abs(low), abs(high)) <= reach * step:
            return cls(0.0, step)
        unit = _OFFSET_STEPS * step
        return cls(float(f"{round((low + high) / 2 / unit) * unit:.15g}"), step)

    @classmethod
    def of_input(cls, low: float, high: float, is_whole: bool) -> Self:
        if is_whole and max(abs(low), abs(high)) <= LARGEST:
            return cls(0.0, 1.0)
        if is_whole and high - low < 2 * LARGEST:
            return cls((low + high) // 2, 1.0)
        return cls.round(low, high, _INPUT_REACH)

    def steps(self, values: Floats | float) -> Floats:
        """Not yet rounded."""
        return np.asarray(np.subtract(values, self.offset) / self.scale)

    def values(self, integers: Floats | Ints) -> Floats:
        return np.asarray(self.offset + self.scale * np.asarray(integers))


def _width(low: float, high: float) -> float:
    """A constant needs a scale too, and one that its own digits can hold."""
    return max(high - low, 1e-9 * abs(high)) or 1.0


def round_up(size: float) -> float:
    power = math.floor(math.log10(size))
    return next(number for step in _ROUND_STEPS if (number := float(f"{step}e{power}")) >= size)
