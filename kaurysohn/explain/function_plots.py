"""Small plots of a compact model's functions, and the diagram of its wiring.

A page has hundreds, so their margins are set by hand: a layout engine would triple the time.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaurysohn.columns.schema import Input
from kaurysohn.explain.curves import draw_function, spans_decades, supported
from kaurysohn.explain.plots import mark_dates
from kaurysohn.model.function import Function
from kaurysohn.model.spread import Spread
from kaurysohn.render.canvas import (
    FAINT,
    GRID,
    INK,
    SERIES,
    add_title,
    captioned,
    line_count,
    style,
)
from kaurysohn.render.text import for_plot
from kaurysohn.render.ticks import log_axis, short_number
from kaurysohn.support.arrays import Floats, Mask

_WIDTH, _HEIGHT, _LINE = 2.3, 1.65, 0.15
_INNER, _OUTER = SERIES[2], SERIES[0]


def _small(title: str, left: float, height: float = _HEIGHT) -> tuple[Figure, Axes]:
    """Sizes are in inches."""
    title = for_plot(title, 24)
    top = 0.2 + _LINE * line_count([title])
    figure = Figure(figsize=(_WIDTH, (whole := height + top)), dpi=150)
    box = left / _WIDTH, 0.36 / whole, (_WIDTH - left - 0.2) / _WIDTH, (height - 0.4) / whole
    axes = figure.add_axes(box)
    style(axes, "", "")
    add_title(figure, title, fontsize=9, x=0.03, y=1 - 0.05 / whole)
    return figure, axes


def shared_limits(functions: Iterable[Function]) -> tuple[float, float]:
    """One scale for an addend's inner functions, so that a small one looks small."""
    values = np.concatenate([[*function.values, function.blank or 0] for function in functions])
    margin = 0.12 * (np.ptp(values) or 1)
    return float(values.min() - margin), float(values.max() + margin)


def _draw_line(
    axes: Axes, function: Function, is_supported: Mask, colour: str, is_log: bool = False
) -> None:
    draw_function(axes, function.nodes, function.values, is_supported, colour, is_log)
    axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=3))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(short_number)
    if is_log:
        log_axis(axes, "x")


def draw_inner(
    axes: Axes, item: Input, spread: Spread, function: Function, limits: tuple[float, float],
    rows: int,
) -> None:  # fmt: skip
    """For a numeric input. Ticks show where the `rows` lie, and a dashed line a blank's value."""
    is_supported = supported(function.nodes, spread.values, spread.shares, rows)
    is_log = spans_decades(item, spread, function.nodes[0])
    _draw_line(axes, function, is_supported, _INNER, is_log)
    axes.set_ylim(limits)
    axes.vlines(spread.values, 0, 0.04, FAINT, linewidth=0.5, transform=axes.get_xaxis_transform())
    if function.blank is not None:
        axes.axhline(function.blank, color=_INNER, linewidth=0.9, linestyle="--")
        place: Any = {"ha": "right", "va": "bottom", "transform": axes.get_yaxis_transform()}
        axes.text(1, function.blank, "blank", color=FAINT, fontsize=7, **place)
    if item.part == "time":
        mark_dates(axes.xaxis, item, 3)
    elif item.part == "weekday":
        axes.set_xticks([0, 2, 4, 6], ["Mon", "Wed", "Fri", "Sun"])


def draw_outer(axes: Axes, function: Function, sums: Floats, rows: int) -> None:
    """Grey marks the sums that occur."""
    shares = np.full(len(sums), 1 / len(sums))
    _draw_line(axes, function, supported(function.nodes, sums, shares, rows), _OUTER)
    axes.axvspan(*np.quantile(sums, [0.01, 0.99]), color=FAINT, alpha=0.13, linewidth=0)


def inner_plot(
    item: Input, spread: Spread, function: Function, limits: tuple[float, float], rows: int
) -> Figure:
    if not item.levels or function.groups is None:
        figure, axes = _small(item.name, 0.55)
        draw_inner(axes, item, spread, function, limits, rows)
        return figure
    shares = np.zeros(len(item.levels))
    shares[spread.values.astype(np.int64)] = spread.shares
    bars = []
    for group, value in enumerate(function.values):
        members = sorted(np.flatnonzero(function.groups == group), key=lambda level: -shares[level])
        bars.append((value, _group_name([item.levels[level] for level in members])))
    bars += [] if function.blank is None else [(function.blank, "(blank)")]
    values, labels = zip(*sorted(bars, reverse=True), strict=True)
    height = max(_HEIGHT, 0.45 + len(bars) * (0.03 + 0.12 * line_count(labels)))
    figure, axes = _small(item.name, 1.05, height)
    axes.barh(range(len(bars)), values, color=_INNER, height=0.6)
    axes.set_yticks(range(len(bars)), labels, fontsize=7)
    axes.xaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter(short_number)
    axes.set(xlim=limits, ylim=(len(bars) - 0.4, -0.6))
    return figure


def _group_name(levels: list[str]) -> str:
    """The commonest levels that fit, and how many more there are."""
    count = max(1, int(np.searchsorted(np.cumsum([len(level) + 2 for level in levels[:9]]), 30)))
    more = f" +{len(levels) - count}" if len(levels) > count else ""
    return for_plot(", ".join(levels[:count]) + more, 14)


def outer_plot(score: str, function: Function, sums: Floats, rows: int) -> Figure:
    figure, axes = _small(f"sum → {score}", 0.55)
    draw_outer(axes, function, sums, rows)
    return captioned(figure, "Find the sum along the bottom, and add the height to the score.")


def wiring(
    inputs: Sequence[str], feeds: Mask, sizes: Floats, shares: Floats, mains: Sequence[bool]
) -> Figure:
    """`feeds` and `sizes` are [inputs, addends]: whether there is a function, and its variance."""
    labels = [for_plot(name, 24, 2) for name in inputs]
    count, pitch = len(shares), 0.1 + 0.13 * line_count(labels)
    width = max(float(np.clip(2.1 + 0.55 * count, 5, 9)), 2.1 + 0.3 * count)
    height = pitch * len(labels) + 1.6
    figure = Figure(figsize=(width, height), dpi=150)
    add_title(figure, "Which inputs feed which addend", x=0.01, y=1 - 0.08 / height)
    left, across = 1.9 / width, min(0.55 * count, width - 2.1) / width
    dots = figure.add_axes((left, 0.1 / height, across, pitch * len(labels) / height))
    bars = figure.add_axes((left, 1 - 1.2 / height, across, 0.75 / height))
    colours = np.where(mains, SERIES[1], _OUTER)
    for axes in (dots, bars):
        style(axes, "", "")
        axes.set_xlim(-0.5, count - 0.5)
    rows, columns = np.nonzero(feeds)
    parts = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    first, last = feeds.argmax(axis=0), len(labels) - 1 - feeds[::-1].argmax(axis=0)
    dots.vlines(range(count), first, last, GRID, linewidth=2.5)
    dots.scatter(columns, rows, 8 + 130 * parts[feeds], colours[columns], linewidths=0, zorder=3)
    dots.set_yticks(range(len(labels)), labels, color=INK)
    dots.set(xticks=[], ylim=(len(labels) - 0.5, -0.5))
    drawn = bars.bar(range(count), shares, 0.6, color=colours)
    bars.bar_label(drawn, [f"{share:.0%}" for share in shares], color=FAINT, fontsize=7)
    numbers = [f"{k}\nmain" if is_main else str(k) for k, is_main in enumerate(mains)]
    bars.set_xticks(range(count), numbers, color=INK, fontsize=7)
    bars.set(yticks=[], ylim=(0, 1.25 * max(shares.max(), 0.01)))
    bars.grid(False)
    return captioned(
        figure,
        "Each column is an addend: its bar is its share of the variance of all addends, and its "
        "dots are its inputs, larger for those that move it more.",
    )
