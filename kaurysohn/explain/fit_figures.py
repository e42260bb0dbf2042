"""Figures of a formula among its rows, for a paper: a curve with its band, or a contour map."""

from collections.abc import Iterator
from itertools import compress, islice, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kaurysohn.model.effects import Effects
from kaurysohn.model.parts.formula import Formula
from kaurysohn.model.uncertainty.covariance import Noise
from kaurysohn.render.canvas import FAINT, INK, SERIES, captioned, style
from kaurysohn.render.page import Section
from kaurysohn.render.predictions import MOST_POINTS
from kaurysohn.render.text import for_plot
from kaurysohn.render.ticks import log_axis
from kaurysohn.support.arrays import Floats, Mask

_LEVEL = 0.95
_POINTS, _GRID = 400, 80
_MOST_MAPS = 4
# Doses span at least this factor, and crowd at their low end.
_DOSE_RANGE = 60
# Targets that span more than this factor, with relative errors, get a logarithmic axis too.
_WIDE = 200
_MARKERS = "osD^vP<>"

Measured = tuple[Floats, Floats]


class _Setting(NamedTuple):
    """One level of each symbolic input, a usual `row` that has them, and the measured `members`."""

    name: str
    row: Floats
    members: Mask


def fit_section(effects: Effects, formula: Formula, measured: Measured | None) -> Iterator[Section]:
    """`measured` are some rows and their targets."""
    numbers = [
        index
        for index in effects.ranking
        if index in formula.inputs and len(formula.nodes(index)) and np.ptp(formula.ranges[index])
    ]
    if not numbers:
        return
    x, y = measured or (np.zeros((0, len(effects.spreads))), np.zeros(0))
    is_known = np.isfinite(y) & np.isfinite(x[:, formula.inputs]).all(axis=1)
    shown = np.flatnonzero(is_known)[:: int(is_known.sum()) // MOST_POINTS + 1]
    most = _MOST_MAPS if numbers[1:] else len(SERIES)
    settings = list(islice(_settings(effects, formula, x[shown]), most + 1))
    drawing = _Drawing(effects, formula, x[shown], y[shown])
    if numbers[1:]:
        figures = {
            f"contours: {each.name}".removesuffix(": "): drawing.contours(numbers, each)
            for each in settings[:most]
        }
    else:
        figures = {"fit": drawing.curves(numbers[0], settings[:most])}
    text = [f"Only the first {most} levels are drawn."] * (len(settings) > most)
    text += ["Give the table too, to see its rows in this figure."] * (measured is None)
    yield Section("The fit", text, figures, for_paper=True)


def _settings(effects: Effects, formula: Formula, x: Floats) -> Iterator[_Setting]:
    """In the order in which the rows have them, or else in that of the constants."""
    inputs, symbolic = effects.model.schema.inputs, formula.symbolic_inputs
    places = {
        constant.name.partition("[")[2][:-1]: n for n, constant in enumerate(formula.constants)
    }
    orders = [
        sorted(range(len(levels)), key=lambda number: places.get(levels[number], number))
        for levels in (inputs[index].levels or () for index in symbolic)
    ]
    seen = dict.fromkeys(map(tuple, x[:, symbolic].astype(int).tolist()))
    for numbers in seen or product(*orders):
        row = formula.usual_row(effects.spreads).copy()
        row[symbolic] = numbers
        names = ((inputs[j].levels or ())[n] for j, n in zip(symbolic, numbers, strict=True))
        yield _Setting(", ".join(names), row, (x[:, symbolic] == numbers).all(axis=1))


def _are_doses(values: Floats) -> bool:
    doses = np.unique(values[values > 0])
    if values.min() < 0 or len(doses) < 3 or doses[-1] < _DOSE_RANGE * doses[0]:
        return False
    # Their middle is nearer that of even ratios than that of even steps.
    return bool(np.median(doses) ** 2 < np.sqrt(doses[0] * doses[-1]) * (doses[0] + doses[-1]) / 2)


class _Drawing:
    def __init__(self, effects: Effects, formula: Formula, x: Floats, y: Floats) -> None:
        self._model, self._formula, self._x, self._y = effects.model, formula, x, y
        self._spreads, self._target = effects.spreads, effects.model.schema.targets[0].name
        uncertainty = effects.model.uncertainty
        self._band = uncertainty.band(_LEVEL) if uncertainty else None

    def _known_values(self, index: int) -> Floats:
        known = self._x[:, index] if len(self._x) else self._spreads[index].values
        return np.append(known, self._formula.ranges[index])

    def curves(self, index: int, settings: list[_Setting]) -> Figure:
        """A dose of zero has no place on a logarithmic axis, and gets a narrow panel of its own."""
        values, name = self._known_values(index), self._model.schema.inputs[index].name
        is_log = _are_doses(values)
        has_control = is_log and not values.all()
        values = values[values > 0] if is_log else values
        along = (np.geomspace if is_log else np.linspace)(values.min(), values.max(), _POINTS)
        figure = Figure(figsize=(5.6, 4.4), layout="constrained", dpi=150)
        heights, widths = [3, 1][: 1 + bool(len(self._y))], [1, 11][not has_control :]
        grid: Any = figure.subplots(
            len(heights), len(widths), sharex="col", sharey="row", squeeze=False,
            height_ratios=heights, width_ratios=widths,
        )  # fmt: skip
        errors = self._formula.findings.errors
        residual = {"relative": "relative residual", "counts": "Pearson residual"}.get(
            errors, "residual"
        )
        for (row, column), axes in np.ndenumerate(grid):
            is_last = (row + 1, column + 1) == grid.shape
            style(axes, name * is_last, [self._target, residual][row] * (column == 0))
            axes.spines["bottom"].set(visible=True, color=FAINT)
            axes.spines["left"].set(visible=column == 0, color=FAINT)
        is_control = (self._x[:, index] == 0) & has_control
        for place, setting in enumerate(settings):
            self._draw(grid[:, -1], index, along, setting, ~is_control, place)
            if has_control:
                self._draw(grid[:, 0], index, np.zeros(2), setting, is_control, place, [-0.6, 0.6])
        if is_log:
            log_axis(grid[-1, -1], "x")
        if has_control:
            grid[-1, 0].set(xlim=(-1, 1), xticks=[0], xticklabels=["0"])
        if errors == "relative" and len(self._y) and self._y.max() > _WIDE * self._y.min() > 0:
            log_axis(grid[0, -1], "y")
        _legend(grid[0, -1], settings)
        caption = "Each line is the formula"
        caption += f", with a {_LEVEL:.0%} band for the true curve." if self._band else "."
        caption += " The points are the rows, with their residuals below." * bool(len(self._y))
        caption += " The axis is logarithmic, so zero stands apart." * has_control
        return captioned(figure, caption)

    def _draw(
        self, panels: Any, index: int, along: Floats, setting: _Setting, is_here: Mask, place: int,
        drawn_at: list[float] | None = None,
    ) -> None:  # fmt: skip
        """One setting's curve and points in the first panel, and its residuals in any other."""
        rows, colour = np.tile(setting.row, (len(along), 1)), SERIES[place]
        rows[:, index] = along
        answers, places = self._model.answers(rows), drawn_at or along
        panels[0].plot(places, answers[:, 0], color=colour, linewidth=1.6)
        if self._band:
            lower, upper = self._band(answers, rows, np.ones((len(rows), 1)))[..., 0]
            panels[0].fill_between(places, lower, upper, color=colour, alpha=0.18, linewidth=0)
        x, y = self._x[setting.members & is_here], self._y[setting.members & is_here]
        predictions = self._model.answers(x)[:, 0]
        sizes = Noise(self._formula.findings.errors).sizes(predictions)
        residuals = (y - predictions) / np.where(sizes > 0, sizes, np.nan)
        size = 4.5 if len(self._y) < 200 else 2
        for axes, heights in zip(panels, (y, residuals), strict=False):
            axes.plot(
                x[:, index],
                heights,
                _MARKERS[place],
                color=colour,
                markersize=size,
                markeredgewidth=0,
            )
        for axes in panels[1:]:
            axes.axhline(0, color=FAINT, linewidth=0.8, zorder=1)

    def contours(self, numbers: list[int], setting: _Setting) -> Figure:
        """Along the first two of the `numbers`."""
        pair, inputs = sorted(numbers[:2]), self._model.schema.inputs
        known = [self._known_values(index) for index in pair]
        are_logs = [values.all() and _are_doses(values) for values in known]
        across, up = np.meshgrid(*(
            (np.geomspace if is_log else np.linspace)(values.min(), values.max(), _GRID)
            for values, is_log in zip(known, are_logs, strict=True)
        ))  # fmt: skip
        rows = np.tile(setting.row, (across.size, 1))
        rows[:, pair] = np.column_stack([across.ravel(), up.ravel()])
        heights = np.ma.masked_invalid(self._model.answers(rows).reshape(across.shape))
        figure = Figure(figsize=(5.6, 4.4), layout="constrained", dpi=150)
        axes = figure.add_subplot()
        style(axes, inputs[pair[0]].name, inputs[pair[1]].name)
        axes.set_title(for_plot(setting.name, 50), color=INK, fontsize=9)
        if heights.count():
            bar = figure.colorbar(axes.contourf(across, up, heights, 12, cmap="viridis"))
            bar.set_label(for_plot(self._target, 40), color=FAINT, fontsize=9)
            bar.ax.tick_params(colors=FAINT, labelsize=8, length=0)
            bar.ax.spines[:].set_visible(False)
        runs = self._x[setting.members][:, pair].T
        axes.plot(*runs, "o", color="white", markeredgecolor="black", markersize=5, clip_on=False)
        for which in compress("xy", are_logs):
            log_axis(axes, which)
        held = ", ".join(f"{inputs[j].name} = {setting.row[j]:.4g}" for j in numbers[2:])
        caption = f"The colours are the formula's values{f', with {held}' * bool(held)}."
        return captioned(figure, caption + " The circles are the runs." * bool(len(self._y)))


def _legend(axes: Axes, settings: list[_Setting]) -> None:
    if not settings[0].name:
        return
    handles = [
        Line2D([], [], color=SERIES[place], marker=_MARKERS[place], markersize=4.5)
        for place in range(len(settings))
    ]
    made = axes.legend(handles, ["."] * len(handles), frameon=False, labelcolor=INK, fontsize=8)
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    for text, setting in zip(made.get_texts(), settings, strict=True):
        text.set_text(for_plot(setting.name, 26, 2))
