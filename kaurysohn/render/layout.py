"""Quicker layout for a page's many figures: Matplotlib measures each tick label many times."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import LayoutEngine
from matplotlib.transforms import Bbox

_MARGIN_INCHES = 0.06
_LEAST_SHARE = 0.2


class _OnePass(LayoutEngine):
    """For one axes under a title, whose tick labels do not depend on its size."""

    _adjust_compatible = _colorbar_gridspec = True

    def execute(self, fig: Any) -> None:
        [axes], margin, whole = fig.axes, _MARGIN_INCHES * fig.dpi, fig.bbox
        under_title = min((text.get_window_extent().y0 for text in fig.texts), default=whole.y1)
        room = Bbox.from_extents(0, 0, whole.x1, under_title).padded(-margin)
        box = Bbox(room.get_points() + axes.bbox.get_points() - axes.get_tightbbox().get_points())
        if min(box.size / whole.size) > _LEAST_SHARE:
            axes.set_position(box.transformed(fig.transFigure.inverted()))


def hasten(figure: Figure) -> None:
    for axes in figure.axes:
        # Even empty text is placed beside the tick labels, unless its place is given.
        if not axes.get_title():
            axes.set_title("", y=1)
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    first, *others = figure.axes
    if not (others or figure.legends or first.get_xlabel() or first.get_ylabel()):
        figure.set_layout_engine(_OnePass())
