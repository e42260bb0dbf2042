"""The covariance of a function's values at two rows: a sum of five terms, over warped inputs.

Two terms fall with the rows' distance: the squared exponential, for a smooth function, and
Matérn's 3/2, for a rough one. The others are a constant, a linear term and an additive term, which
gives each input a curve of its own. Those three are products of features, and so cost little.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.inputs import Points
from kaurysohn.support.arrays import Floats, Ints

# An additive curve is a sum of bell-shaped bumps. The outer ones lie beyond the rows, so that the
# curve is uncertain there. Stored models depend on these numbers.
BUMP_CENTRES = np.linspace(-0.8, 0.8, 9)
BUMP_WIDTH = 0.24
# Beyond this the last bump is all that counts, and further out every bell would round to zero.
BUMP_REACH = 1.5


def bumps(values: Floats) -> Floats:
    """[..., bumps], with a sum of squares of 1. So a curve's variance is the same everywhere."""
    held = values.clip(-BUMP_REACH, BUMP_REACH)
    bells = np.exp(-(((held[..., None] - BUMP_CENTRES) / BUMP_WIDTH) ** 2))
    return np.asarray(bells / np.sqrt(np.einsum("...b,...b", bells, bells))[..., None])


def bump_slopes(values: Floats, heights: Floats) -> Floats:
    """The derivatives of `heights`, which are the `bumps` of the `values`."""
    centre = heights**2 @ BUMP_CENTRES
    is_free = np.abs(values) < BUMP_REACH
    return heights * (BUMP_CENTRES - centre[..., None]) * (is_free * 2 / BUMP_WIDTH**2)[..., None]


def squared_distances(first: Floats, second: Floats) -> Floats:
    squares = first @ (-2 * second.T)
    squares += np.einsum("ij,ij->i", first, first)[:, None]
    squares += np.einsum("ij,ij->i", second, second)
    return np.abs(squares, out=squares)


class Radial(NamedTuple):
    """The two terms that fall with distance. `decay` is the exponential in the rough one."""

    smooth: Floats
    rough: Floats
    decay: Floats

    @property
    def slope(self) -> Floats:
        """Of the terms' sum, by the squared distance."""
        return -0.5 * self.smooth - 1.5 * self.decay


class Embedding(NamedTuple):
    """Rows under one kernel.

    `coordinates` are the warped inputs, centred on zero, and then the marks. `scaled` is those over
    their lengths. `heights` is [rows, inputs, bumps]. `features` are the constant, the coordinates
    and the bumps, each times its standard deviation.
    """

    coordinates: Floats
    scaled: Floats
    heights: Floats
    features: Floats


@dataclass(frozen=True, eq=False)
class Kernel:
    """`lengths`, `bends` and `additive` have one value for each input. The rest are variances."""

    lengths: Floats
    bends: Floats
    additive: Floats
    constant: float
    linear: float
    smooth: float
    rough: float

    def embed(self, points: Points, mark_inputs: Ints) -> Embedding:
        values = warp.warped(points.unit, self.bends) - 0.5
        coordinates = np.hstack([values, points.marks])
        scaled = coordinates / np.append(self.lengths, self.lengths[mark_inputs])
        heights = bumps(values)
        curves = heights * np.sqrt(self.additive)[:, None]
        features = [
            np.full((len(values), 1), self.constant**0.5),
            coordinates * self.linear**0.5,
            curves.reshape(len(values), len(self.additive) * len(BUMP_CENTRES)),
        ]
        return Embedding(coordinates, scaled, heights, np.hstack(features))

    def radial(self, first: Floats, second: Floats) -> Radial:
        """Between the `scaled` coordinates of two sets of rows."""
        squares = squared_distances(first, second)
        # Most of a fit's time goes here, and half of that would go to making new arrays.
        smooth = -0.5 * squares
        np.exp(smooth, out=smooth)
        smooth *= self.smooth
        squares *= 3
        distances = np.sqrt(squares, out=squares)
        decay = -distances
        np.exp(decay, out=decay)
        decay *= self.rough
        rough = np.add(distances, 1, out=distances)
        rough *= decay
        return Radial(smooth, rough, decay)

    def covariance(self, first: Embedding, second: Embedding) -> Floats:
        """It is filled in blocks, so that no second matrix of its size is needed."""
        total = first.features @ second.features.T
        for rows in blocks(*total.shape):
            radial = self.radial(first.scaled[rows], second.scaled)
            total[rows] += radial.smooth + radial.rough
        return total

    def variance(self, rows: Embedding) -> Floats:
        return self.smooth + self.rough + np.einsum("ij,ij->i", rows.features, rows.features)


def blocks(rows: int, width: int, cells: int = 2**13) -> list[slice]:
    """By default, small enough to stay in the processor's cache. There is at least one."""
    step = max(cells // width, 1)
    return [slice(start, start + step) for start in range(0, max(rows, 1), step)]
