"""Small Matplotlib figures in one style, and the same as inline SVG that follows a page's theme."""

import base64
import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaurysohn.render.layout import hasten
from kaurysohn.render.text import for_plot
from kaurysohn.support import atomic

INK, FAINT, GRID = "#1f2430", "#69707d", "#e2e5ea"
SERIES = ("#2563c9", "#d9650f", "#16906b", "#b3439a", "#8a6d1d", "#5a55c7", "#c2353b", "#3b8fa3")
# Pages define these variables once for light and once for dark.
_THEMED = {INK: "ink", FAINT: "faint", GRID: "grid", SERIES[0]: "accent"}


def panel(
    title: str, x_label: str = "", y_label: str = "", size: tuple[float, float] = (3.7, 2.7)
) -> tuple[Figure, Axes]:
    """Made without pyplot, so no window opens and no global state changes."""
    title, width = for_plot(title, int(size[0] * 10)), size[0]
    height = size[1] + 0.17 * (line_count([title]) - 1)
    figure = Figure(figsize=(width, height), layout="constrained", dpi=150)
    axes = figure.add_subplot()
    style(axes, x_label, y_label, most=int(width * 11))
    add_title(figure, title, x=0.02)
    return figure, axes


def add_title(figure: Figure, title: str, fontsize: int = 10, **place: Any) -> None:
    figure.suptitle(title, color=INK, fontsize=fontsize, fontweight="bold", ha="left", **place)


def style(axes: Axes, x_label: str, y_label: str, most: int = 40) -> None:
    axes.set_facecolor("none")
    axes.set_xlabel(for_plot(x_label, most), color=FAINT, fontsize=9)
    axes.set_ylabel(for_plot(y_label, 26), color=FAINT, fontsize=9)
    axes.tick_params(colors=FAINT, labelsize=8, length=0)
    axes.grid(color=GRID, linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[:].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        axis.get_offset_text().set(color=FAINT, fontsize=8)


def line_count(labels: Iterable[str]) -> int:
    """The lines of the tallest label, which sets the room that each one needs."""
    return max((label.count("\n") + 1 for label in labels), default=1)


def captioned(figure: Figure, sentence: str) -> Figure:
    """The sentence says how to read the figure. A page prints it, and `get_label` gives it."""
    figure.set_label(sentence)
    return figure


def class_name(label: object) -> str:
    """'probability of 1' would read as a certainty."""
    return label if isinstance(label, str) else f"class {label}"


def legend(axes: Axes, labels: list[str]) -> None:
    """For the axes' first lines."""
    if len(labels) < 2:
        return
    lines, is_long = axes.lines[: len(labels)], len(labels) > 3
    style: Any = {"frameon": False, "labelcolor": INK, "labels": ["."] * len(lines)}
    if is_long:
        tight = {"ncols": 4, "handlelength": 1, "columnspacing": 1, "fontsize": 7}
        made = axes.figure.legend(handles=lines, loc="outside lower center", **tight, **style)
    else:
        made = axes.legend(handles=lines, fontsize=7.5, **style)
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    for text, label in zip(made.get_texts(), labels, strict=False):
        text.set_text(for_plot(label, 12 if is_long else 26, 2))


def _svg(figure: Figure) -> str:
    hasten(figure)
    buffer = io.StringIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "kaurysohn"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser draws the text, with fonts that Matplotlib may lack.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        # `savefig` would draw it twice.
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        FigureCanvasSVG(figure).print_svg(buffer, metadata=unsigned)
    return buffer.getvalue()


def save_picture(figure: Figure, path: Path) -> None:
    """In the format that the name ends in."""
    with atomic.writing(path, binary=True) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        # Journals refuse the Type 3 fonts that a PDF would otherwise have.
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(stream, format=path.suffix[1:].lower())


def svg_address(figure: Figure) -> str:
    """A data URL of the figure as a file of its own, whose text can still be edited."""
    return "data:image/svg+xml;base64," + base64.b64encode(_svg(figure).encode()).decode()


def inline_svg(figure: Figure) -> Markup:
    """The figure is changed, and is not meant to be used again."""
    for background in (figure.patch, *(axes.patch for axes in figure.axes)):
        background.set_visible(False)
    svg = _svg(figure)
    svg = svg[svg.index("<svg") :]

    def themed(tag: re.Match[str]) -> str:
        text = re.sub(r'^<g id="[^"]*"', "<g", tag[0])
        for colour, variable in _THEMED.items():
            text = text.replace(colour, f"var(--{variable})")
        return text

    svg = re.sub(r"<!--.*?-->|<style.*?</style>", "", svg, flags=re.DOTALL)
    svg = re.sub(r"<[^>]+>", themed, svg)
    box = re.findall(r'viewBox="[^"]+"', svg)[0]
    label = escape(
        str(figure.get_suptitle() or figure.get_label()).replace(r"\$", "$").replace("\n", " ")
    )
    # Matplotlib has escaped all text, and the label is escaped above.
    return Markup(f'<svg {box} role="img" aria-label="{label}"{svg[svg.index(">") :]}')
