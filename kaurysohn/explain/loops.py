"""A dynamic model for a control engineer: process models, and the loops that they suggest."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from kaurysohn.explain.tuning import Controller, Loop, Margins, simc
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import signal_sources
from kaurysohn.model.dynamic.summary import POOR_FIT, Summary
from kaurysohn.render.canvas import FAINT, SERIES, captioned, legend, panel
from kaurysohn.render.page import Section
from kaurysohn.render.process import process_table
from kaurysohn.render.table import TextTable

_MOST_LOOPS = 6
# The usual least margins of a loop that is meant to be robust.
_ROBUST = Margins(1.7, 30.0)


def control_sections(model: DynamicModel, pairs: dict[str, tuple[int, int]]) -> Iterator[Section]:
    """`pairs` are the numbers of a signal and an output, by their title."""
    text = (
        "The gain is the lasting change of the output for each unit of the input. The dead time "
        "passes before the input has any effect, and the time constant is how long the output then "
        "takes to go 63% of the way. A response with a second lag starts more gently. One with a "
        "damping overshoots, and its time constant is one over its natural angular frequency."
    )
    for item in (item for item in model.schema.inputs if item.levels):
        text += f" Each level of {item.column} is compared with {(item.levels or [''])[0]}."
    yield Section("Gains, dead times and time constants", [text], table=process_table(model))
    is_number = signal_sources(model.schema.inputs)[1] == 0
    usable = [
        (title, signal, output)
        for title, (signal, output) in pairs.items()
        if is_number[signal] and model.summaries[signal][output].fit >= POOR_FIT
    ]
    if usable:
        yield _settings(model, usable)


def _settings(model: DynamicModel, pairs: list[tuple[str, int, int]]) -> Section:
    rows, figures, step = [], {}, model.sample_time or 1.0
    for title, signal, output in pairs[:_MOST_LOOPS]:
        summary, loop = model.summaries[signal][output], Loop(model, signal, output)
        controllers = simc(summary, step)
        for kind, controller in controllers.items():
            margins = loop.margins(controller)
            is_robust = margins.gain >= _ROBUST.gain and margins.phase >= _ROBUST.phase
            times = (model.in_time(time, 3) if time else "" for time in controller[1:])
            cells = [
                f"{controller.gain:.3g}",
                *times,
                f"{margins.gain:.2g}",
                f"{margins.phase:.0f}°",
            ]
            rows.append([title, kind, *cells, "" if is_robust else "too small: lower the gain"])
        figures[f"loop: {title}"] = _stepped(model, title, loop, summary, controllers)
    text = [
        "These follow from the figures above by Skogestad's SIMC rules, for a loop that is about "
        "as quick as its dead time. The input is gain × (error + ∫error dt / integral time − "
        "derivative time × the output's slope), where that slope is filtered over a tenth of the "
        "derivative time. For a calmer loop, lower the gain. Each loop is closed alone, with the "
        "other inputs held.",
        "The margins and the steps are those of the full model, at the working point. The gain "
        "margin is the factor by which the gain could rise before the loop swings by itself, and "
        "the phase margin is the further lag that it could bear. They know nothing of noise, nor "
        "of the model's own error.",
    ]
    if pairs[_MOST_LOOPS:]:
        text.append(f"The first {_MOST_LOOPS} of {len(pairs)} loops are shown.")
    header = ["loop", "controller", "gain", "integral time", "derivative time"]
    table = TextTable("", [*header, "gain margin", "phase margin", "margins"], rows)
    return Section("Controller settings", text, figures, table.without_empty_columns())


def _stepped(
    model: DynamicModel,
    title: str,
    loop: Loop,
    summary: Summary,
    controllers: dict[str, Controller],
) -> Figure:
    step, unit = model.sample_time or 1.0, "seconds" if model.sample_time else "rows"
    figure, axes = panel(f"loop: {title}", f"{unit} after the step", "change of the output")
    size = loop.step_size(summary, list(controllers.values()))
    slowest = max(controller.integral_time for controller in controllers.values())
    rows = int(12 * summary.dead_time / step + 3 * slowest) + 20
    for controller, colour in zip(controllers.values(), SERIES, strict=False):
        changes = loop.stepped(controller, size, rows)
        axes.plot(np.arange(len(changes)) * step, changes, color=colour, linewidth=1.6)
    legend(axes, list(controllers))
    axes.axhline(size, color=FAINT, linewidth=1, linestyle="--")
    return captioned(
        figure, "The set point steps to the dashed line, and the output should follow."
    )
