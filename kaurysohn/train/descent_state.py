"""The arrays that the descent kernels of both engines work on."""

from dataclasses import dataclass, field

import numpy as np

from kaurysohn.arrays import Floats, Ints


@dataclass
class State:
    """One fit in progress. With no outer layer, it is a bank of single operators.

    positions  [records, inputs]: segment plus offset
    starts     [inputs + 1]: each input's first row in `first`
    goals      [records, outputs]
    first      [all nodes + 1, widths[0]]
    widths     operators in each layer, from the first to the root
    outer      [outer layers, widest, nodes, widest]: input, node, operator
    low, high  [outer layers, widest]: the domain of each outer input
    streak     [1]: the records in a row whose error was below the tolerance
    """

    positions: Floats
    starts: Ints
    goals: Floats
    first: Floats
    widths: Ints
    outer: Floats
    low: Floats
    high: Floats
    patience: int
    streak: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    @classmethod
    def zeros(
        cls, positions: Floats, starts: Ints, goals: Floats, below: list[int], nodes: int = 2
    ) -> "State":
        """`below` is the width of each layer under the root."""
        widths = np.array([*below, goals.shape[1]])
        domains = (len(below), max(below, default=0))
        outer = np.zeros((*domains, nodes, max(widths[1:], default=0)))
        first = np.zeros((starts[-1] + 1, widths[0]))
        low, high = np.zeros(domains), np.ones(domains)
        return cls(positions, starts, goals, first, widths, outer, low, high, len(goals))

    @property
    def converged(self) -> bool:
        return bool(self.streak[0] >= self.patience)
