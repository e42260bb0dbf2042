"""The plots of a model: importance, effects, interactions and single functions."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaurysohn.columns.schema import Input
from kaurysohn.explain.curves import draw_function, on_log_axis, spans_decades
from kaurysohn.model.effects import Curve, Effects
from kaurysohn.model.spread import Spread
from kaurysohn.render.canvas import FAINT, INK, SERIES, captioned, legend, line_count, panel
from kaurysohn.render.text import for_plot
from kaurysohn.render.ticks import log_axis, short_number
from kaurysohn.support.arrays import Floats

# The columns of a curve that are to be drawn, and their names.
Outputs = dict[int, str]
MOST_LEVELS = 12
_SMALL = (2.3, 1.9)
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def bars(title: str, names: Sequence[str], shares: Sequence[float], x_label: str) -> Figure:
    names = [for_plot(name, 28) for name in names]
    pitch = 0.09 + 0.13 * line_count(names)
    figure, axes = panel(title, x_label, size=(4.6, 0.95 + pitch * len(names)))
    drawn = axes.barh(range(len(names)), np.multiply(shares, 100), color=SERIES[0], height=0.7)
    axes.bar_label(drawn, [f"{share:.1%}" for share in shares], padding=3, color=INK, fontsize=8)
    axes.set_yticks(range(len(names)), names, color=INK)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, 120 * max(*shares, 0.01)))
    axes.grid(False, axis="y")
    return figure


def _level_names(item: Input, points: Floats, most: int) -> list[str]:
    levels = item.levels or ()
    return ["(blank)" if np.isnan(at) else for_plot(levels[int(at)], most, 2) for at in points]


def _name_rows(axes: Axes, labels: list[str]) -> None:
    """Label the rows of a plot, and make its figure tall enough for labels that wrap."""
    axes.set_yticks(range(len(labels)), labels)
    figure: Any = axes.figure
    needed = 0.8 + (0.02 + 0.13 * line_count(labels)) * len(labels)
    figure.set_figheight(max(figure.get_figheight(), needed))


def mark_dates(axis: Axis, item: Input, most: int = 5) -> None:
    if item.part == "time":
        locator = AutoDateLocator(minticks=most // 2, maxticks=most)
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator))
    elif item.part == "weekday":
        axis.set_ticks(range(7), _WEEKDAYS)


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "<1%"


def _draw_levels(axes: Axes, item: Input, spread: Spread, curve: Curve, outputs: Outputs) -> None:
    places = np.arange(len(curve.points))
    shares = dict(zip(spread.values, spread.shares, strict=True))
    for column, colour in zip(outputs, SERIES, strict=False):
        axes.plot(curve.mean[:, column], places, "o", color=colour, markersize=5)
        if len(outputs) == 1:
            ends = curve.low[:, column], curve.high[:, column]
            axes.hlines(places, *ends, colour, alpha=0.25, linewidth=5)
    names = zip(_level_names(item, curve.points, 18), curve.points, strict=True)
    labels = [f"{name} ({_percent(shares.get(at, spread.blank_share))})" for name, at in names]
    _name_rows(axes, labels)
    axes.set_ylim(len(places) - 0.4, -0.6)
    legend(axes, list(outputs.values()))


def _draw_curve(axes: Axes, item: Input, spread: Spread, curve: Curve, outputs: Outputs) -> None:
    known = ~np.isnan(curve.points)
    points, colours = curve.points[known], dict(zip(outputs, SERIES, strict=False))
    marker = "o" if len(points) < 3 else ""
    is_log = spans_decades(item, spread, points.min(initial=np.inf))
    along = on_log_axis(points) if is_log else points
    for column, colour in colours.items():
        heights = np.interp(along, points, curve.mean[known, column])
        axes.plot(along, heights, color=colour, linewidth=1.8, marker=marker)
    for column, colour in colours.items():
        if len(outputs) == 1:
            low, high = (
                np.interp(along, points, y[known, column]) for y in (curve.low, curve.high)
            )
            axes.fill_between(along, low, high, color=colour, alpha=0.18, linewidth=0)
        if not known.all():
            axes.axhline(curve.mean[-1, column], color=colour, linewidth=1, linestyle="--")
    blank = ["with a value", f"blank ({_percent(spread.blank_share)})"]
    legend(axes, blank if len(outputs) == 1 and not known.all() else list(outputs.values()))
    heights = 0.03 + 0.08 * spread.shares / spread.shares.max(initial=0.2)
    along_the_bottom = axes.get_xaxis_transform()
    axes.vlines(spread.values, 0, heights, FAINT, linewidth=0.8, transform=along_the_bottom)
    mark_dates(axes.xaxis, item)
    if is_log:
        log_axis(axes, "x")


def effect_limits(curves: Sequence[Curve], outputs: Outputs) -> tuple[float, float]:
    """One scale for all inputs, so that a small effect looks small."""
    parts = [part for curve in curves for part in (curve.mean, curve.low, curve.high)]
    values = np.vstack(parts if len(outputs) == 1 else parts[::3])[:, list(outputs)]
    margin = 0.13 * (np.ptp(values) or abs(values.max()) or 1)
    return float(values.min() - margin), float(values.max() + margin)


def draw_effect(
    axes: Axes,
    item: Input,
    spread: Spread,
    curve: Curve,
    outputs: Outputs,
    limits: tuple[float, float],
) -> None:
    (_draw_levels if item.levels else _draw_curve)(axes, item, spread, curve, outputs)
    (axes.set_xlim if item.levels else axes.set_ylim)(limits)
    scale = axes.xaxis if item.levels else axes.yaxis
    ticks = MaxNLocator(5 if item.levels else 6, steps=[1, 2, 2.5, 5, 10], min_n_ticks=4)
    scale.set_major_locator(ticks)
    if item.levels and np.ptp(limits) >= 1e4:
        # Side by side, five digits would touch.
        scale.set_major_formatter(short_number)


def effect_plots(
    effects: Effects, shown: Sequence[int], outputs: Outputs, label: str
) -> list[Figure]:
    curves = [effects.curve(index, MOST_LEVELS) for index in shown]
    limits, figures = effect_limits(curves, outputs), []
    for index, curve in zip(shown, curves, strict=True):
        item, spread = effects.model.schema.inputs[index], effects.spreads[index]
        hidden = len(spread.values) - MOST_LEVELS if item.levels else 0
        title = item.name + (f", {hidden} rarer not shown" if hidden > 0 else "")
        figure, axes = panel(title, *((label, "") if item.levels else (item.name, label)))
        draw_effect(axes, item, spread, curve, outputs, limits)
        figures.append(captioned(figure, _how_far(item, curve, outputs, effects.is_exact)))
    return figures


def _how_far(item: Input, curve: Curve, outputs: Outputs, is_exact: bool) -> str:
    size, name = np.ptp(curve.mean[:, list(outputs)], axis=0).max(), item.name
    size = f"{size:.3g}" if size < 999 else f"{size:,.0f}"
    mark = "dot" if item.levels else "line"
    what = "what it adds" if is_exact else "the mean answer"
    if len(outputs) > 1:
        return f"Each colour is {what} for one class, which {name} moves by up to {size}."
    return f"The {mark} is {what} at each value of {name}, and moves by {size} in all."


def interaction_plot(effects: Effects, a: int, b: int, output: int, output_label: str) -> Figure:
    inputs = effects.model.schema.inputs
    # Level names read best down the side.
    a, b = (b, a) if inputs[a].levels and not inputs[b].levels else (a, b)
    points = [effects.points(index, 8 if inputs[index].levels else 14) for index in (a, b)]
    surface = effects.surface(a, b, *points)[:, :, output]
    figure, axes = panel(f"{inputs[a].name} with {inputs[b].name}", inputs[a].name, inputs[b].name)
    pairs = zip((a, b), points, strict=True)
    places = [
        np.arange(len(values), dtype=float) if inputs[i].levels else values for i, values in pairs
    ]
    spreads = effects.spreads
    are_log = [
        spans_decades(inputs[i], spreads[i], p[0]) for i, p in zip((a, b), points, strict=True)
    ]
    edges = map(_cell_edges, places, are_log)
    mesh = axes.pcolormesh(*edges, surface, cmap="viridis", edgecolors="face", linewidth=0.3)
    for which in compress("xy", are_log):
        log_axis(axes, which)
    for axis, index, values in zip((axes.xaxis, axes.yaxis), (a, b), points, strict=True):
        if inputs[index].levels:
            labels = _level_names(inputs[index], values, 12)
            axis.set_ticks(range(len(values)), labels)
            room = 0.1 * len(values) * (line_count(labels) - 1)
            figure.set_figheight(figure.get_figheight() + room)
        mark_dates(axis, inputs[index])
    if inputs[a].levels and len(points[0]) > 2:
        for label in axes.get_xticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
    axes.grid(False)
    bar = figure.colorbar(mesh, ax=axes)
    bar.set_label(for_plot(output_label, 28), color=FAINT, fontsize=8)
    bar.ax.tick_params(colors=FAINT, labelsize=8, length=0)
    bar.ax.spines[:].set_visible(False)
    return captioned(figure, "Colour is the mean answer when both inputs are set to these values.")


def _cell_edges(centres: Floats, is_log: bool) -> Floats:
    along = np.log(centres) if is_log else centres
    halves = np.diff(along) / 2 if len(along) > 1 else np.array([0.5])
    edges = np.r_[
        along[0] - halves[0], along[:-1] + halves[: len(along) - 1], along[-1] + halves[-1]
    ]
    return np.asarray(np.exp(edges) if is_log else edges)


def function_plot(
    effects: Effects, layer: int, index: int, operators: Sequence[int], title: str
) -> Figure:
    """The functions themselves, node by node, over the values that the rows give them."""
    bank = effects.model.layers[layer]
    item = effects.model.schema.inputs[index] if layer == 0 else None
    figure, axes = panel(title, size=_SMALL)
    if item and item.levels:
        points = effects.points(index, 7)
        values = bank.terms(index, points)[:, operators[0]]
        axes.barh(range(len(points)), values, color=SERIES[2], height=0.65)
        _name_rows(axes, _level_names(item, points, 11))
        axes.invert_yaxis()
        return captioned(figure, "Each bar is what that level adds to the sum.")
    nodes, given = bank.nodes[index], effects.layer_inputs[layer][:, index]
    colours = SERIES if len(operators) > 1 or layer else SERIES[2:]
    given = given[~np.isnan(given)]
    # These nodes are too many to be judged one by one, so only the ends are faint.
    low, high = np.quantile(given, [0.005, 0.995]) if len(given) else (0, 0)
    is_supported = (np.append(nodes[1:], np.inf) > low) & (np.append(-np.inf, nodes[:-1]) < high)
    is_log = item is not None and spans_decades(item, effects.spreads[index], nodes[0])
    for operator, colour in zip(operators, colours, strict=False):
        values = bank.block(index)[: len(nodes), operator]
        draw_function(axes, nodes, values, is_supported, colour, is_log)
    if item is None:
        axes.axvspan(*np.quantile(given, [0.01, 0.99]), color=FAINT, alpha=0.13, linewidth=0)
        return captioned(figure, "Find the sum along the bottom; the height is passed on.")
    axes.locator_params(axis="x", nbins=3)
    mark_dates(axes.xaxis, item if item.part == "time" else Input(""))
    if is_log:
        log_axis(axes, "x")
    return captioned(figure, "The height is what this input adds to the sum.")
