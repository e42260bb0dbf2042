"""The drawing of what the model is: a sum of curves, a tree, and the default model."""

from collections.abc import Callable
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from kaurysohn.render.canvas import FAINT, GRID, INK, SERIES
from kaurysohn.support.arrays import Floats

_INNER, _OUTER, _RULE = SERIES[2], SERIES[0], SERIES[1]
_NODES = np.linspace(-1, 1, 6)
_SHAPES: list[Callable[[Floats], Floats]] = [
    lambda x: np.tanh(2 * x), lambda x: 1 - 2 * x**2, lambda x: -(x**3), lambda x: np.sin(3 * x),
]  # fmt: skip
Point = tuple[float, float]


def _text(axes: Axes, at: Point, text: str, colour: str = INK) -> None:
    axes.text(*at, text, color=colour, fontsize=9, ha="center", va="center", zorder=5)


def _arrow(axes: Axes, start: Point, end: Point) -> None:
    style = {"arrowstyle": "->", "color": FAINT, "shrinkA": 0, "shrinkB": 1}
    axes.annotate("", end, start, arrowprops=style)


def _box(axes: Axes, at: Point, width: float = 1.1, height: float = 0.8) -> None:
    corner = at[0] - width / 2, at[1] - height / 2
    axes.add_patch(Rectangle(corner, width, height, facecolor="white", edgecolor=GRID, lw=1.5))


def _curve(axes: Axes, at: Point, shape: int, colour: str) -> None:
    _box(axes, at)
    heights = _SHAPES[shape](_NODES)
    axes.plot(at[0] + 0.42 * _NODES, at[1] + 0.27 * heights, "o-", color=colour, markersize=3)


def _plus(axes: Axes, at: Point, sources: list[Point]) -> Point:
    """Gives the point from which the sum goes on."""
    axes.add_patch(Circle(at, 0.22, facecolor="white", edgecolor=FAINT, zorder=4))
    _text(axes, at, "+")
    for source in sources:
        way = np.subtract(at, source) / np.hypot(*np.subtract(at, source))
        _arrow(axes, source, (at[0] - 0.22 * way[0], at[1] - 0.22 * way[1]))
    return at[0] + 0.22, at[1]


def _operator(axes: Axes, left: float, middle: float, first_shape: int) -> Point:
    for number, name in enumerate(("speed", "angle")):
        height = middle + 0.5 - number
        _text(axes, (left, height), name)
        _arrow(axes, (left + 0.42, height), (left + 0.75, height))
        _curve(axes, (left + 1.3, height), first_shape + number, _INNER)
    return _plus(axes, (left + 2.5, middle), [(left + 1.85, middle + side) for side in (0.5, -0.5)])


def _score(axes: Axes, start: Point) -> None:
    _arrow(axes, start, (start[0] + 0.35, start[1]))
    _text(axes, (start[0] + 0.75, start[1]), "score")


def diagram() -> Figure:
    figure = Figure(figsize=(11, 3.6), dpi=130)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.7, 17.4), ylim=(-2.9, 3.1), aspect="equal")
    axes.set_axis_off()
    titles = (
        "1. A sum of curves (an operator)",
        "2. A tree of two addends",
        "3. The default model",
    )
    for left, title in zip((-0.4, 4.7, 12.3), titles, strict=True):
        axes.text(left, 2.65, title, color=INK, fontsize=10.5, fontweight="bold")
    _score(axes, _operator(axes, 0, 0, 0))
    _text(axes, (1.3, -1.3), "each dot is a node", FAINT)

    for middle, first_shape in ((1.2, 0), (-1.2, 2)):
        _arrow(axes, _operator(axes, 5.1, middle, first_shape), (8.15, middle))
        _curve(axes, (8.7, middle), first_shape + 1, _OUTER)
    _score(axes, _plus(axes, (10, 0), [(9.25, 1.2), (9.25, -1.2)]))
    _text(axes, (6.4, -2.45), "inner functions", _INNER)
    _text(axes, (8.7, -2.0), "outer function", _OUTER)

    piles = (
        (1.1, "the average\nof eight trees", _OUTER),
        (-1.3, "rules, such as:\nis speed > 40?", _RULE),
    )
    for (middle, _, _), shift in product(piles, (0.24, 0.12, 0)):
        _box(axes, (13.4 + shift, middle + shift), 2.2, 1.3)
    for middle, text, colour in piles:
        _text(axes, (13.4, middle), text, colour)
    _score(axes, _plus(axes, (15.7, 0), [(14.75, 1.2), (14.75, -1.2)]))
    return figure
