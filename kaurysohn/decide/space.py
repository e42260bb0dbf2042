"""The settings that may be chosen from. They are rows of numbers, with one for each factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from kaurysohn.columns.dates import date_part
from kaurysohn.columns.schema import Input, match_name
from kaurysohn.decide.factor import Factor, is_span, listed
from kaurysohn.decide.request import Request
from kaurysohn.errors import InputError, listing, quote, shell_word, suggest
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.support.notices import log


@dataclass(frozen=True, eq=False)
class Space:
    factors: tuple[Factor, ...]

    @classmethod
    def of(cls, model: Model) -> "Space":
        """The training ranges and levels. A date is no setting, and stays at its last value."""
        region, columns = model.known_region, {c.name: c for c in model.schema.columns}
        factors: dict[str, Factor] = {}
        for index, item in enumerate(model.schema.inputs):
            knots, usual = model.typical_values(index), float(np.nan_to_num(model.usual_row[index]))
            if item.levels:
                numbers = np.arange(len(item.levels), dtype=float)
                factor = Factor(item.column, numbers, usual, is_listed=True, levels=item.levels)
            elif item.part:
                factor = Factor(item.column, knots[-1:], knots[-1], date=columns[item.column])
            else:
                factor = Factor(item.column, knots, usual, is_whole=bool(region.is_whole[index]))
            factors.setdefault(item.column, factor)
        return cls(tuple(factors.values()))

    @property
    def names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @cached_property
    def free(self) -> list[int]:
        return [place for place, factor in enumerate(self.factors) if factor.is_free]

    @cached_property
    def is_symbolic(self) -> Mask:
        return np.array([bool(factor.levels) for factor in self.factors])

    def place(self, name: str, key: str) -> int:
        if (found := match_name(name, self.names)) is None:
            raise InputError(f"{key}: there is no input {quote(name)}. {suggest(name, self.names)}")
        return self.names.index(found)

    def narrowed(self, request: Request, may_widen: bool) -> "Space":
        factors, ranged = list(self.factors), set()
        for name, given in request.ranges.items():
            ranged.add(place := self.place(name, "range"))
            if (factor := factors[place]).date:
                raise InputError(f"range: {quote(name)} is a date. Give it one value, with --fix.")
            # Two numbers can be the names of two levels.
            if is_span(given) and not (factor.levels and isinstance(given, list)):
                factors[place] = factor.between(list(given), may_widen)
            else:
                factors[place] = factor.listing(listed(given), "range")
        for name, given in request.fix.items():
            if (place := self.place(name, "fix")) in ranged:
                raise InputError(f"{quote(name)} has both a range and a fixed value. Keep one.")
            factors[place] = factors[place].listing([given], "fix")
        return Space(tuple(factors))

    def announce_whole_numbers(self) -> None:
        if whole := [factor for factor in self.factors if factor.is_whole and factor.is_free]:
            first = min(whole, key=lambda factor: factor.high - factor.low)
            step = 10.0 ** min(np.floor(np.log10(first.high - first.low)) - 2, -1)
            example = shell_word(f"{first.name}={first.low:.0f}:{first.high:.0f}:{step:g}")
            log.info(
                f"Kept to whole numbers, as in the rows: {listing(each.name for each in whole)}. "
                f"For finer values, give a step, as in --range {example}."
            )

    def at(self, units: Floats) -> Floats:
        """Valid settings, from places between 0 and 1."""
        return np.column_stack([f.at(u) for f, u in zip(self.factors, units.T, strict=True)])

    def units(self, settings: Floats) -> Floats:
        return np.column_stack([f.units(s) for f, s in zip(self.factors, settings.T, strict=True)])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Evenly spread. `count` is a power of two."""
        return self.at(scipy.stats.qmc.Sobol(len(self.factors), seed=rng).random(count))

    def differences(self, units: Floats, other: Floats) -> Floats:
        """For each factor, from 0 to 1. Two levels are as far apart as the ends of a range."""
        apart = np.nan_to_num(np.abs(units - other), nan=1) * ~(np.isnan(units) & np.isnan(other))
        return np.where(self.is_symbolic, apart > 0, apart)

    def inputs(self, settings: Floats, inputs: Sequence[Input]) -> Floats:
        """As a model takes them. A setting is steady, so each of its lags has its value."""
        columns = dict(zip(self.names, settings.T, strict=True))
        return np.column_stack(
            [date_part(columns[i.column], i.part) if i.part else columns[i.column] for i in inputs]
        )

    def frame(self, settings: Floats) -> pd.DataFrame:
        pairs = zip(self.factors, settings.T, strict=True)
        return pd.DataFrame({factor.name: factor.cells(values) for factor, values in pairs})
