"""How sure a model is along each input, for a model that has a band."""

import numpy as np
from matplotlib.figure import Figure

from kaurysohn.explain.plots import mark_dates
from kaurysohn.model.effects import Effects
from kaurysohn.render.canvas import FAINT, SERIES, captioned, panel
from kaurysohn.render.page import Section

_LEVEL = 0.9
_POINTS = 100
_MOST_PLOTS = 6
# Of an input's range, so that the widening can be seen.
_BEYOND = 0.2


def certainty_section(effects: Effects, inputs: int) -> Section:
    model = effects.model
    schema, ranges = model.schema, model.training_ranges
    numeric = [i for i in effects.ranking if not schema.inputs[i].levels and np.ptp(ranges[i])]
    shown = numeric[: min(inputs, _MOST_PLOTS)]
    text = (
        f"Each plot moves one of the leading numeric inputs, and holds the others at their medians "
        f"or commonest levels. The dark band should hold the true mean of {schema.targets[0].name} "
        f"with a probability of {_LEVEL:.0%}, and the light one a new measurement. Both widen away "
        "from the training rows."
    )
    if not shown:
        text = (
            "There is no numeric input to draw it along. kau predict --band gives it for any row."
        )
    figures = {f"band: {schema.inputs[i].name}": _band_plot(effects, i) for i in shown}
    return Section("How sure it is", [text], figures)


def _band_plot(effects: Effects, index: int) -> Figure:
    model = effects.model
    item, (low, high) = model.schema.inputs[index], model.training_ranges[index]
    reach = _BEYOND * (high - low)
    # An input that was never negative, such as a dose, likely cannot be.
    start = low - reach if low < 0 else max(low - reach, 0.0)
    along = np.linspace(start, high + reach, _POINTS)
    rows = np.tile(model.usual_row, (_POINTS, 1))
    rows[:, index] = along
    answers = model.answers(rows)
    figure, axes = panel(item.name, item.name, model.schema.targets[0].name)
    axes.plot(along, answers[:, 0], color=SERIES[0], linewidth=1.8)
    for bounds, alpha in ((model.band(_LEVEL), 0.3), (model.interval(_LEVEL), 0.12)):
        lower, upper = bounds(answers, rows, np.ones((_POINTS, 1)))[..., 0]
        axes.fill_between(along, lower, upper, color=SERIES[0], alpha=alpha, linewidth=0)
    for end in (low, high):
        axes.axvline(end, color=FAINT, linewidth=1, linestyle="--")
    mark_dates(axes.xaxis, item)
    return captioned(figure, "The training rows lie between the dashed lines.")
