"""One piecewise-linear function, on its own nodes."""

from dataclasses import dataclass

import numpy as np

from kaurysohn.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Function:
    """A symbolic input's `nodes` are its levels' numbers.

    Where levels are merged, `groups` gives each one's place in `values`. A `blank` of None is not
    stored: a blank then gets 0, which is the function's mean over the training rows.
    """

    nodes: Floats
    values: Floats
    groups: Ints | None = None
    blank: float | None = None

    @property
    def nodal_values(self) -> Floats:
        return self.values if self.groups is None else self.values[self.groups]

    @property
    def slopes(self) -> Floats:
        """Of each segment, for a numeric input."""
        return np.diff(self.values) / np.diff(self.nodes)

    def at(self, x: Floats) -> Floats:
        return np.where(np.isnan(x), self.blank or 0.0, np.interp(x, self.nodes, self.nodal_values))
