"""The marginal likelihood of one target's measurements, and its maximum.

Equations are those of Rasmussen and Williams, Gaussian Processes for Machine Learning. K is the
covariance of the sites' means, and alpha its inverse times those means.
"""

import numpy as np
from scipy.linalg import lapack

from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.process import Process, factorised
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.control import Control
from kaurysohn.train.kriging import constants
from kaurysohn.train.kriging.derivatives import covariance_derivatives
from kaurysohn.train.kriging.hyperparameters import Hyperparameters, JointPrior
from kaurysohn.train.kriging.sites import Measurements


class Target:
    """One target of some measurements, with the range and the variance that set its units."""

    def __init__(self, measured: Measurements, column: int, like: "Target | None" = None) -> None:
        """A target that is `like` another has that one's units."""
        self.measured, self.y = measured, measured.y[:, column]
        self._own = own = like.y if like else self.y
        self.straight = warp.Transform(float(own.min()), float(np.ptp(own)), 0.0)
        self.variance = float(self.straight.unit(own).var()) or 1.0
        known_noise = None
        if measured.usual_sigma is not None:
            known_noise = (measured.usual_sigma / (self.straight.span or 1)) ** 2 / self.variance
        self.prior = JointPrior.of(measured.sites.x.shape[1], known_noise, measured.even_bends)
        self._values, self._counts = np.unique(self.straight.unit(self.y), return_counts=True)

    def centre(self, transform: warp.Transform) -> float:
        return float(transform.forward(self._own).mean())

    def log_jacobian(self, bend: float) -> float:
        """Each slope is taken between a value's neighbours, as in Cheng and Iles (1987).

        With the curve's own slope, a few tied values at one end would bend it without limit.
        """
        if len(self._values) < 2:
            return 0.0
        rises = np.gradient(warp.warped(self._values, warp.usable(bend)))
        return float(self._counts @ np.log(np.maximum(rises, 1e-300)))

    def log_jacobian_slope(self, bend: float, step: float = 1e-3) -> float:
        return (self.log_jacobian(bend + step) - self.log_jacobian(bend - step)) / (2 * step)


class Evidence:
    """At one `vector` of hyperparameters. `cost` is minus the log of likelihood times prior."""

    def __init__(self, target: Target, vector: Floats) -> None:
        self.target, self.vector = target, vector
        logs, measured = Hyperparameters.of(vector), target.measured
        sites, kernel = measured.sites, logs.kernel(target.variance)
        noise = target.variance * float(np.exp(logs.noise))
        group_noise = target.variance * float(np.exp(logs.group_noise)) * (sites.groups is not None)
        transform = target.straight._replace(bend=float(warp.usable(logs.target_bend)))
        centre = target.centre(transform)

        latent = transform.forward(target.y) - centre
        self.means = measured.site_means(latent)
        rows = kernel.embed(sites.points, sites.scaling.mark_inputs)
        self._factor = factorised(kernel.covariance(rows, rows), noise, group_noise, sites)
        alpha = lapack.dpotrs(self._factor, self.means, lower=True)[0]
        self.process = Process(sites, kernel, transform, noise, group_noise, centre, alpha)
        of_means = self.means @ alpha / 2 + np.log(self._factor.diagonal()).sum()  # Equation 5.8.

        self._row_scales = np.sqrt(measured.weights / noise)
        self._scatter = (latent - self.means[measured.site_of]) * self._row_scales
        self._replicates = len(latent) - len(self.means)
        of_replicates = (self._scatter @ self._scatter + self._replicates * np.log(noise)) / 2

        deviation = vector - target.prior.mean
        of_prior = deviation @ target.prior.precision @ deviation / 2
        self.cost = of_means + of_replicates + of_prior - target.log_jacobian(transform.bend)

    def lower_inverse(self) -> Floats:
        """The lower triangle of K's inverse, with zeros above."""
        return np.asarray(lapack.dpotri(self._factor, lower=True)[0])

    def derivatives(self) -> tuple[Floats, Floats]:
        """The cost's gradient (equation 5.9), and the average information, its curvature."""
        target, alpha, bend = self.target, self.process.weights, self.process.transform.bend
        inverse = self.lower_inverse()
        inverse = inverse + inverse.T
        inverse[np.diag_indices_from(inverse)] /= 2
        traces, variates = covariance_derivatives(self.process, inverse)
        gradient = (traces - alpha @ variates) / 2
        gradient[-1] += (self._replicates - self._scatter @ self._scatter) / 2

        moves = warp.slope_by_bend(target.straight.unit(target.y), bend)
        moves -= moves.mean()
        site_moves = target.measured.site_means(moves)
        scatter_moves = (moves - site_moves[target.measured.site_of]) * self._row_scales
        by_bend = alpha @ site_moves + self._scatter @ scatter_moves
        gradient = np.append(gradient, by_bend - target.log_jacobian_slope(bend))

        # Stretching the values by a share is like shrinking K by twice that share.
        variates = np.column_stack([variates, -2 * site_moves])
        information = variates.T @ inverse @ variates / 2
        within_sites = np.column_stack([self._scatter, -2 * scatter_moves])
        information[-2:, -2:] += within_sites.T @ within_sites / 2
        mean, precision = target.prior
        return gradient + precision @ (self.vector - mean), information + precision


def maximised(target: Target, start: Floats, effort: float, control: Control) -> Floats:
    """Damped Newton steps, until a full one promises next to nothing."""
    evidence, damping = Evidence(target, start), 1.0
    for _ in range(constants.ITERATIONS):
        control.tick(0)
        gradient, information = evidence.derivatives()
        if gradient @ np.linalg.solve(information, gradient) / 2 < constants.TOLERANCE / effort:
            break
        for _ in range(constants.DAMPING_TRIES):
            step = -np.linalg.solve(information + damping * np.eye(len(start)), gradient)
            step /= max(1, np.abs(step).max() / constants.LONGEST_STEP)
            moved = Evidence(target, evidence.vector + step)
            if moved.cost < evidence.cost:
                break
            damping = max(4 * damping, 1.0)
        else:
            break
        evidence, damping = moved, damping / 3
    return evidence.vector
