"""A Pareto front as a picture."""

from pathlib import Path

from matplotlib.figure import Figure

from kaurysohn.decide.goals import Goal
from kaurysohn.decide.optimize import Optimum
from kaurysohn.render.canvas import FAINT, SERIES, panel, save_picture
from kaurysohn.render.text import for_plot

_NUMBERED = 8


def _label(goal: Goal) -> str:
    wish = {1: "higher is better", -1: "lower is better"}.get(goal.sign, f"aim: {goal.value:g}")
    return f"{for_plot(goal.label, 45)} ({wish})"


def front_figure(optimum: Optimum) -> Figure:
    """A third goal is shown by colour."""
    goals, (along, across, *third) = optimum.goals, optimum.values.T
    figure, axes = panel("The Pareto front", size=(6.0, 4.2))
    axes.set_xlabel(_label(goals[0]), color=FAINT, fontsize=9)
    axes.set_ylabel(_label(goals[1]), color=FAINT, fontsize=9)
    if third:
        bar = figure.colorbar(axes.scatter(along, across, c=third[0], s=22, cmap="viridis"))
        bar.set_label(_label(goals[2]), color=FAINT, fontsize=9)
        bar.ax.tick_params(colors=FAINT, labelsize=8)
    else:
        axes.scatter(along, across, s=18, color=SERIES[0])
    for row in range(0, len(along), 1 + len(along) // _NUMBERED):
        place = along[row], across[row]
        axes.annotate(
            f"row {row + 1}", place, (5, -9), textcoords="offset points", fontsize=7, color=FAINT
        )
    axes.locator_params(nbins=8)
    axes.margins(0.1)
    return figure


def save_front(optimum: Optimum, path: Path) -> None:
    save_picture(front_figure(optimum), path)
