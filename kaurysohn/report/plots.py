"""The plots of a run: learning curves and sweeps."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from kaurysohn.render.canvas import (
    SERIES,
    captioned,
    legend,
    panel,
)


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
    points = {name: (m["parameters"], m["metrics"][metric]["mean"]) for name, m in models.items()}
    figure, axes = panel(f"{metric} against size", "parameters", metric, size=(4.6, 3.2))
    for key, marker, colour in (("best", "*", SERIES[1]), ("smallest", "s", SERIES[2])):
        axes.plot(*points[sweep[key]], marker, color=colour, markersize=14, fillstyle="none")
    legend(axes, ["best", "smallest within its band"])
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
