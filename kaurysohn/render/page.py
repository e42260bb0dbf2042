"""Self-contained HTML pages, made of sections of text, tables and figures."""

import base64
import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from kaurysohn.render.canvas import inline_svg, svg_address
from kaurysohn.render.table import TextTable
from kaurysohn.render.text import printable
from kaurysohn.render.ticks import keep_labels_apart
from kaurysohn.support import atomic


class Widget(NamedTuple):
    """A `script` and a `style` of the package's own. The script reads the `data`, as JSON."""

    data: Any
    script: str
    style: str

    @property
    def digest(self) -> str:
        """By which the page allows this script, and no other."""
        return base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()


@dataclass
class Section:
    """`level` is that of the heading. `small` figures stand more to a row; a `wide` one fills it.

    `folded` is more code or more sections, by title, that show when the title is clicked.
    `mathematics` is the content of a MathML element, which browsers typeset by themselves.
    Figures that are `for_paper` are larger, and have a link that saves them. A page has at most one
    `widget`, whose section shows only where scripts run.
    """

    title: str
    paragraphs: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    table: TextTable | None = None
    code: str | None = None
    folded: "dict[str, str | list[Section]]" = field(default_factory=dict)
    level: int = 2
    small: bool = False
    wide: bool = False
    mathematics: Markup | None = None
    for_paper: bool = False
    widget: Widget | None = None

    def __post_init__(self) -> None:
        for figure in self.figures.values():
            keep_labels_apart(figure)

    def every_figure(self) -> dict[str, Figure]:
        found = dict(self.figures)
        for content in self.folded.values():
            for section in () if isinstance(content, str) else content:
                found |= section.every_figure()
        return found


def write_page(path: Path, title: str, lead: str, sections: list[Section]) -> None:
    loader = jinja2.PackageLoader("kaurysohn.render")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(svg=inline_svg, svg_address=svg_address, printable=printable)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template("page.html").render(title=title, lead=lead, sections=sections)
    atomic.write_text(path, page)
