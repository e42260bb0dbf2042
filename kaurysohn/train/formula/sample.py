"""The rows that a search sees, and the ways in which it weighs their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kaurysohn.support.arrays import Floats, Ints

# Stands for the logarithm of 0. Any usual power of it is still 0, or else overflows.
_LOG_OF_ZERO = -700.0


@dataclass(frozen=True, eq=False)
class Sample:
    """A formula's value, times `gains`, should equal `y`.

    `logs` [inputs, rows] are those of the inputs' sizes, less their `centres`. `negatives` has a
    bit for each input that is negative in the row. With a `softness`, both sides are compared as
    asinh(value / softness), so errors are relative wherever values are larger than that.
    Errors that are not noise are alike in many rows, which then count as only `most_evidence`.
    """

    logs: Floats
    centres: Floats
    negatives: Ints
    gains: Floats
    y: Floats
    weights: Floats
    softness: float = 0.0
    most_evidence: int | None = None

    @classmethod
    def of(cls, x: Floats, y: Floats, weights: Floats) -> "Sample":
        centres = np.log(np.where(x, np.abs(x), 1)).sum(axis=0) / np.count_nonzero(x, 0).clip(1)
        logs, negatives = cls.logs_and_negatives(x / np.exp(centres))
        unit = np.median(np.abs(y[y != 0])) if y.any() else 1.0
        return cls(logs, centres, negatives, np.full(len(y), unit), y, weights)

    @staticmethod
    def logs_and_negatives(x: Floats) -> tuple[Floats, Ints]:
        logs = np.log(np.abs(x), np.full(x.shape, _LOG_OF_ZERO), where=x != 0)
        return np.ascontiguousarray(logs.T), (x < 0) @ (1 << np.arange(x.shape[1]))

    def __len__(self) -> int:
        return len(self.y)

    @property
    def evidence(self) -> int:
        return min(len(self), self.most_evidence or len(self))

    @property
    def inputs(self) -> int:
        return len(self.logs)

    @cached_property
    def signed(self) -> int:
        """A bit for each input that is ever negative."""
        return int(np.bitwise_or.reduce(self.negatives))

    def take(self, rows: Ints) -> "Sample":
        by_row = {
            name: getattr(self, name)[rows] for name in ("negatives", "gains", "y", "weights")
        }
        return replace(self, logs=np.ascontiguousarray(self.logs[:, rows]), **by_row)

    def relative(self, quantile: float = 0.0) -> "Sample":
        """Errors are relative, except where the target is smaller than this quantile of it."""
        sizes = np.abs(self.y[self.y != 0])
        return replace(
            self, softness=float(np.quantile(sizes, quantile)) / 3 if len(sizes) else 0.0
        )

    @cached_property
    def goals(self) -> Floats:
        return np.arcsinh(self.y / self.softness) if self.softness else self.y

    @cached_property
    def _spread(self) -> float:
        """The error of a constant. It is never so small that rounding could outweigh it."""
        shares, unit = self.weights / self.weights.sum(), np.abs(self.goals).max() or 1.0
        goals = self.goals / unit
        variance = shares @ (goals - shares @ goals) ** 2 + 1e-6 * (shares @ goals**2)
        return float(np.sqrt(variance) * unit) or 1.0

    @cached_property
    def arrays(self) -> tuple[Any, ...]:
        """For the kernels, with weights under which a constant has a loss of 1."""
        weights = np.sqrt(self.weights / self.weights.sum()) / self._spread
        return self.logs, self.negatives, self.gains, self.goals, weights, self.softness

    @cached_property
    def nats(self) -> float:
        """What the targets take under a constant. With it, ways of weighing can be compared."""
        slopes = np.log(np.hypot(self.softness, self.y)).sum() if self.softness else 0.0
        return float(len(self) * np.log(self._spread) + slopes)

    def parity(self, powers: Sequence[float]) -> int:
        """The odd bits that suit these powers."""
        if not self.signed:
            return 0
        return self.signed & sum([(round(power) & 1) << j for j, power in enumerate(powers)])

    def signs(self, odd: Any) -> Floats:
        """[..., rows], for the odd bits of one term or of many."""
        return np.asarray(
            1 - 2.0 * (np.bitwise_count(np.asarray(odd)[..., None] & self.negatives) & 1)
        )


def odd_bits(powers: Floats) -> Ints:
    return np.asarray((powers % 2 == 1) @ (1 << np.arange(powers.shape[-1])))
