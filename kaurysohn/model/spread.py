"""How each input was spread over the training rows. A model keeps this, and no row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaurysohn.support.arrays import Floats

_QUANTILES = (np.arange(50) + 0.5) / 50
# As a share of the range. A curve is seldom far off across a narrower one.
_LEAST_GAP = 0.1


@dataclass(frozen=True, eq=False)
class Spread:
    """Typical values (quantiles or level numbers) and their shares. The rest is blank.

    `gaps` are the ends of any wide stretches of its range in which no row lay. `ends` are those
    of the range itself, and are kept only where a model's nodes do not tell them.
    """

    values: Floats
    shares: Floats
    gaps: tuple[tuple[float, float], ...] = ()
    ends: tuple[float, ...] = ()

    @classmethod
    def of(cls, column: Floats, symbolic: bool) -> "Spread":
        return cls.of_ascending(np.sort(column[~np.isnan(column)]), len(column), symbolic)

    @classmethod
    def of_ascending(cls, known: Floats, rows: int, symbolic: bool) -> "Spread":
        if symbolic or not len(known):
            counts = np.bincount(known.astype(np.int64))
            return cls(np.flatnonzero(counts).astype(float), counts[counts > 0] / rows)
        quantiles = known[(_QUANTILES * len(known)).astype(np.int64)]
        values, counts = np.unique(quantiles, return_counts=True)
        return cls(values, counts / len(quantiles) * (len(known) / rows), _gaps(known))

    def usual(self, symbolic: bool) -> float:
        """The commonest level, or the median. It is a blank if there were only blanks."""
        if not len(self.values):
            return np.nan
        middle = np.cumsum(self.shares).searchsorted(self.shares.sum() / 2)
        return float(self.values[self.shares.argmax() if symbolic else middle])

    def at_ranks(self, ranks: Floats) -> Floats:
        """Its quantiles at ranks from 0 to 1. The highest ranks are the blanks'."""
        places = np.searchsorted(np.cumsum(self.shares), ranks)
        return np.asarray(np.append(self.values, np.nan)[places])

    @property
    def blank_share(self) -> float:
        return max(0.0, round(1 - float(self.shares.sum()), 9))

    @property
    def with_blank(self) -> tuple[Floats, Floats]:
        """The values and their shares, followed by NaN and the share of blanks."""
        return np.append(self.values, np.nan), np.append(self.shares, self.blank_share)


def _gaps(known: Floats) -> tuple[tuple[float, float], ...]:
    """Of n values that are spread at random, two neighbours lie about log(n) / n apart at most."""
    steps = np.diff(known)
    distinct = 1 + np.count_nonzero(steps)
    least = max(_LEAST_GAP, 2 * np.log(distinct) / distinct) * (known[-1] - known[0])
    wide = np.flatnonzero((steps > least) & (distinct > 2))
    return tuple((float(known[place]), float(known[place + 1])) for place in wide)


def draw_rows(spreads: Sequence[Spread], count: int, rng: np.random.Generator) -> Floats:
    """Made-up rows in which each input has its spread and is independent of the others."""
    ranks = (np.arange(count) + 0.5) / count
    return np.column_stack([rng.permutation(spread.at_ranks(ranks)) for spread in spreads])
