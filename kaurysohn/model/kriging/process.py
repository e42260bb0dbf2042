"""A Gaussian process that has seen its training rows. It follows Rasmussen and Williams, eq. 2.27.

Rows with equal inputs, in one group, are one *site*. The process describes the *latent* value,
which is the target after its transform.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.inputs import Points, Scaling
from kaurysohn.model.kriging.kernel import Embedding, Kernel, blocks, bump_slopes
from kaurysohn.support.arrays import Floats, Ints, Mask

# This share of its variance is added to each site's, so that exact runs never give a singular
# matrix. They are then met to about its square root, or better.
JITTER = 1e-11
_EMBEDDED_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Sites:
    """`x` is [sites, inputs]. `precisions` are their summed weights, where a usual row has 1."""

    x: Floats
    scaling: Scaling
    precisions: Floats
    groups: Ints | None = None

    @classmethod
    def of(
        cls, x: Floats, level_counts: tuple[int, ...], precisions: Floats, groups: Ints | None
    ) -> "Sites":
        return cls(x, Scaling.of(x, level_counts), precisions, groups)

    def take(self, is_kept: Mask) -> "Sites":
        groups = None if self.groups is None else self.groups[is_kept]
        return Sites(self.x[is_kept], self.scaling, self.precisions[is_kept], groups)

    @cached_property
    def points(self) -> Points:
        return self.scaling.points(self.x)


@dataclass(frozen=True, eq=False)
class Process:
    """The latent mean is `centre` plus each site's covariance with a row, times its `weights`.

    `noise` is the variance of a usual row, and `group_noise` that which a group's rows share.
    """

    sites: Sites
    kernel: Kernel
    transform: warp.Transform
    noise: float
    group_noise: float
    centre: float
    weights: Floats

    @property
    def mean_shift(self) -> float:
        """Added to a latent value, this turns the median into the mean, as for a log-normal."""
        return self.transform.bend * (self.noise + self.group_noise) / 2

    @cached_property
    def embedding(self) -> Embedding:
        return self.embed(self.sites.points)

    @cached_property
    def feature_weights(self) -> Floats:
        return self.weights @ self.embedding.features

    def embed(self, points: Points) -> Embedding:
        return self.kernel.embed(points, self.sites.scaling.mark_inputs)

    def latent(self, x: Floats) -> Floats:
        values = np.empty(len(x))
        for rows in blocks(len(x), len(self.feature_weights), _EMBEDDED_CELLS):
            values[rows] = self._latent(self.embed(self.sites.scaling.points(x[rows])))
        return values

    def _latent(self, embedded: Embedding) -> Floats:
        values = self.centre + embedded.features @ self.feature_weights
        for rows in blocks(len(values), len(self.weights)):
            radial = self.kernel.radial(embedded.scaled[rows], self.embedding.scaled)
            values[rows] += (radial.smooth + radial.rough) @ self.weights
        return np.asarray(values)

    def means(self, x: Floats) -> Floats:
        return self.transform.back(self.latent(x) + self.mean_shift)

    def effects(self) -> tuple[float, Floats, Floats]:
        """The features' sum as a constant, a slope for each coordinate, and [inputs, bumps]."""
        kernel, coordinates = self.kernel, self.embedding.coordinates.shape[1]
        constant, linear, additive = np.split(self.feature_weights, [1, 1 + coordinates])
        heights = additive.reshape(len(kernel.additive), -1) * np.sqrt(kernel.additive)[:, None]
        offset = self.centre + self.mean_shift + constant[0] * kernel.constant**0.5
        return float(offset), linear * kernel.linear**0.5, heights

    def slopes(self, x: Floats) -> Floats:
        """[rows, inputs]: those of the `means`."""
        each = [self._slopes(x[rows]) for rows in blocks(len(x), len(self.weights), 2**19)]
        return np.vstack(each)

    def _slopes(self, x: Floats) -> Floats:
        kernel, scaling, inputs = self.kernel, self.sites.scaling, x.shape[1]
        points = scaling.points(x)
        rows = self.embed(points)
        pulls = kernel.radial(rows.scaled, self.embedding.scaled).slope * self.weights
        by_scaled = 2 * (rows.scaled * pulls.sum(axis=1)[:, None] - pulls @ self.embedding.scaled)
        _, linear, heights = self.effects()
        additive = (bump_slopes(rows.coordinates[:, :inputs], rows.heights) * heights).sum(axis=2)
        by_warped = by_scaled[:, :inputs] / kernel.lengths + linear[:inputs] + additive
        by_unit = by_warped * warp.slope(points.unit, kernel.bends)
        outer = self.transform.back_slope(self._latent(rows) + self.mean_shift)
        return np.asarray(by_unit * outer[:, None] * scaling.slopes(x))

    @cached_property
    def _factor(self) -> Floats:
        covariance = self.kernel.covariance(self.embedding, self.embedding)
        return factorised(covariance, self.noise, self.group_noise, self.sites)

    def _explained(self, embedded: Embedding) -> Floats:
        """[sites, rows]: algorithm 2.1, line 5."""
        across = self.kernel.covariance(embedded, self.embedding).T
        return np.asarray(scipy.linalg.solve_triangular(self._factor, across, lower=True))

    def variances(self, x: Floats) -> Floats:
        """Of the latent function, without noise: algorithm 2.1, line 6."""
        found = np.empty(len(x))
        for rows in blocks(len(x), len(self.weights) + len(self.feature_weights), 2**22):
            embedded = self.embed(self.sites.scaling.points(x[rows]))
            solved = self._explained(embedded)
            found[rows] = self.kernel.variance(embedded) - np.einsum("ij,ij->j", solved, solved)
        return found.clip(0)

    def covariances(self, x: Floats, others: Floats) -> Floats:
        """[rows, others], of the latent function."""
        first, second = (self.embed(self.sites.scaling.points(each)) for each in (x, others))
        explained = self._explained(first).T @ self._explained(second)
        return np.asarray(self.kernel.covariance(first, second) - explained)

    def believing(self, x: Floats) -> "Process":
        """As if these rows had been measured as predicted: as sure of them, with the same mean."""
        precisions = np.append(self.sites.precisions, np.ones(len(x)))
        sites = Sites(np.vstack([self.sites.x, x]), self.sites.scaling, precisions)
        return replace(self, sites=sites, weights=np.append(self.weights, np.zeros(len(x))))


def factorised(covariance: Floats, noise: float, group_noise: float, sites: Sites) -> Floats:
    """The lower Cholesky factor of the measurements' covariance. It overwrites `covariance`."""
    jitter = JITTER * covariance.diagonal()
    covariance[np.diag_indices_from(covariance)] += noise / sites.precisions + jitter
    if sites.groups is not None:
        np.add(covariance, group_noise, out=covariance, where=sites.groups[:, None] == sites.groups)
    return np.asarray(
        scipy.linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    )
