"""A monotone curve from 0 to 1 with one parameter, its bend: a shifted logarithm.

The bend is the logarithm of the slope at 0 over the slope at 1. So a bend of 0 is a straight line,
and a bend of log(high / low) is the logarithm of a quantity that runs from `low` to `high`. Beyond
0 and 1 the curve goes on until its slope has doubled or halved, and is straight from there.
"""

from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats

# The formulas divide by the bend. One of this size is as good as straight.
_LEAST_BEND = 1e-4
# Beyond this, one end of the curve is so steep that rounding swamps the other.
MOST_BEND = 12.0


def usable(bend: Floats | float) -> Floats:
    """The functions below take only such bends."""
    return np.where(np.abs(bend) < _LEAST_BEND, _LEAST_BEND, np.clip(bend, -MOST_BEND, MOST_BEND))


def rise_limits(bend: Floats | float) -> tuple[Floats, Floats]:
    """The curve is log(1 + rise) / bend, and is straight where the rise would pass these."""
    growth = np.expm1(bend)
    return (np.minimum(growth, 0) - 1) / 2, 2 * np.maximum(growth, 0) + 1


def warped(unit: Floats, bend: Floats | float) -> Floats:
    rise = np.expm1(bend) * unit
    held = np.clip(rise, *rise_limits(bend))
    return np.asarray((np.log1p(held) + (rise - held) / (1 + held)) / bend)


def slope(unit: Floats, bend: Floats | float) -> Floats:
    growth = np.expm1(bend)
    return np.asarray(growth / bend / (1 + np.clip(growth * unit, *rise_limits(bend))))


def slope_by_bend(unit: Floats, bend: Floats | float) -> Floats:
    """For values from 0 to 1."""
    return (unit * np.exp(bend) / (1 + np.expm1(bend) * unit) - warped(unit, bend)) / bend


def unwarped(values: Floats, bend: float) -> Floats:
    held = np.clip(bend * values, *np.log1p(rise_limits(bend)))
    return np.asarray((np.expm1(held) + (bend * values - held) * np.exp(held)) / np.expm1(bend))


class Transform(NamedTuple):
    """A target's warp, over its training range from `low` to `low + span`."""

    low: float
    span: float
    bend: float

    def unit(self, y: Floats) -> Floats:
        return (y - self.low) / (self.span or 1)

    def forward(self, y: Floats) -> Floats:
        return warped(self.unit(y), self.bend)

    def back(self, latent: Floats) -> Floats:
        return self.low + self.span * unwarped(latent, self.bend)

    def back_slope(self, latent: Floats) -> Floats:
        return self.span / slope(unwarped(latent, self.bend), self.bend)
