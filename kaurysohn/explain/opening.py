"""How every page opens: what the model predicts, from what, and how well."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from kaurysohn.columns.exposure import exposure_for
from kaurysohn.columns.loss import SQUARED
from kaurysohn.columns.schema import Target, match_name
from kaurysohn.columns.targets import encode_targets
from kaurysohn.columns.timeline import SERIES_SPAN, runs_of
from kaurysohn.data.sample import Sample
from kaurysohn.errors import InputError
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.recordings import recording_of
from kaurysohn.model.dynamic.runs import simulated
from kaurysohn.model.held_out import HeldOut
from kaurysohn.model.model import Model
from kaurysohn.model.predictions import with_all_classes
from kaurysohn.render.canvas import FAINT, SERIES, captioned, legend, panel
from kaurysohn.render.page import Section
from kaurysohn.render.predictions import classification_plots, regression_plots, signal_plot
from kaurysohn.render.ticks import log_axis
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

MOST_TARGETS = 3
_MOST_NAMES = 8
_METRICS = {
    "rmse": "The rmse is the root mean squared error, in the target's own units.",
    "mae": "The mae is the mean absolute error, in the target's own units.",
    "max_error": "That is the largest error of any held-out row, in the target's own units.",
    "log_loss": "Log loss is small when the true classes were given high probabilities.",
}


def in_a_row(names: list[str]) -> str:
    """'a, b and c'. Of many names, the last are counted."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def lead(model: Model | DynamicModel, inputs: list[str]) -> str:
    """`inputs` are those that it reads, the most important first."""
    targets = in_a_row([target.name for target in model.schema.targets])
    text = f"This model {'simulates' if model.has_state else 'predicts'} {targets}"
    if (classes := model.schema.targets[0].classes) and not model.schema.targets[1:]:
        text += f", whose classes are {in_a_row(list(map(str, classes)))},"
    text += f" from {in_a_row(inputs)}." if inputs else " without using any input."
    text += f" It was trained on {model.rows:,} rows."
    if (loss := model.loss) != SQUARED:
        text += f" It was fitted by the {loss.name} loss, and predicts {loss.meaning}."
    if model.schema.exposure:
        text += f" Its curves are drawn for one unit of {model.schema.exposure}."
    return text


def quality(model: Model | DynamicModel, sample: Sample | None) -> Section:
    text = [_held_out_in_words(model.held_out)]
    figures: dict[str, Figure] = {}
    if sample and (found := _against_measured(model, sample)):
        figures |= found
        text.append(
            f"The plots of predictions use {len(sample.x):,} rows of "
            f"{sample.notation.source or 'X'}. If the model was trained on those, they look better "
            "than new rows will."
        )
    else:
        text.append("Give a table that has the target, to see predictions against measurements.")
    if model.held_out and model.held_out.trade_off[1:]:
        figures["size against error"] = _trade_off(model.held_out)
    return Section("How well it predicts", text, figures)


def _held_out_in_words(held_out: HeldOut | None) -> str:
    if held_out is None:
        return (
            "Its error is not known, because it was edited or its solver kept no rows aside. "
            "The command kau score measures it on a table of new rows."
        )
    meaning = _METRICS.get(held_out.metric, "That is the mean loss, so lower is better.")
    return (
        f"{' '.join(held_out.sentences())} Held-out rows are those that the fit kept aside to test "
        f"itself. {meaning} A useful model is well below the constant, which ignores every input."
    )


def _trade_off(held_out: HeldOut) -> Figure:
    sizes, errors = np.array([[max(size, 1), error] for _, size, error in held_out.trade_off]).T
    figure, axes = panel("Size against error", "parameters", f"held-out {held_out.metric}")
    axes.plot(sizes, errors, "o-", color=SERIES[0], linewidth=1.6, markersize=4)
    axes.plot(sizes[-1:], errors[-1:], "o", color=SERIES[1], markersize=9, fillstyle="none")
    axes.axhline(held_out.linear, color=FAINT, linewidth=1, linestyle="--")
    axes.set_xlim(sizes.min() / 2, sizes.max() * 2)
    log_axis(axes, "x")
    axes.set_ylim(0, 1.15 * max(errors.max(), held_out.linear) or 1)
    legend(axes, ["compact models", "this model", "a linear model"])
    return captioned(figure, "Where the curve is level, a smaller model would do as well.")


def measured_targets(
    model: Model | DynamicModel, sample: Sample
) -> tuple[tuple[Target, ...], Floats, Floats] | None:
    """The table's targets, their values and each row's exposure, if it has them."""
    names, schema = list(sample.cells.columns), model.schema
    if not all(match_name(target.name, names) for target in schema.targets):
        return None
    try:
        targets, y = encode_targets(schema.targets, sample.cells, sample.notation)
        exposure = exposure_for(schema, sample.cells, sample.notation)
    except InputError as error:
        log.warning(f"{error} So predictions are not drawn against measurements.")
        return None
    return targets, y, np.ones(len(y)) if exposure is None else exposure


def _against_measured(model: Model | DynamicModel, sample: Sample) -> dict[str, Figure]:
    if not (measured := measured_targets(model, sample)):
        return {}
    (targets, y, exposure), schema = measured, model.schema
    if isinstance(model, DynamicModel):
        answers, y = _free_run(model, sample, y)
    else:
        answers = model.answers(sample.x) * exposure[:, None]
        y = np.where(np.isnan(answers[:, :1]), np.nan, y)
    # The table can have classes that training lacked.
    whole = replace(schema, targets=targets)
    figures: dict[str, Figure] = {}
    answers = with_all_classes(answers, schema, whole)
    for index, target in enumerate(targets[:MOST_TARGETS]):
        known = ~np.isnan(y[:, index])
        if not known.any():
            continue
        actual, predicted = y[known, index], answers[known, whole.answer_slices[index]]
        if target.classes:
            plots = classification_plots(target.classes, actual.astype(int), predicted)
            drawn = {"predicted against measured": plots[0], "calibration": plots[2]}
        else:
            plots = regression_plots(target.name, actual, predicted[:, 0])
            drawn = {"predicted against measured": plots[0], "residuals": plots[1]}
        if sample.timeline is not None:
            run = slice(*max(runs_of(sample.timeline.origin), key=np.ptp))
            time = sample.timeline.origin[run] % SERIES_SPAN
            drawn["free run"] = signal_plot(target.name, time, y[run, index], answers[run, index])
        figures |= {key + f": {target.name}" * bool(targets[1:]): drawn[key] for key in drawn}
    return figures


def _free_run(model: DynamicModel, sample: Sample, y: Floats) -> tuple[Floats, Floats]:
    """The simulated outputs, and the measured ones less the warm-up, which sets the state."""
    assert sample.timeline is not None
    recording = recording_of(model, sample.x, sample.timeline, sample.cells.index, sample.notation)
    answers = simulated(model, replace(recording, y=y)).outputs
    return answers, np.where(recording.warm[:, None] | np.isnan(answers), np.nan, y)
