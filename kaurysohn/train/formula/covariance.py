"""How well the rows tell each constant, by the fit's linear approximation."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import stats

from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.expression.arithmetic import derivatives
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.clusters import Clusters
from kaurysohn.train.formula.least_squares import Observations, Values, units_of

# Of the largest singular value. A smaller one is a change that no row sees.
_BLIND = 1e-10
# A constant's part in such a change, from which the rows do not tell it.
_INVOLVED = 1e-4
_TINY, _UPPER_LEVEL = 1e-150, 0.975


@dataclass(frozen=True)
class Covariance:
    """That of the constants over their `scales`.

    `roots` [rank, constants] has the changes that each move the errors by 1, and `blind` those that
    no row responds to. `freedom` is the rows less the rank. The errors' `variance` is estimated
    from them, unless it `is_stated`.
    """

    values: Values
    scales: Floats
    roots: Floats
    blind: Floats
    freedom: int
    variance: float
    is_stated: bool = False
    clusters: Clusters | None = None

    @classmethod
    def of(
        cls, expression: Expression, values: Values, rows: Observations, has_sigma: bool = False,
        least_loss: float = 0.0, groups: Ints | None = None,
    ) -> "Covariance":  # fmt: skip
        """With `has_sigma`, the weights are the reciprocal variances of the targets."""
        units = units_of(values)
        errors, jacobian = rows.linearised(expression, values, list(values), units)
        found = cls.of_jacobian(values, np.nan_to_num(jacobian), np.nan_to_num(errors), groups)
        variance = np.maximum(found.variance, least_loss / max(found.freedom, 1))
        variance = rows.spread**-2 if has_sigma else variance
        return replace(found, scales=found.scales * units, variance=variance, is_stated=has_sigma)

    @classmethod
    def of_jacobian(
        cls, values: Values, jacobian: Floats, errors: Floats, groups: Ints | None
    ) -> "Covariance":
        scales = 1 / np.maximum(np.abs(jacobian).max(axis=0, initial=0), _TINY)
        basis, sizes, directions = np.linalg.svd(jacobian * scales, full_matrices=False)
        is_seen = sizes > _BLIND * sizes.max(initial=0)
        freedom = len(errors) - int(is_seen.sum())
        variance = float(errors @ errors) / freedom if freedom else np.nan
        roots = directions[is_seen] / sizes[is_seen, None]
        clusters = None
        if groups is not None and freedom and is_seen.any():
            clusters = Clusters(basis[:, is_seen], errors, groups, freedom)
        return cls(values, scales, roots, directions[~is_seen], freedom, variance, False, clusters)

    @cached_property
    def factor(self) -> Floats:
        """[rank, constants], whose square is the `matrix`."""
        if self.clusters is None:
            return np.asarray(self.roots * self.variance**0.5)
        variances, directions = np.linalg.eigh(self.clusters.matrix)
        return np.asarray((directions * np.sqrt(variances.clip(0))).T @ self.roots)

    @cached_property
    def matrix(self) -> Floats:
        return self.factor.T @ self.factor

    @property
    def is_unknown(self) -> Mask:
        return np.asarray((np.abs(self.blind) > _INVOLVED).any(axis=0))

    @property
    def standard_errors(self) -> Floats:
        """NaN where they cannot be had."""
        return np.where(self.is_unknown, np.nan, np.sqrt(np.diag(self.matrix)) * self.scales)

    def gradient(self, quantity: Expression) -> Floats:
        """Of a function of the constants, by each over its scale."""
        names = list(self.values)
        return np.asarray(
            derivatives(quantity, np.zeros((1, 0)), self.values, names, self.scales)[1][0]
        )

    def tells(self, gradient: Floats) -> bool:
        is_blind = np.abs(self.blind @ gradient) > _INVOLVED * np.abs(gradient).max(initial=0)
        return bool(np.isfinite(self.variance) and not is_blind.any())

    def error_freedom(self, gradients: Floats) -> float:
        """The degrees of freedom of the errors of some quantities: [quantities, constants]."""
        if self.clusters and gradients.any():
            return self.clusters.freedom(self.roots @ (gradients / np.abs(gradients).max()).T)
        return np.inf if self.is_stated else self.freedom

    def estimate(self, name: str, value: float, gradient: Floats) -> FittedConstant:
        """With Wald's interval, which is even about the value."""
        if not self.tells(gradient):
            return FittedConstant(name=name, value=value)
        error = float(np.hypot.reduce(self.factor @ gradient, initial=0))
        reach = error * float(stats.t.ppf(_UPPER_LEVEL, self.error_freedom(gradient[None])))
        if not np.isfinite(abs(value) + reach):
            return FittedConstant(name=name, value=value)
        return FittedConstant(
            name=name, value=value, standard_error=error, lower=value - reach, upper=value + reach
        )

    def coefficient(self, name: str, value: float, gradient: Floats) -> FittedConstant:
        """With the test of its being zero."""
        found = self.estimate(name, value, gradient)
        if not found.standard_error:
            return found
        tail = stats.t.sf(abs(value) / found.standard_error, self.error_freedom(gradient[None]))
        return found.model_copy(update={"p_value": 2 * float(tail)})

    def of_one_group(self) -> list[str]:
        """The constants that a single group decides in part, so that others cannot check them."""
        if self.clusters is None:
            return []
        sole = np.einsum("ic,ij,jc->c", self.roots, self.clusters.sole, self.roots)
        is_sole = sole > constants.SOLE_SHARE * (self.roots**2).sum(axis=0)
        return [name for name, is_it in zip(self.values, is_sole, strict=True) if is_it]

    def confounded(self) -> list[list[str]]:
        """Sets of constants of which the rows tell only a combination. One alone has no effect."""
        names, unknown = list(self.values), self.is_unknown
        is_tied = np.abs(self.blind.T @ self.blind) > _INVOLVED / 100
        sets = {tuple(np.flatnonzero(row & unknown).tolist()) for row in is_tied[unknown]}
        is_loose = self.standard_errors > constants.LOOSE * np.abs([*self.values.values()])
        for a, b in combinations(np.flatnonzero(is_loose).tolist(), 2):
            both = self.matrix[a, a] * self.matrix[b, b]
            if self.matrix[a, b] ** 2 > constants.CORRELATED**2 * both:
                sets.add((a, b))
        return [[names[place] for place in each] for each in sorted(sets)]
