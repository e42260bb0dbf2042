"""Sums of inputs that were constant over the training rows, as the shares of a mixture are."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.support.arrays import Floats

# A sum is constant if it scatters by less than this share of what its terms do. Shares that were
# rounded to whole percents still pass.
_SCATTER = 0.025
# With fewer rows than inputs plus this, some weighted sum is constant by chance.
_SPARE_ROWS = 3
_DIGITS = 9


class ConstantSum(NamedTuple):
    """The `inputs` times their `weights` added up to `total`, give or take the `slack`."""

    inputs: tuple[int, ...]
    weights: tuple[float, ...]
    total: float
    slack: float

    @property
    def is_mixture(self) -> bool:
        return all(weight == 1 for weight in self.weights)

    def excess(self, x: Floats) -> Floats:
        return np.asarray(x[:, self.inputs] @ self.weights - self.total)

    def text(self, names: Sequence[str]) -> str:
        terms = ""
        for index, weight in zip(self.inputs, self.weights, strict=True):
            factor = "" if abs(weight) == 1 else f"{abs(weight):.6g}*"
            terms += f" {'+' if weight > 0 else '-'} {factor}{names[index]}"
        return f"{terms.removeprefix(' +').strip()} = {self.total:.6g}"


def constant_sums(x: Floats, inputs: Sequence[int]) -> tuple[ConstantSum, ...]:
    """Among these numeric `inputs`, over the rows in which none of them is blank."""
    rows = x[:, inputs]
    rows = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0)
    if len(rows) < _SPARE_ROWS:
        return ()
    varying = np.flatnonzero(rows.std(axis=0) > 0)
    rows, numbers = rows[:, varying], np.array(inputs, dtype=int)[varying]
    has_spare_rows = len(rows) >= len(varying) + _SPARE_ROWS
    found = _null_space(rows) if has_spare_rows and len(varying) > 1 else _neighbours(rows)
    sums = []
    for weights in found:
        totals, terms = rows @ weights, np.flatnonzero(weights)
        total = _rounded(float(np.median(totals)), float(np.abs(rows * weights).max()))
        slack = float(np.abs(totals - total).max())
        sums.append(
            ConstantSum((*numbers[terms].tolist(),), (*weights[terms].tolist(),), total, slack)
        )
    return tuple(sums)


def _rounded(total: float, largest_term: float) -> float:
    """Without the last digits, which are the arithmetic's own."""
    return round(total, _DIGITS - int(np.log10(largest_term))) + 0.0


def _scatter(rows: Floats, weights: Floats) -> float:
    """Of the sum, over what it would be if its terms were independent."""
    return float((rows @ weights).std() / np.linalg.norm(rows.std(axis=0) * weights))


def _null_space(rows: Floats) -> list[Floats]:
    """Weights along which the rows do not vary. Each set has one input that no other has."""
    deviations = rows.std(axis=0)
    standard = (rows - rows.mean(axis=0)) / deviations
    variances, directions = np.linalg.eigh(standard.T @ standard / len(rows))
    basis = directions[:, variances < _SCATTER**2].T
    if not len(basis):
        return []
    pivots = scipy.linalg.qr(basis, pivoting=True, mode="r")[1][: len(basis)]
    echelon = np.linalg.solve(basis[:, pivots], basis)
    found = []
    for line, pivot in zip(echelon, pivots, strict=True):
        weights = _plainest(rows, line * deviations[pivot] / deviations)
        found.append(weights * np.sign(weights[np.flatnonzero(weights)[0]]))
    return found


def _plainest(rows: Floats, fitted: Floats) -> Floats:
    """Without idle terms, and with weights of 1 or -1 if those do as well."""
    allowed = 2 * _scatter(rows, fitted) + 10.0**-_DIGITS
    weights = fitted.copy()
    for term in np.argsort(np.abs(fitted) * rows.std(axis=0))[:-2]:
        without = np.where(np.arange(len(weights)) == term, 0, weights)
        weights = without if _scatter(rows, without) <= allowed else weights
    # An input in small units, which is no term of the sum, can have any weight by chance.
    for plain in (np.sign(fitted) * (np.abs(np.abs(fitted) - 1) < 0.5), np.sign(weights)):
        if _scatter(rows, plain) <= allowed:
            return np.asarray(plain)
    return weights


def _neighbours(rows: Floats) -> list[Floats]:
    """Few rows can only vouch for an exact, plain sum of columns that stand side by side."""
    found: list[Floats] = []
    is_free = np.ones(rows.shape[1], dtype=bool)
    stretches = sorted(combinations(range(rows.shape[1] + 1), 2), key=np.ptp)
    for start, stop in stretches:
        weights = np.zeros(rows.shape[1])
        weights[start:stop] = 1
        # Two factors of a design with two values each often mirror each other by chance.
        is_telling = stop - start > 2 or len(np.unique(rows[:, start])) > 2
        if is_telling and is_free[start:stop].all() and _scatter(rows, weights) < 10.0**-_DIGITS:
            found.append(weights)
            is_free[start:stop] = False
    return found
