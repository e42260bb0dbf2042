"""A table's first and last rows as they were understood, with one line for each column."""

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dates import is_clock
from kaurysohn.render.table import TextTable
from kaurysohn.support.arrays import Floats

_MOST_INPUTS = 20
_LONGEST_CELL = 24


def preview(data: Dataset, is_sample: bool) -> TextTable:
    order = np.argsort(data.table_rows, kind="stable")
    ends = {0: "first", 1: "second", len(order) - 1: "last"} if order[1:].size else {0: "only"}
    rows, schema = order[list(ends)], data.schema
    lines: dict[str, list[str]] = {}
    for item, values in zip(schema.inputs, data.x.T, strict=True):
        if item.part == "time":
            lines.setdefault(item.column, _dates(values[rows], is_clock(values)))
        elif not item.part:
            lines.setdefault(item.name, _cells(values[rows], item.levels))
    hidden = len(lines) - _MOST_INPUTS
    notes = [f"{hidden:,} more inputs are not shown."] if hidden > 0 else []
    shown = [[name, *cells] for name, cells in lines.items()][:_MOST_INPUTS]
    for target, values in zip(schema.targets, data.y.T, strict=True):
        shown.append([target.name, *_cells(values[rows], target.classes)])
    title = f"The rows{' of a random sample' * is_sample} as they were read"
    return TextTable(title, ["column", *ends.values()], shown, notes)


def _cells(values: Floats, levels: tuple[object, ...] | None) -> list[str]:
    def text(value: float) -> str:
        if np.isnan(value):
            return "(blank)"
        whole = str(levels[int(value)]) if levels else f"{value:.12g}"
        return whole if len(whole) <= _LONGEST_CELL else whole[: _LONGEST_CELL - 1] + "…"

    return list(map(text, values))


def _dates(days: Floats, has_no_date: bool) -> list[str]:
    moments = np.round(days * 86_400_000).astype("datetime64[ms]")
    texts = [str(moment).replace("T", " ").removesuffix(".000") for moment in moments]
    texts = [text[11:] if has_no_date else text.removesuffix(" 00:00:00") for text in texts]
    return ["(blank)" if np.isnan(day) else text for day, text in zip(days, texts, strict=True)]
