"""Plots of predictions against what was measured: quantities, signals and classes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from kaurysohn.columns.schema import Label
from kaurysohn.render.canvas import (
    FAINT,
    INK,
    SERIES,
    captioned,
    class_name,
    legend,
    line_count,
    panel,
)
from kaurysohn.render.text import for_plot
from kaurysohn.support.arrays import Floats, Ints

MOST_POINTS = 1500
MOST_CLASSES = 12
EXCERPT = 400


def regression_plots(name: str, actual: Floats, predicted: Floats) -> list[Figure]:
    shown = np.unique(np.linspace(0, len(actual) - 1, MOST_POINTS).astype(int))
    actual, predicted = actual[shown], predicted[shown]
    dots: Any = {"color": SERIES[0], "alpha": 0.45, "markersize": 3, "markeredgewidth": 0}
    against, axes = panel("Predicted against actual", f"actual {name}", "predicted")
    axes.plot(actual, predicted, "o", **dots)
    ends = [actual.min(), actual.max()]
    axes.plot(ends, ends, color=FAINT, linewidth=1)
    residuals, axes = panel("Residuals", f"predicted {name}", "actual less predicted")
    axes.plot(predicted, actual - predicted, "o", **dots)
    axes.axhline(0, color=FAINT, linewidth=1)
    return [
        captioned(against, "Each dot is a row, and the nearer it is to the line, the better."),
        captioned(
            residuals, "An even band is good; a bend or a funnel shows what the model misses."
        ),
    ]


def signal_plot(name: str, time: Ints, actual: Floats, predicted: Floats) -> Figure:
    start = max(0, (len(time) - EXCERPT) // 2)
    shown = slice(start, start + EXCERPT)
    figure, axes = panel("Excerpt of the signal", "row", name)
    axes.plot(time[shown] + 1, actual[shown], color=FAINT, linewidth=1.8)
    axes.plot(time[shown] + 1, predicted[shown], color=SERIES[1], linewidth=0.9)
    axes.margins(y=0.25)
    legend(axes, ["actual", "predicted"])
    return captioned(figure, "The orange line is the model, and should cover the grey measurement.")


def classification_plots(
    classes: tuple[Label, ...], actual: Ints, probabilities: Floats
) -> list[Figure]:
    sizes = np.bincount(actual, minlength=len(classes))
    common = np.sort(np.argsort(-sizes, kind="stable")[:MOST_CLASSES])
    curves = [1] if len(classes) == 2 else np.argsort(-sizes, kind="stable")[: len(SERIES)].tolist()
    curves = [label for label in curves if 0 < sizes[label] < len(actual)]
    names = [classes[label] for label in common]
    confusion = _confusion(names, common, actual, probabilities.argmax(axis=1))
    roc = _roc(classes, curves, actual, probabilities)
    return [confusion, roc, _calibration(classes, actual, probabilities)]


def _confusion(names: list[Label], shown: Ints, actual: Ints, predicted: Ints) -> Figure:
    counts = np.array([[np.sum((actual == a) & (predicted == p)) for p in shown] for a in shown])
    figure, axes = panel("Confusion matrix", "predicted", "actual")
    for (row, column), count in np.ndenumerate(counts):
        share = count / max(counts[row].sum(), 1)
        axes.bar(column, 0.94, 0.94, row - 0.47, color=SERIES[0], alpha=0.05 + 0.5 * share)
        size = 9 if len(shown) < 6 else 6
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=INK, fontsize=size)
    labels = [for_plot(name, 12, 2) for name in names]
    figure.set_figheight(figure.get_figheight() + 0.15 * len(labels) * (line_count(labels) - 1))
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if len("".join(labels)) > 28 else {}
    axes.set_xticks(range(len(shown)), labels, **slanted)
    axes.set_yticks(range(len(shown)), labels)
    axes.invert_yaxis()
    axes.grid(False)
    return captioned(
        figure, "Each cell counts rows, and those on the diagonal got the right class."
    )


def _roc(
    classes: tuple[Label, ...], shown: list[int], actual: Ints, probabilities: Floats
) -> Figure:
    title = (
        "ROC, each class against the rest" if classes[2:] else f"ROC of {class_name(classes[1])}"
    )
    figure, axes = panel(title, "false positive rate", "true positive rate")
    for label, colour in zip(shown, SERIES, strict=False):
        false_rate, true_rate, _ = roc_curve(actual == label, probabilities[:, label])
        axes.plot(false_rate, true_rate, color=colour, linewidth=1.4)
    legend(axes, [str(classes[label]) for label in shown])
    axes.plot([0, 1], [0, 1], color=FAINT, linewidth=1, linestyle=":")
    return captioned(figure, "The nearer the top left corner, the better; the dots are guessing.")


def _calibration(classes: tuple[Label, ...], actual: Ints, probabilities: Floats) -> Figure:
    binary = len(classes) == 2
    claimed = probabilities[:, 1] if binary else probabilities.max(axis=1)
    happened = actual == (1 if binary else probabilities.argmax(axis=1))
    bins = np.minimum((claimed * 10).astype(int), 9)
    counts = np.bincount(bins, minlength=10)
    filled = counts > 0
    x, y = (np.bincount(bins, each, 10)[filled] / counts[filled] for each in (claimed, happened))
    what = f"probability of {class_name(classes[1])}" if binary else "probability of the answer"
    figure, axes = panel("Calibration (area: rows)", what, "share that came true")
    axes.plot([0, 1], [0, 1], color=FAINT, linewidth=1, linestyle=":")
    axes.plot(x, y, color=SERIES[0], linewidth=1)
    axes.scatter(x, y, s=6 + 120 * counts[counts > 0] / counts.max(), color=SERIES[0])
    return captioned(figure, "On the dotted line, a stated 80% comes true in 80% of the rows.")
