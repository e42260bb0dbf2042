"""The distribution of a model's errors, with a shape that follows the row.

Errors are divided by their widths, ranked, and cut into bins that are equally full. A quantile
regression forest (Meinshausen, 2006) tells how likely each bin is at a row. The quantiles invert
those probabilities, so they never cross.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.support.arrays import Floats, Ints

_ROWS_AT_ONCE = 4096
# A step of the tilt changes no bin's probability by more than the exponential of its length.
_NEWTON_STEPS, _LONGEST_STEP = 5, 2.0


class DecisionTree(NamedTuple):
    """Its nodes in the order of their numbers, of which the root's is 0.

    features    what each node tests, as a column of `features_of`; -1 for a leaf
    thresholds  a row that is above this goes to the second child, and a blank goes to the first
    children    the first child's number, which the second's follows; for a leaf, its row of counts
    counts      [leaves, 1 + bins]: the rows whose target was zero, and those of each bin
    """

    features: Ints
    thresholds: Floats
    children: Ints
    counts: Ints

    def leaves(self, features: Floats) -> Ints:
        nodes = np.zeros(len(features), dtype=np.int64)
        while len(rows := np.flatnonzero(self.features[nodes] >= 0)):
            at = nodes[rows]
            is_above = features[rows, self.features[at]] > self.thresholds[at]
            nodes[rows] = self.children[at] + is_above
        return self.children[nodes]


def features_of(predictions: Floats, exposure: Floats, x: Floats) -> Floats:
    return np.column_stack([predictions, exposure, x])


@dataclass(frozen=True, eq=False)
class ErrorForest:
    """One target's. `errors` ascend, and are evenly ranked among those of `count` rows.

    In a target that is often zero, the zeros are not among them, and make up the share `zeros`.
    """

    errors: Floats
    count: int
    zeros: float
    trees: tuple[DecisionTree, ...]

    @property
    def bins(self) -> int:
        return int(self.trees[0].counts.shape[1] - 1)

    def probabilities(self, features: Floats) -> Floats:
        """[rows, 1 + bins]"""
        bins = self.bins
        # Every leaf counts one more row, which is spread over the bins as all rows are.
        prior = np.array([self.zeros, *[(1 - self.zeros) / bins] * bins])
        total = np.zeros((len(features), 1 + bins))
        for tree in self.trees:
            counts = tree.counts + prior
            shares = counts / counts.sum(axis=1, keepdims=True)
            total += shares[tree.leaves(features)]
        return total / len(self.trees)

    def quantiles(self, levels: Sequence[float], features: Floats, is_centred: bool) -> Floats:
        """[levels, rows], in widths. One that falls among the zeros is minus infinity.

        If it `is_centred`, the errors at each row average zero.
        """
        quantiles = np.empty((len(levels), len(features)))
        for start in range(0, len(features), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            probabilities = self.probabilities(features[rows])
            if is_centred:
                probabilities[:, 1:] = _tilted(probabilities[:, 1:], self._bin_means)
            quantiles[:, rows] = self._inverted(levels, probabilities)
        return quantiles

    @cached_property
    def _bin_means(self) -> Floats:
        # Repeats make the errors divide evenly among the bins.
        return np.repeat(self.errors, self.bins).reshape(self.bins, -1).mean(axis=1)

    def _inverted(self, levels: Sequence[float], probabilities: Floats) -> Floats:
        cumulative = probabilities.cumsum(axis=1)
        rows, bins = np.arange(len(cumulative)), self.bins
        # A new error falls below the k-th of n with the probability k / (n + 1).
        known_levels = np.linspace(1, self.count, len(self.errors)) / (self.count + 1)
        quantiles = []
        for level in levels:
            lower_bins = (cumulative[:, 1:-1] < level).sum(axis=1)
            rest = level - cumulative[rows, lower_bins]
            overall_level = (lower_bins + rest / probabilities[rows, 1 + lower_bins]) / bins
            errors = np.interp(overall_level, known_levels, self.errors)
            quantiles.append(np.where(rest < 0, -np.inf, errors))
        return np.array(quantiles)

    def section(self) -> dict[str, Any]:
        trees = [
            {name: values.ravel().tolist() for name, values in tree._asdict().items()}
            for tree in self.trees
        ]
        facts = {"errors": self.errors.tolist(), "count": self.count, "zeros": self.zeros}
        return facts | {"bins": self.bins, "trees": trees}


def _tilted(probabilities: Floats, values: Floats) -> Floats:
    """The nearest probabilities under which the values average zero, by exponential tilting.

    Shifting the values would do that too, but would move each hump off its place.
    """
    values = values / (np.abs(values).max() or 1)
    for _ in range(_NEWTON_STEPS):
        means = (probabilities * values).sum(axis=1, keepdims=True)
        variances = (probabilities * (values - means) ** 2).sum(axis=1, keepdims=True)
        steps = (-means / (variances + 1e-12)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        probabilities = probabilities * np.exp(steps * values)
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    return probabilities


class Scorer(Protocol):
    def scores(self, x: Floats) -> Floats: ...

    def section(self, schema: Schema) -> dict[str, Any]: ...


class Partner(NamedTuple):
    """A much smoother tree. Each target's centre moves towards it by its share in `shares`."""

    layers: Scorer
    intercept: Floats
    shares: Floats

    def centres(self, answers: Floats, x: Floats) -> Floats:
        own = self.layers.scores(x) + self.intercept
        return answers + self.shares * (own - answers)

    def section(self, schema: Schema) -> dict[str, Any]:
        facts = {"shares": self.shares.tolist(), "intercept": self.intercept.tolist()}
        return facts | self.layers.section(schema)


class Shape(NamedTuple):
    """A forest for each target. Their errors are measured from the centres, if it has a partner."""

    forests: tuple[ErrorForest, ...]
    partner: Partner | None = None

    def is_centred(self, target: int) -> bool:
        """A centre that has a partner is a better mean than the forest's own, which is noisy."""
        return bool(self.partner and self.partner.shares[target] and not self.forests[target].zeros)

    def section(self, schema: Schema) -> dict[str, Any]:
        entry = {"targets": [forest.section() for forest in self.forests]}
        return entry | {"partner": self.partner.section(schema)} if self.partner else entry
