"""Sobol indices, as two tables of a page."""

import pandas as pd

from kaurysohn.explain.opening import MOST_TARGETS
from kaurysohn.model.model import Model
from kaurysohn.model.sensitivity import sensitivity
from kaurysohn.render.page import Section
from kaurysohn.render.table import TextTable

_ROWS = 256
_MOST_PAIRS = 5


def _share(row: pd.Series, name: str) -> str:
    return f"{row[name]:.1%} ({row[f'{name}_lower']:.1%} to {row[f'{name}_upper']:.1%})"


def variance_section(model: Model, inputs: int) -> Section:
    found, outputs = sensitivity(model, _ROWS), model.schema.score_names
    rows = []
    for output in outputs[:MOST_TARGETS]:
        leading = found.inputs.loc[output].nlargest(inputs, "total")
        lines = [
            [name, _share(row, "first"), _share(row, "total")] for name, row in leading.iterrows()
        ]
        is_clear = (found.pairs.index.get_level_values("output") == output) & (
            found.pairs["second_lower"] > 0.001
        )
        for (_, first, second), row in found.pairs[is_clear].head(_MOST_PAIRS).iterrows():
            lines.append([f"{first} with {second}", _share(row, "second"), ""])
        rows += [
            [output * (not place and bool(outputs[1:])), *line] for place, line in enumerate(lines)
        ]
    text = (
        "These are Sobol indices. Each is a share of the variance of the prediction, when every "
        "input varies as it did in training. 'First' is what an input causes alone, or what a pair "
        "adds to its two inputs. 'Total' also counts all that the input does together with others, "
        "so an input whose total is near zero can be left at any value."
    )
    note = "In brackets are 95% intervals for the sampling error. The model's own is not in them."
    table = TextTable(
        "", ["output", "input", "first", "total"], rows, [note]
    ).without_empty_columns()
    return Section("Shares of the variance", [text, *found.doubts], table=table)
