"""Where the training rows lay, without the rows: ranges, constant sums and a few ellipsoids.

The rows are halved a few times, as in a k-d tree, and each part keeps its mean and covariance. A
setting's distance is the Mahalanobis distance to the nearest part. So a setting counts as far if
it breaks a correlation or lies in an empty corner, though each of its inputs is within its range.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Schema
from kaurysohn.model.section import Entry, Number, Numbers, input_number, require
from kaurysohn.model.sums import ConstantSum, constant_sums
from kaurysohn.support.arrays import Floats, Mask

_MOST_ROWS = 2000
_MOST_SUMMED_INPUTS = 100
# The covariances hold at most so many numbers, which also limits the inputs that they cover.
_MOST_NUMBERS = 2500
_MOST_HALVINGS = 3
_ROWS_PER_INPUT = 6
# Every ellipsoid is at least this thick, as a share of each range.
_THICKNESS = 0.03
# Rows seldom fill the corners of their region, so it reaches this many times as far as any row.
_MARGIN = 1.25
_DECIMALS = 5
Share = Annotated[float, Field(ge=-1, le=1)]


class SumEntry(Entry):
    weights: dict[str, Number] = Field(min_length=2)
    total: Number
    slack: Number = Field(ge=0)


class EllipsoidEntry(Entry):
    centre: list[Share]
    covariance: list[list[Share]]


class RegionEntry(Entry):
    lows: Numbers
    highs: Numbers
    whole: list[str]
    sums: list[SumEntry] = Field(max_length=_MOST_SUMMED_INPUTS)
    covered: list[str]
    ellipsoids: list[EllipsoidEntry] = Field(max_length=2**_MOST_HALVINGS)
    reach: Number = Field(ge=0)


@dataclass(frozen=True, eq=False)
class Region:
    """The first three have a value for each input.

    `centres` and `covariances` are the ellipsoids' over the `covered` inputs, each of which is
    scaled to run from 0 to 1. A setting is far if its distance is over the `reach`.
    """

    lows: Floats
    highs: Floats
    is_whole: Mask
    sums: tuple[ConstantSum, ...] = ()
    covered: tuple[int, ...] = ()
    centres: tuple[Floats, ...] = ()
    covariances: tuple[Floats, ...] = ()
    reach: float = 0.0

    @classmethod
    def of(cls, schema: Schema, x: Floats, sample: Floats) -> "Region":
        """The ranges are those of `x`, and all else is told from a `sample` of its rows."""
        lows, highs = np.nan_to_num([np.fmin.reduce(x), np.fmax.reduce(x)])
        is_number = np.array([not (item.levels or item.part) for item in schema.inputs])
        is_whole = is_number & ~(sample % 1 > 0).any(axis=0) & (lows % 1 == 0) & (highs % 1 == 0)
        varying = np.flatnonzero(is_number & (highs > lows)).tolist()
        sample = sample[:: 1 + len(sample) // _MOST_ROWS]
        summed = [index for index in varying if not schema.inputs[index].lag]
        sums = constant_sums(sample, summed) if 1 < len(summed) <= _MOST_SUMMED_INPUTS else ()
        region = cls(lows, highs, is_whole, sums)
        if not 0 < len(varying) ** 2 <= _MOST_NUMBERS:
            return region
        return replace(region, covered=tuple(varying))._around(sample)

    def _around(self, sample: Floats) -> "Region":
        units, inputs = self._units(sample), len(self.covered)
        is_blank = np.isnan(units)
        means = np.nansum(units, axis=0) / (~is_blank).sum(axis=0).clip(1)
        parts = [units := np.where(is_blank, means, units)]
        for _ in range(_MOST_HALVINGS):
            is_short = len(parts[-1]) < 2 * _ROWS_PER_INPUT * (inputs + 1)
            if is_short or 2 * len(parts) * inputs**2 > _MOST_NUMBERS:
                break
            parts = [half for part in parts for half in _halves(part)]
        centres = tuple(part.mean(axis=0).round(_DECIMALS) for part in parts)
        covariances = tuple(
            np.atleast_2d(np.cov(part.T, bias=True)).round(_DECIMALS) for part in parts
        )
        region = replace(self, centres=centres, covariances=covariances)
        return replace(region, reach=round(_MARGIN * float(region._distances(units).max()), 2))

    def _units(self, x: Floats) -> Floats:
        lows, highs = self.lows[[*self.covered]], self.highs[[*self.covered]]
        return np.asarray((x[:, self.covered] - lows) / (highs - lows))

    @cached_property
    def precisions(self) -> list[Floats]:
        thickness = _THICKNESS**2 * np.eye(len(self.covered))
        return [np.linalg.pinv(covariance + thickness) for covariance in self.covariances]

    def _distances(self, units: Floats) -> Floats:
        squares = []
        for centre, precision in zip(self.centres, self.precisions, strict=True):
            offsets = np.nan_to_num(units - centre)
            squares.append(np.einsum("ij,ij->i", offsets @ precision, offsets))
        return np.asarray(np.sqrt(np.abs(squares).min(axis=0)))

    def is_far(self, x: Floats) -> Mask:
        if not self.centres:
            return np.zeros(len(x), dtype=bool)
        return self._distances(self._units(x)) > self.reach

    @property
    def correlations(self) -> Floats:
        """Between the `covered` inputs, over all rows."""
        offsets = self.centres - np.mean(self.centres, axis=0)
        covariance = np.mean(self.covariances, axis=0) + offsets.T @ offsets / len(offsets)
        deviations = np.sqrt(covariance.diagonal().clip(10.0**-_DECIMALS))
        return np.asarray(covariance / np.outer(deviations, deviations)).clip(-1, 1)

    def section(self, schema: Schema) -> dict[str, Any]:
        names = schema.input_names
        sums = [
            {
                "weights": dict(zip((names[i] for i in inputs), weights, strict=True)),
                "total": total,
                "slack": slack,
            }
            for inputs, weights, total, slack in self.sums
        ]
        ellipsoids = [
            {"centre": centre.tolist(), "covariance": covariance.tolist()}
            for centre, covariance in zip(self.centres, self.covariances, strict=True)
        ]
        return {
            "lows": self.lows.tolist(),
            "highs": self.highs.tolist(),
            "whole": [names[index] for index in np.flatnonzero(self.is_whole)],
            "sums": sums,
            "covered": [names[index] for index in self.covered],
            "ellipsoids": ellipsoids,
            "reach": self.reach,
        }

    @classmethod
    def from_section(cls, entry: RegionEntry, schema: Schema) -> "Region":
        def numbers(names: Any) -> tuple[int, ...]:
            found = tuple(input_number(name, schema, "region") for name in names)
            are_numeric = not any(schema.inputs[index].levels for index in found)
            require(are_numeric, "region", "names a symbolic input where it needs a numeric one")
            return found

        lows, highs, count = np.array(entry.lows), np.array(entry.highs), len(schema.inputs)
        require(len(lows) == len(highs) == count, "region", "needs a low and a high for each input")
        covered = numbers(entry.covered)
        are_ranges = (lows <= highs).all() and (lows < highs)[[*covered]].all()
        require(are_ranges, "region", "each low must lie below its high")
        for each in entry.ellipsoids:
            sizes = {len(each.centre), len(each.covariance), *map(len, each.covariance)}
            require(sizes == {len(covered)}, "region.ellipsoids", "do not match the covered inputs")
        sums = tuple(
            ConstantSum(numbers(each.weights), (*each.weights.values(),), each.total, each.slack)
            for each in entry.sums
        )
        centres = tuple(np.array(each.centre) for each in entry.ellipsoids)
        covariances = tuple(np.array(each.covariance) for each in entry.ellipsoids)
        is_whole = np.isin(np.arange(count), numbers(entry.whole))
        return cls(lows, highs, is_whole, sums, covered, centres, covariances, entry.reach)


def _halves(rows: Floats) -> list[Floats]:
    """At the median of the input that varies most."""
    order = np.argsort(rows[:, rows.var(axis=0).argmax()], kind="stable")
    return np.array_split(rows[order], 2)
