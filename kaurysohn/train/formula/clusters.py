"""The covariance of constants where rows come in groups, whose errors may be alike.

It is the cluster-robust sandwich with Bell and McCaffrey's correction for few groups, which is
known as CR2. Its degrees of freedom are those of Pustejovsky and Tipton (2018). All of it works in
coordinates in which the Jacobian's columns are orthonormal.
"""

import numpy as np
from scipy import sparse

from kaurysohn.support.arrays import Floats, Ints

# A group with more leverage than 1 less this decides a combination of the constants alone.
_SOLE_LEVERAGE = 1e-8


class Clusters:
    """What one group alone decides leaves no residual, and gets the variance of independent rows.

    `sole` projects on that, and `matrix` is the covariance.
    """

    def __init__(self, basis: Floats, errors: Floats, groups: Ints, freedom: int) -> None:
        """`basis` is the Jacobian [rows, rank], and `freedom` is the rows less that rank."""
        self._freedom, rows = max(freedom, 1), np.arange(len(groups))
        numbers = np.unique(groups, return_inverse=True)[1]
        membership = sparse.csr_array((np.ones(len(rows)), (numbers, rows)))
        self._hats = np.stack([membership @ (basis * each[:, None]) for each in basis.T], axis=1)
        leverages, directions = np.linalg.eigh(self._hats)
        is_sole = leverages > 1 - _SOLE_LEVERAGE
        inflations = np.where(is_sole, np.inf, 1 - leverages) ** -0.5
        self._corrections = (directions * inflations[:, None]) @ directions.mT
        self.sole: Floats = ((directions * is_sole[:, None]) @ directions.mT).sum(axis=0)
        scores = membership @ (basis * errors[:, None])
        corrected = np.einsum("gij,gj->gi", self._corrections, scores)
        self.matrix: Floats = (
            corrected.T @ corrected + self.sole * (errors @ errors) / self._freedom
        )

    def freedom(self, contrasts: Floats) -> float:
        """Of the covariance of `contrasts` [rank, count]. For one, this is Satterthwaite's."""
        contrasts, count = np.linalg.qr(contrasts)[0], contrasts.shape[1]
        corrected = self._corrections @ contrasts
        projected = self._hats @ corrected
        overlaps = projected.mT @ projected
        # The sum over all pairs of groups, in which each group's pair with itself is then replaced.
        flat = projected.reshape(len(projected), -1)
        products = (flat.T @ flat).reshape(2 * contrasts.shape)
        variance = np.sum(products**2) + np.einsum("rsut,rtus", products, products)
        variance += _total_variance(corrected.mT @ projected - overlaps) - _total_variance(overlaps)
        variance += _total_variance(contrasts.T @ self.sole @ contrasts) / self._freedom
        return float(count * (count + 1) / variance)


def _total_variance(means: Floats) -> float:
    """Of the entries of Wishart matrices with these means, and one degree of freedom."""
    return float(np.sum(means**2) + np.sum(np.trace(means, axis1=-2, axis2=-1) ** 2))
