"""A Gaussian process for each target: a tree with one addend for each training row.

An addend's inner functions are parabolas around its row, and its outer function is the kernel. The
addends are large and cancel, so they are worked out exactly, and not from tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.model.kriging import entries
from kaurysohn.model.kriging.process import Process, Sites
from kaurysohn.model.parts.part import Attribution, Operations, Part, Value
from kaurysohn.model.section import Entry, require
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats

# So many over its training range show the shape of an input's effect.
_NODES = 40


class KrigingEntry(Entry):
    sites: entries.SitesEntry
    processes: list[entries.ProcessEntry]


@dataclass(frozen=True, eq=False)
class Kriging(Part):
    processes: tuple[Process, ...]

    kind = "kriging"
    Section = KrigingEntry

    @property
    def sites(self) -> Sites:
        return self.processes[0].sites

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return np.column_stack([process.means(x) for process in self.processes])

    def slopes(self, x: Floats) -> Floats:
        return np.stack([process.slopes(x) for process in self.processes], axis=1)

    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution:
        pairs = zip(spreads, self.sites.scaling.level_counts, strict=True)
        usual = np.array([spread.usual(bool(levels)) for spread, levels in pairs])
        return Attribution(self.scores(usual[None])[0], partial(self._shares, usual))

    def _shares(self, usual: Floats, x: Floats) -> Floats:
        """Shapley values from the `usual` row, by one order of the inputs and its reverse.

        They add up exactly, and are Shapley's own where inputs act together only in pairs.
        """
        shares = np.zeros((len(x), len(self.processes), x.shape[1]))
        for order in (range(x.shape[1]), reversed(range(x.shape[1]))):
            rows, before = np.tile(usual, (len(x), 1)), self.scores(usual[None])
            for index in order:
                rows[:, index] = x[:, index]
                after = self.scores(rows)
                shares[:, :, index] += (after - before) / 2
                before = after
        return shares

    @property
    def parameter_count(self) -> int:
        """The rows, and for each target their weights, three for each input, and nine more."""
        count, inputs = self.sites.x.shape
        return count * inputs + len(self.processes) * (count + 3 * inputs + 9)

    def reads(self, index: int) -> bool:
        return True

    def nodes(self, index: int) -> Floats:
        scaling = self.sites.scaling
        low, span = scaling.lows[index], scaling.spans[index]
        return np.linspace(low, low + span, _NODES if span else 1)

    def section(self, schema: Schema) -> dict[str, Any]:
        processes = list(map(entries.process_section, self.processes))
        return {"sites": entries.sites_section(self.sites), "processes": processes}

    @classmethod
    def from_section(cls, section: KrigingEntry, schema: Schema) -> Self:
        is_fitting = len(section.processes) == len(schema.targets) and not schema.classifies
        require(is_fitting, "processes", "needs one for each target, without classes")
        sites, numbered = entries.sites_of(section.sites, schema), enumerate(section.processes)
        return cls(tuple(entries.process_of(e, sites, f"processes.{n}") for n, e in numbered))

    def written(self, operations: Operations[Value]) -> Value:
        return operations.krige(self.processes)
