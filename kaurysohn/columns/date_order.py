"""In which order a column's dates have their day, their month and a year of two digits."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaurysohn.columns.stamps import ORDERS, short_first_fields
from kaurysohn.support.arrays import Floats, Ints

# One order is preferred if it is this many times as even as the others, or its span as short.
_CLEAR_RATIO = 3
# Months differ in length, so stamps this uneven count as even.
_EVEN = 0.05
_FORWARD_SHARE = 0.9
_LEAST_DAYS = 5
# So many of the dates may be garbled, and fit an order only by chance.
_GARBLED_SHARE = 0.04


class OrderEvidence(NamedTuple):
    """The `possible` orders, and the `likeliest`, which is None if nothing speaks for one.

    `example` is a date that reads differently in them, if any does. A `rival` is an order that the
    user should hear of. The likeliest `runs_evenly` if that is what speaks for it.
    """

    possible: tuple[str, ...]
    example: str
    has_short_years: bool
    likeliest: str | None = None
    rival: str | None = None
    runs_evenly: bool = False

    @property
    def is_open(self) -> bool:
        return self.likeliest is None and self.rival is not None


def order_evidence(cells: Iterable[str]) -> OrderEvidence | None:
    """From distinct cells in the order of their rows. None if no date needs an order."""
    matches = {cell: match for cell in cells if (match := short_first_fields(cell))}
    if not matches:
        return None
    fields = np.array([match.group(1, 3, 4) for match in matches.values()], dtype=np.int64)
    days = _possible_days(fields, has_dots=any(match[2] == "." for match in matches.values()))
    is_valid = ~np.isnan(list(days.values())).any(axis=0)
    differs = is_valid & (fields[:, 0] != fields[:, 1])
    found = OrderEvidence(tuple(days), list(matches)[differs.argmax()], fields[:, 2].max() < 100)
    if len(days) == 1 or not is_valid.any():
        return found._replace(likeliest=found.possible[0])
    days = {order: reading[is_valid] for order, reading in days.items()}
    year_last = [order for order in days if order != "ymd"]
    evenest = _evenest(days)
    # A year takes few values, so in a wrong order the dates are spread over decades.
    spans = {order: np.ptp(reading) + 1 for order, reading in days.items()}
    span_ratio = spans.get("ymd", np.inf) / min(spans[order] for order in year_last)
    has_many_days = len(np.unique(days[year_last[0]])) >= _LEAST_DAYS
    if evenest == "ymd" or (not evenest and has_many_days and span_ratio < 1 / _CLEAR_RATIO):
        return found._replace(possible=("ymd",), likeliest="ymd", rival=year_last[0])
    if evenest or (has_many_days and span_ratio > _CLEAR_RATIO):
        found = found._replace(possible=tuple(year_last))
    if evenest:
        rival = next((order for order in year_last if order != evenest), None)
        return found._replace(likeliest=evenest, rival=rival, runs_evenly=True)
    if len(year_last) > 1:
        return found._replace(rival="mdy" if differs.any() else None)
    rival = "ymd" if span_ratio < _CLEAR_RATIO else None
    return found._replace(likeliest=year_last[0], rival=rival)


def _possible_days(fields: Ints, has_dots: bool) -> dict[str, Floats]:
    """For each order that fits best, the days since 1970, or NaN where a date does not fit it."""
    days = {order: _days(fields, order) for order in ORDERS}
    misfits = {order: np.isnan(reading).mean() for order, reading in days.items()}
    least = min(misfits["dmy"], misfits["mdy"])
    if misfits["ymd"] < least - _GARBLED_SHARE:
        return {"ymd": days["ymd"]}
    usual = [order for order in ("dmy", "mdy") if misfits[order] == least]
    # Nobody who writes the month first parts it with dots.
    possible = usual[:1] if has_dots else usual
    possible += ["ymd"] * bool(misfits["ymd"] <= least and fields[:, 2].max() < 100)
    return {order: days[order] for order in possible}


def _days(fields: Ints, order: str) -> Floats:
    day, month, year = (fields[:, order.index(letter)] for letter in "dmy")
    year = year + np.select([year < 69, year < 100], [2000, 1900])
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(float) for each in (months, months + 1))
    is_valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(is_valid, first + day - 1, np.nan)


def _evenest(days: dict[str, Floats]) -> str | None:
    """The order in which the stamps run one way, and clearly more evenly than in the others."""
    steps = {order: _steps(reading) for order, reading in days.items()}
    if any(len(each) < _LEAST_DAYS for each in steps.values()):
        return None
    unevenness = {}
    for order, each in steps.items():
        usual = np.median(np.abs(each))
        unevenness[order] = np.abs(each / usual - 1).mean() + _EVEN
    best, second, *_ = sorted(unevenness, key=unevenness.__getitem__)
    is_clear = unevenness[second] > _CLEAR_RATIO * unevenness[best]
    return best if is_clear and (steps[best] > 0).mean() >= _FORWARD_SHARE else None


def _steps(days: Floats) -> Floats:
    """In days, and mostly forward. The stamps of one day are taken to share it evenly."""
    steps = np.diff(days)
    steps = -steps if (steps < 0).sum() > (steps > 0).sum() else steps
    within_a_day = len(np.unique(days)) / len(days)
    return np.where(steps == 0, within_a_day, steps - np.sign(steps) * (1 - within_a_day))
