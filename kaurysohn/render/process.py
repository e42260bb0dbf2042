"""A dynamic model's gains, time constants and dead times, for the terminal, a page and JSON."""

import math
from collections.abc import Iterator
from typing import Any

from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import signal_names
from kaurysohn.model.dynamic.summary import POOR_FIT, Summary
from kaurysohn.render.table import TextTable

_MOST_ROWS = 24


def _responses(model: DynamicModel) -> Iterator[tuple[str, str, Summary]]:
    for signal, summaries in zip(signal_names(model.schema.inputs), model.summaries, strict=True):
        for target, summary in zip(model.schema.targets, summaries, strict=True):
            yield signal, target.name, summary


def process_facts(model: DynamicModel) -> list[dict[str, Any]]:
    return [
        {"input": signal, "output": output}
        | {key: None if math.isnan(value) else value for key, value in summary._asdict().items()}
        for signal, output, summary in _responses(model)
    ]


def _measured(value: float, error: float) -> str:
    """To the second digit of its error, and to at most five of its own."""
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(error := max(error, 1e-4 * abs(value))))
    if not -4 <= decimals <= 8:
        return f"{value:.4g} ± {error:.2g}"
    return " ± ".join(f"{round(x, decimals):z.{max(decimals, 0)}f}" for x in (value, error))


def _cells(summary: Summary) -> list[str]:
    if not summary.gain:
        return ["no clear effect", "", "", "", ""]
    lag = _measured(summary.time_constant, summary.time_constant_error)
    further = ["integrates"] * summary.integrates
    further += [f"second lag {summary.second_time_constant:.3g}"] * (
        summary.second_time_constant > 0
    )
    further += [f"damping {summary.damping:.2g}"] * (summary.damping > 0)
    return [
        _measured(summary.gain, summary.gain_error),
        lag if summary.time_constant else "",
        _measured(summary.dead_time, summary.dead_time_error),
        ", ".join(further),
        f"{summary.fit:.0%}",
    ]


def process_table(model: DynamicModel) -> TextTable:
    responses, unit = list(_responses(model)), "second" if model.sample_time else "row"
    rows = [[f"{a} to {b}", *_cells(summary)] for a, b, summary in responses[:_MOST_ROWS]]
    notes = [
        f"Times are in {unit}s, and ± is a standard error. The fit says how well these figures "
        "give the model's response to a small step about the inputs' means."
    ]
    if any(summary.integrates for *_, summary in responses):
        notes.append(f"Where a response integrates, its gain is a change for each {unit}.")
    if any(summary.fit < POOR_FIT for *_, summary in responses):
        notes.append(f"Below a fit of {POOR_FIT:.0%}, do not tune a loop by them.")
    if responses[_MOST_ROWS:]:
        notes.append(f"Of {len(responses):,} responses, the first are shown. process_ has all.")
    header = ["response", "gain", "time constant", "dead time", "also", "fit"]
    return TextTable("The nearest process models", header, rows, notes).without_empty_columns()
