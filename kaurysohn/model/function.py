"""One piecewise-linear function, on its own nodes."""

from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.pickling import FillsDefaults


@dataclass(frozen=True, eq=False)
class Function(FillsDefaults):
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

    def at(self, x: Floats) -> Floats:
        return np.where(np.isnan(x), self.blank or 0.0, np.interp(x, self.nodes, self.nodal_values))

    def with_values(self, values: Floats) -> "Function":
        """From one value for each node and then, in a first layer, the value for a blank."""
        own, rest = np.split(np.array(values, dtype=float), [len(self.nodes)])
        blank = float(rest[0]) if len(rest) and (rest[0] or self.blank is not None) else None
        if self.groups is None:
            return replace(self, values=own, blank=blank)
        return Function(self.nodes, *np.unique(own, return_inverse=True), blank)
