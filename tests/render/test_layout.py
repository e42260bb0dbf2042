import pytest

from kaurysohn.render.canvas import panel
from kaurysohn.render.layout import hasten


@pytest.mark.parametrize("title", ["short", "a title so long that it takes a second line"])
@pytest.mark.parametrize("labels", [["a", "b"], ["southwestern", "two\nlines"]])
@pytest.mark.parametrize("size", [1, -123456.0, 1e-9])
def test_a_small_plot_fills_its_figure_and_keeps_its_labels_inside(title, labels, size):
    figure, axes = panel(title, size=(2.3, 1.9))
    axes.barh(labels, [size, size / 3])
    hasten(figure)
    figure.draw_without_rendering()
    box, whole = axes.get_tightbbox(), figure.bbox
    assert 0 <= box.x0 < 0.08 * whole.x1
    assert 0.92 * whole.x1 < box.x1 <= whole.x1
    assert 0 <= box.y0 < 0.08 * whole.y1
    assert box.y1 <= figure.texts[0].get_window_extent().y0
