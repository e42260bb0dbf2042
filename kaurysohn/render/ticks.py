"""Tick labels that never touch, and logarithmic axes with plain labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, Locator, LogLocator

# Labels have 8 points. No digit of the font is wider than this, and a gap is one more character.
_CHARACTER_INCHES = 0.64 * 8 / 72


class _Apart(Locator):
    """Another locator's ticks, or every second or third of them where the labels would touch."""

    def __init__(self, locator: Locator) -> None:
        self._locator = locator

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        ticks, (low, high) = np.asarray(self._locator()), sorted(axis.get_view_interval())
        ticks = ticks[
            (ticks >= low - 1e-10 * (high - low)) & (ticks <= high + 1e-10 * (high - low))
        ]
        if len(ticks) < 2:
            return ticks.tolist()
        labels = axis.get_major_formatter().format_ticks(ticks)
        widths = np.array([max(map(len, label.split("\n"))) + 1 for label in labels])
        points = axis.axes.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))
        places = points[:, 0] / axis.axes.figure.dpi / _CHARACTER_INCHES
        for step in range(1, len(ticks)):
            halves = widths[::step] / 2
            if (np.abs(np.diff(places[::step])) >= halves[:-1] + halves[1:]).all():
                return ticks[::step].tolist()
        return ticks[:1].tolist()

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._locator.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._locator.view_limits(vmin, vmax)


def keep_labels_apart(figure: Figure) -> None:
    """Along the bottom. Ticks at stated places name levels or classes, so none of those may go."""
    for axis in (axes.xaxis for axes in figure.axes):
        if not isinstance(locator := axis.get_major_locator(), FixedLocator | _Apart):
            axis.set_major_locator(_Apart(locator))


def short_number(value: float, _position: object = None) -> str:
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e12:
            return f"{value / size:.9g}{letter}"
    return f"{value:z.9g}"


def log_axis(axes: Axes, which: str) -> None:
    """Call it after plotting. Over few decades, each has ticks at 1 and 3."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_data_interval()
    if 0 < high < 500 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3), numticks=20))
    axis.set_major_formatter(short_number)
    axes.minorticks_off()
