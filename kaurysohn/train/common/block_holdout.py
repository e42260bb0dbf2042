"""Which rows of a long table are held out. Any worker can tell that from a record alone."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kaurysohn.columns.dates import is_clock
from kaurysohn.data.long.records import Layout, units_of
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.pools.pool import Records
from kaurysohn.support.seeds import uniform_for
from kaurysohn.train.common import constants


@dataclass(frozen=True, eq=False)
class BlockHoldOut:
    """A row is held out if its unit's random number is below `bar`. That holds for a `share`.

    As in `holdout`, groups and stretches of time stay together. Stretches lie between `edges`, of
    the input `date` or else of the records' times. `groups` counts those of a sample.
    """

    layout: Layout
    salt: int
    bar: float = 0.0
    share: float = 0.0
    groups: int | None = None
    date: int | None = None
    edges: Floats | None = None

    @classmethod
    def of(cls, sample: Records, layout: Layout, rows: int, salt: int) -> Self:
        groups = len(np.unique(units_of(sample))) if layout.units == "groups" else None
        rule = cls(layout, salt, groups=groups)
        if not rule.in_blocks:
            rule = rule._in_stretches(sample)
        draws = uniform_for(rule.units(sample), salt)
        distinct = np.unique(draws)
        share = min(1 / constants.FOLDS, constants.LONG_SAMPLE_ROWS / rows)
        if rule.in_blocks:
            share = max(share, min(1 / 4, constants.HELD_UNITS / len(distinct)))
        bar = float(distinct[max(1, round(share * len(distinct)))])
        return replace(rule, bar=bar, share=float(np.mean(draws < bar)))

    def _in_stretches(self, sample: Records) -> Self:
        inputs = enumerate(self.layout.schema.inputs)
        has_lags = self.layout.schema.longest_lag
        dates: list[int | None] = [index for index, item in inputs if item.part == "time"]
        for date in [None] if "times" in self.layout.extras else dates:
            days = replace(self, date=date)._days(sample)
            distinct = np.unique(days[~np.isnan(days)])
            if len(distinct) >= 2 * constants.FOLDS and (date is None or not is_clock(days)):
                count = constants.LAG_STRETCHES if has_lags else constants.DATE_STRETCHES
                edges = distinct[np.unique(np.arange(1, count) * len(distinct) // count)]
                return replace(self, date=date, edges=edges)
        return self

    def _days(self, records: Records) -> Floats:
        return records["times"] if self.date is None else self.layout.numbers(records, self.date)

    @property
    def in_blocks(self) -> bool:
        return (self.groups or 0) > 1 or self.edges is not None

    def units(self, records: Records) -> Ints:
        if self.edges is None:
            return records["place"] if self.groups == 1 else units_of(records)
        stretches = self.edges.searchsorted(days := self._days(records), "right")
        return np.where(np.isnan(days), records["place"] % len(self.edges), stretches)

    def mask(self, records: Records) -> Mask:
        return uniform_for(self.units(records), self.salt) < self.bar
