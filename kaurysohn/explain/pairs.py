"""A pair effect in words: the combinations of levels that matter most, and what each adds."""

import numpy as np

from kaurysohn.model.effects import Effects
from kaurysohn.render.page import Section
from kaurysohn.render.table import TextTable

_COMMON_LEVELS = 30
_MOST_CELLS = 10
_MOST_SCORES = 4


def pair_section(title: str, effects: Effects, addend: int) -> Section:
    model, inputs = effects.model, effects.model.paired_inputs(addend)
    (first, root), items = model.layers, [model.schema.inputs[index] for index in inputs]
    grids = np.meshgrid(*(effects.points(index, _COMMON_LEVELS) for index in inputs))
    cells = np.reshape(grids, (len(inputs), -1))
    pairs = zip(inputs, cells, strict=True)
    values = root.terms(addend, np.sum([first.terms(*pair)[:, addend] for pair in pairs], axis=0))
    sizes, rows = np.abs(values).max(axis=1), []
    for cell in np.argsort(-sizes, kind="stable")[: min(_MOST_CELLS, np.count_nonzero(sizes))]:
        levels = [
            "(blank)" if np.isnan(level) else (item.levels or ())[int(level)]
            for item, level in zip(items, cells[:, cell], strict=True)
        ]
        rows.append([*levels, *(f"{value:+.4g}" for value in values[cell, :_MOST_SCORES])])
    header = [item.name for item in items]
    header += [f"adds to {name}" for name in model.score_names[:_MOST_SCORES]]
    text = (
        f"This addend is a table with a value for each combination of {header[0]} and {header[1]} "
        "that training saw. Any other combination adds nothing. These are the largest values "
        f"among the {_COMMON_LEVELS} commonest levels of each input."
    )
    return Section(title, [text], table=TextTable("", header, rows, []), level=3)
