"""How well the rows tell each constant, by the fit's linear approximation."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from kaurysohn.model.expression.nodes import Expression
from kaurysohn.model.parts.formula import FittedConstant
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Values

# Of the largest singular value. A smaller one is a change that no row sees.
_BLIND = 1e-10
# A constant's part in such a change, from which the rows do not tell it.
_INVOLVED = 1e-4
_TINY, _UPPER_LEVEL = 1e-150, 0.975


@dataclass(frozen=True)
class Covariance:
    """The `matrix` is that of the constants over their `scales`.

    `blind` [directions, constants] are the changes that no row responds to. `freedom` is the rows
    less the constants that they tell. With stated measurement errors there is a `chi_squared`.
    """

    values: Values
    matrix: Floats
    scales: Floats
    blind: Floats
    freedom: int
    chi_squared: float | None

    @classmethod
    def of(
        cls, expression: Expression, values: Values, rows: Observations, has_sigma: bool = False,
        least_loss: float = 0.0,
    ) -> "Covariance":  # fmt: skip
        """With `has_sigma`, the weights are the reciprocal variances of the targets."""
        jacobian = np.nan_to_num(rows.jacobian(expression, values))
        loss = rows.loss(expression, values)
        scales = 1 / np.maximum(np.abs(jacobian).max(axis=0, initial=0), _TINY)
        sizes, directions = np.linalg.svd(jacobian * scales, full_matrices=False)[1:]
        is_seen = sizes > _BLIND * sizes.max(initial=0)
        freedom = len(rows) - int(is_seen.sum())
        variance = max(loss, least_loss) / freedom if freedom else np.nan
        roots = directions[is_seen] / sizes[is_seen, None]
        matrix = roots.T @ roots * (rows.spread**-2 if has_sigma else variance)
        chi_squared = loss * rows.spread**2 if has_sigma else None
        return cls(values, matrix, scales, directions[~is_seen], freedom, chi_squared)

    @property
    def is_unknown(self) -> Mask:
        return np.asarray((np.abs(self.blind) > _INVOLVED).any(axis=0))

    @property
    def standard_errors(self) -> Floats:
        """NaN where they cannot be had."""
        return np.where(self.is_unknown, np.nan, np.sqrt(np.diag(self.matrix)) * self.scales)

    def constants(self, values: Values, units: dict[str, str]) -> tuple[FittedConstant, ...]:
        """`values` are those that the model keeps, which may be rounded."""
        is_normal = self.chi_squared is not None
        reach = stats.t.ppf(_UPPER_LEVEL, np.inf if is_normal else max(self.freedom, 1))
        found = []
        for (name, value), error in zip(values.items(), self.standard_errors.tolist(), strict=True):
            ends = {
                "standard_error": error,
                "lower": value - reach * error,
                "upper": value + reach * error,
            }
            known = {key: float(end) for key, end in ends.items() if np.isfinite(reach * error)}
            found.append(FittedConstant(name=name, value=value, unit=units.get(name), **known))
        return tuple(found)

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
