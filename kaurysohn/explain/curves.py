"""How every curve of an input is drawn: on a fitting scale, and faint where few rows lie."""

import numpy as np
from matplotlib.axes import Axes

from kaurysohn.columns.schema import Input
from kaurysohn.model.layer import locate
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats, Mask

_DECADES = 1.4
_MOST_DOTS = 40
_LOG_POINTS = 80
# A node is well supported by this share of the rows, if they are also this many.
_ENOUGH_SHARE, _ENOUGH_ROWS = 0.005, 10


def spans_decades(item: Input, spread: Spread, least: float) -> bool:
    """Whether a logarithmic axis suits an input that is drawn from `least` upwards."""
    if item.levels or item.part or len(spread.values) < 5 or min(least, spread.values[0]) <= 0:
        return False
    low, high = spread.values[[0, -1]]
    # An even spread from 1 to 100 also spans two decades, but its middle is not near the low end.
    middle = spread.values[np.cumsum(spread.shares).searchsorted(spread.shares.sum() / 2)]
    return bool(high > 10**_DECADES * low and middle - low < 0.25 * (high - low))


def on_log_axis(nodes: Floats) -> Floats:
    """More points between the nodes, since a straight segment bends on that axis."""
    return np.union1d(nodes, np.geomspace(nodes[0], nodes[-1], _LOG_POINTS)[1:-1])


def supported(nodes: Floats, points: Floats, shares: Floats, rows: int) -> Mask:
    """For each node, whether enough rows read it. `shares` of the `rows` lie at the `points`."""
    positions = locate(points, nodes)
    left, offset = positions.astype(np.int64), positions % 1
    weights = np.bincount(left, shares * (1 - offset), len(nodes) + 1)
    weights += np.bincount(left + 1, shares * offset, len(nodes) + 1)
    return np.asarray(weights[:-1] >= max(_ENOUGH_SHARE, _ENOUGH_ROWS / rows))


def draw_function(
    axes: Axes, nodes: Floats, values: Floats, is_supported: Mask, colour: str, is_log: bool = False
) -> None:
    """The first line is the whole function, faintly. Its well-supported part is drawn over it."""
    points = on_log_axis(nodes) if is_log else nodes
    heights, is_node = np.interp(points, nodes, values), np.isin(points, nodes)
    is_strong = np.interp(points, nodes, is_supported) > 1 - 1e-9
    dots = {"marker": "o" * (len(nodes) <= _MOST_DOTS), "markersize": 3, "markevery": is_node}
    for shown, alpha in ((heights, 0.3), (np.where(is_strong, heights, np.nan), 1)):
        axes.plot(points, shown, color=colour, linewidth=1.4, alpha=alpha, **dots)  # type: ignore[arg-type]
