"""The plots of a run: learning curves, sweeps and paired differences."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from kaurysohn.render.canvas import (
    FAINT,
    SERIES,
    captioned,
    legend,
    panel,
)
from kaurysohn.render.text import for_plot
from kaurysohn.report.tables import shown_models


def learning_plot(curves: list[dict[str, Any]], unit: str) -> Figure:
    figure, axes = panel("Learning curves, one for each fit", unit, curves[0]["loss"])
    for curve in curves:
        marker = "o" if len(curve["values"]) == 1 else ""
        points = curve["epochs"], curve["values"]
        axes.plot(*points, color=SERIES[0], alpha=0.55, linewidth=1, marker=marker)
    values = np.concatenate([curve["values"] for curve in curves])
    if values.min() > 0 and values.max() > 30 * values.min():
        axes.set_yscale("log")
        axes.minorticks_off()
    return captioned(figure, "A curve that is still falling at its end could have gone further.")


def sweep_plot(results: dict[str, Any], family: str) -> Figure:
    sweep, metric = results["sweeps"][family], results["metric"]
    models = {name: results["models"][name] for name in sweep["ranking"]}
    # A rival does not tell its size.
    has_sizes = all(model["parameters"] for model in models.values())
    points = {
        name: (model["parameters"] if has_sizes else rank, model["metrics"][metric]["mean"])
        for rank, (name, model) in enumerate(models.items(), 1)
    }
    title, along = ("size", "parameters") if has_sizes else ("rank", "rank")
    figure, axes = panel(f"{metric} against {title}", along, metric, size=(4.6, 3.2))
    for key, marker, colour in (("best", "*", SERIES[1]), ("smallest", "s", SERIES[2]))[
        : 1 + has_sizes
    ]:
        axes.plot(*points[sweep[key]], marker, color=colour, markersize=14, fillstyle="none")
    legend(axes, ["best", "smallest within its band"] if has_sizes else [])
    sizes, scores = zip(*points.values(), strict=True)
    axes.plot(sizes, scores, "o", color=SERIES[0], markersize=4)
    best, margin = points[sweep["best"]][1], sweep["margin"] or 0
    axes.axhspan(best - margin, best + margin, color=SERIES[1], alpha=0.15, linewidth=0)
    axes.margins(0.1)
    if max(sizes) > 30 * min(sizes):
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return captioned(
        figure, "Each dot is a candidate, and those in the band are as good as the best."
    )


def comparison_plot(results: dict[str, Any]) -> Figure:
    metric, comparison = results["metric"], results["comparison"]
    # The baseline is so far off that it would hide the rest.
    names = [name for name in shown_models(results) if name in comparison["differences"]]
    names = [name for name in names if name != "baseline"] or names
    gaps = [comparison["differences"][name] for name in names]
    size = (5.5, 1.3 + 0.4 * len(names))
    figure, axes = panel(f"Differences from {comparison['reference']}", metric, size=size)
    axes.axvline(0, color=FAINT, linewidth=1)
    means = np.array([gap["mean"] for gap in gaps], dtype=float)
    widths = [gap["ci95_corrected"] or 0 for gap in gaps]
    axes.errorbar(means, range(len(names)), xerr=widths, fmt="o", color=SERIES[0], capsize=3)
    axes.set_yticks(range(len(names)), [for_plot(name, 30, 2) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    return captioned(figure, "A model differs clearly only if its 95% interval leaves out zero.")
