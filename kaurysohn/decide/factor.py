"""One column that can be set, and the values that it may take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import refuse_strays
from kaurysohn.columns.levels import match_levels
from kaurysohn.columns.notation import Notation, as_text
from kaurysohn.columns.schema import Column
from kaurysohn.errors import InputError, quote, shell_word, suggest
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Factor:
    """`knots` rise from its least value to its greatest. If it `is_listed`, it takes no others.

    A level's value is its number in `levels`, and that of a `date` is in days.
    """

    name: str
    knots: Floats
    usual: float
    is_listed: bool = False
    is_whole: bool = False
    levels: tuple[str, ...] | None = None
    date: Column | None = None

    @property
    def low(self) -> float:
        return float(self.knots[0])

    @property
    def high(self) -> float:
        return float(self.knots[-1])

    @property
    def is_free(self) -> bool:
        return len(self.knots) > 1

    @property
    def is_discrete(self) -> bool:
        return self.is_listed or self.is_whole

    @cached_property
    def _places(self) -> Floats:
        """Half by value and half by rank, so that an input which spans decades is resolved."""
        if self.is_listed or not self.is_free:
            return (np.arange(len(self.knots)) + 0.5) / len(self.knots)
        by_value = (self.knots - self.low) / (self.high - self.low)
        places = (by_value + np.linspace(0, 1, len(self.knots))) / 2
        # The first and the last whole number need as much room as the others.
        margin = 0.5 / (self.high - self.low + 1) if self.is_whole else 0
        return margin + places * (1 - 2 * margin)

    def at(self, units: Floats) -> Floats:
        """The valid values at places from 0 to 1."""
        if self.is_listed:
            return self.knots[(units * len(self.knots)).astype(int).clip(0, len(self.knots) - 1)]
        return self.nearest(np.interp(units, self._places, self.knots))

    def units(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, self.knots, self._places))

    def nearest(self, values: Floats) -> Floats:
        if self.is_listed:
            return self.knots[np.searchsorted((self.knots[1:] + self.knots[:-1]) / 2, values)]
        return np.asarray(
            (values.round() if self.is_whole else values).clip(self.low, self.high) + 0.0
        )

    def allows(self, values: Floats) -> Mask:
        return np.isclose(self.nearest(values), values, rtol=1e-12, atol=0)

    def cells(self, values: Floats) -> Any:
        """As a table holds them."""
        if self.levels:
            return np.array(self.levels, dtype=object)[values.astype(int)]
        if self.date:
            return pd.to_datetime((values * 86_400).round(), unit="s")
        are_whole = not (self.knots % 1).any() and max(-self.low, self.high) < 2**53
        return (
            values.astype(np.int64) if self.is_whole or (self.is_listed and are_whole) else values
        )

    def listing(self, given: list[Any], key: str) -> "Factor":
        """With only these values."""
        if not given:
            raise InputError(f"{key}: {quote(self.name)} has no value to take. Give at least one.")
        knots = np.unique(self._read(given, key))
        return replace(self, knots=knots, is_listed=True, is_whole=False)

    def between(self, ends: list[Any], may_widen: bool) -> "Factor":
        """An end that is None stays as it is."""
        if self.levels:
            example = shell_word(f"{self.name}={','.join(self.levels[:2])}")
            raise InputError(
                f"range: {quote(self.name)} has levels, which have no order. List those that it "
                f"may take, as in --range {example}."
            )
        low, high = (
            own if end is None else float(self._read([end], "range")[0])
            for end, own in zip(ends, (self.low, self.high), strict=True)
        )
        stated = f"range: {quote(self.name)} from {low:g} to {high:g}"
        if None not in ends and low > high:
            raise InputError(f"{stated} is empty. Give the lower end first.")
        if not may_widen:
            low, high = max(low, self.low), min(high, self.high)
        if not low <= high:
            raise InputError(
                f"{stated} lies outside what is known, which is from {self.low:g} to "
                f"{self.high:g}. Give a range that overlaps this."
            )
        if self.is_whole and (low := math.ceil(low)) > (high := math.floor(high)):
            raise InputError(
                f"{stated} holds no whole number, and this input had only such. For other "
                "values, list them or give a step, as in --range COL=LOW:HIGH:STEP."
            )
        inner = self.knots[(self.knots > low) & (self.knots < high) & (not may_widen)]
        return replace(self, knots=np.unique([float(low), high, *inner]))

    def _read(self, given: list[Any], key: str) -> Floats:
        if self.levels:
            numbers = np.array(match_levels(list(map(as_text, given)), self.levels))
            for text in np.array(list(map(as_text, given)))[np.isnan(numbers)].tolist():
                raise InputError(
                    f"{key}: {quote(self.name)} has no level {quote(text)}. "
                    + suggest(text, self.levels)
                )
            return numbers
        if self.date:
            column, notation = pd.Series(list(map(str, given)), name=self.name), Notation(key)
            values = refuse_strays(notation.days(column, self.date), column, notation, "a date")
        else:
            values = np.array(list(map(as_number, given)))
        for place in np.flatnonzero(~(np.abs(values) <= limits.MAGNITUDE)):
            raise InputError(
                f"{key}: {quote(self.name)} needs a finite number, and not {quote(given[place])}. "
                "Write decimals with a point."
            )
        return values


def as_number(given: Any) -> float:
    """NaN if it is none."""
    try:
        return float(given)
    except (TypeError, ValueError):
        return math.nan


def is_span(given: Any) -> bool:
    """Whether a range is given by its two ends, and not as a list of values."""
    is_pair = isinstance(given, tuple | list | np.ndarray | pd.Series) and len(given) == 2
    return is_pair and not any(isinstance(end, str | bool | np.bool_) for end in given)


def listed(given: Any) -> list[Any]:
    is_one = isinstance(given, str) or not hasattr(given, "__iter__")
    return [given] if is_one else list(given)
