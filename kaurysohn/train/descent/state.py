"""The arrays that the descent kernels of both engines work on."""

from dataclasses import dataclass, field

import numpy as np

from kaurysohn.support.arrays import Floats, Indices, Ints


@dataclass
class State:
    """One fit in progress. With no outer layer, it is a bank of single operators.

    node       [records, inputs]: the row of `first` at the left end of each input's segment
    offset     [records, inputs]: how far along the segment the input lies (psi)
    norm       [records]: the squared length of the record's row of the system (chi)
    goals      [records, outputs]
    first      [all nodes + 1, widths[0]]
    widths     operators in each layer, from the first to the root
    outer      [outer layers, widest, nodes, widest]: input, node, operator
    low, high  [outer layers, widest]: the domain of each outer input
    streak     [1]: the records in a row whose error was below the tolerance
    """

    node: Indices
    offset: Floats
    norm: Floats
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
        """From positions on axes that begin at `starts`. `below` are the widths under the root."""
        widths = np.array([*below, goals.shape[1]])
        domains = (len(below), max(below, default=0))
        outer = np.zeros((*domains, nodes, max(widths[1:], default=0)))
        first = np.zeros((starts[-1] + 1, widths[0]))
        low, high = np.zeros(domains), np.ones(domains)
        segment = positions.astype(np.uint32)
        offset = positions - segment
        norm = len(starts) - 1 - 2 * np.einsum("ij,ij->i", offset, 1 - offset)
        segment += starts[:-1].astype(np.uint32)
        return cls(segment, offset, norm, goals, first, widths, outer, low, high, len(goals))

    @property
    def converged(self) -> bool:
        return bool(self.streak[0] >= self.patience)
