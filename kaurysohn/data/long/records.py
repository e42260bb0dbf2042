"""Rows as records: NumPy structs of a fixed size, in which a long table is kept."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Schema
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.pools.pool import Records
from kaurysohn.support.seeds import uniform_for

_FORMATS = {"codes": "<u2", "singles": "<f4", "doubles": "<f8"}
_BLANK_CODE = 2**16 - 1
# A number is kept in single precision if that moves it by less than this share of its spread.
_ROUNDING = 4e-6
_PER_ROW = ("weights", "exposure", "sigma", "times")
Units = Literal["rows", "copies", "groups"]


@dataclass(frozen=True)
class Layout:
    """`widths` names each input's format, and `extras` the other columns that the rows have.

    Every record has its `place` in the table. Rows of one *unit* are held out together: `units`
    tells whether those are single rows, equal rows or groups.
    """

    schema: Schema
    widths: tuple[str, ...]
    extras: tuple[str, ...]
    units: Units

    @classmethod
    def for_sample(cls, sample: Dataset, units: Units, is_exact: bool = False) -> Self:
        widths = (
            "codes"
            if item.levels
            else "doubles"
            if is_exact or _needs_double(column)
            else "singles"
            for item, column in zip(sample.schema.inputs, sample.x.T, strict=True)
        )
        extras = (name for name in _PER_ROW if getattr(sample, name) is not None)
        return cls(sample.schema, tuple(widths), tuple(extras), units)

    @cached_property
    def _inputs(self) -> dict[str, Ints]:
        return {name: np.flatnonzero(np.array(self.widths) == name) for name in _FORMATS}

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        fields: list[Any] = [("place", "<i8"), *[("unit", "<i8")] * (self.units != "rows")]
        fields += [("y", "<f8", (len(self.schema.targets),)), *((n, "<f8") for n in self.extras)]
        return np.dtype(
            fields + [(n, _FORMATS[n], (len(j),)) for n, j in self._inputs.items() if len(j)]
        )

    def records(self, data: Dataset) -> Records:
        """The dataset's `groups` are the units."""
        records = np.empty(len(data), self.dtype)
        records["place"], records["y"] = data.table_rows, data.y
        for name in self.extras:
            records[name] = getattr(data, name)
        if self.units != "rows":
            records["unit"] = data.groups
        for name, inputs in self._inputs.items():
            if len(inputs):
                values = data.x[:, inputs]
                # A number beyond single precision becomes infinite, and so still lies beyond all.
                with np.errstate(over="ignore"):
                    records[name] = np.fmin(values, _BLANK_CODE) if name == "codes" else values
        return records

    def x(self, records: Records) -> Floats:
        """[rows, inputs], with each row contiguous."""
        if len(set(self.widths)) == 1 and self.widths[0] != "codes":
            return records[self.widths[0]].astype(float)
        x = np.empty((len(records), len(self.widths)))
        for name, inputs in self._inputs.items():
            if len(inputs):
                values = records[name]
                x[:, inputs] = (
                    np.where(values == _BLANK_CODE, np.nan, values) if name == "codes" else values
                )
        return x

    def numbers(self, records: Records, index: int) -> Floats:
        """Those of one numeric input."""
        width = self.widths[index]
        return records[width][:, self.widths[:index].count(width)]

    def dataset(self, records: Records, with_inputs: bool = True) -> Dataset:
        x = self.x(records) if with_inputs else np.empty((len(records), 0))
        extras: dict[str, Any] = {name: records[name].copy() for name in self.extras}
        groups = records["unit"].copy() if self.units == "groups" else None
        places, y = records["place"].copy(), records["y"].copy()
        return Dataset(self.schema, x, y, np.arange(len(y)), groups=groups, places=places, **extras)


def _needs_double(column: Floats) -> bool:
    """As a date does, whose values lie close together and far from zero."""
    if not len(known := column[np.isfinite(column)]):
        return True
    with np.errstate(over="ignore"):
        moved = np.abs(known.astype(np.float32) - known)
    spread = np.ptp(np.quantile(known, [0.25, 0.75])) or known.std()
    return bool(
        np.quantile(np.minimum(moved, 1e300), 0.9) > _ROUNDING * spread or np.isinf(moved).any()
    )


def units_of(records: Records) -> NDArray[np.int64]:
    return records["unit" if "unit" in (records.dtype.names or ()) else "place"]


@dataclass(frozen=True)
class Selection:
    """The rows whose rank is from `low` up to `high` or, unless `inside`, all the others.

    With a `salt`, a rank is a random number of the row's unit. Without one, it is the row's time,
    or else its place. By default every row is selected.
    """

    salt: int | None = None
    low: float = -np.inf
    high: float = np.inf
    inside: bool = True

    def ranks(self, records: Records) -> Floats:
        if self.salt is not None:
            return uniform_for(units_of(records), self.salt)
        return records["times" if "times" in (records.dtype.names or ()) else "place"]

    def mask(self, records: Records) -> Mask:
        ranks = self.ranks(records)
        return np.asarray(((ranks >= self.low) & (ranks < self.high)) == self.inside)

    def of(self, records: Records) -> Records:
        return records if self == Selection() else records.compress(self.mask(records))
