"""The manual's pictures. Most show the very files that a guide's commands have written."""

import json
import shutil
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
from diagram import diagram
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from scipy import stats
from transcripts import ROOT
from typer.testing import CliRunner

from kaurysohn import figures, load
from kaurysohn.cli.app import app
from kaurysohn.explain import function_plots
from kaurysohn.model.effects import Effects
from kaurysohn.render import canvas
from kaurysohn.render.ticks import keep_labels_apart, log_axis

_AIRFOIL = ROOT / "datasets" / "airfoil.csv"


def draw_all(folders: Path, images: Path) -> None:
    """`folders` has a folder for each guide, under its name."""
    diagram().savefig(images / "model.png")
    _paper().savefig(images / "paper.png")
    _whole_model(folders / "readable" / "noise.json").savefig(images / "airfoil.png")
    _rounding(folders / "ship" / "noise.json").savefig(images / "ship.png")
    names = ["predicted against measured", "importance", "effect: frequency_hz"]
    _from_its_page(folders / "predict", "model.json", "new.csv", names, images / "predict.png")
    runs = pd.read_csv(folders / "formulas" / "puromycin.csv")
    enzyme = load(folders / "formulas" / "enzyme.json")
    figures(enzyme, runs, runs.rate)["fit"].savefig(images / "enzyme.png", dpi=110)
    _quantiles(folders / "losses" / "parcels.json").savefig(images / "quantiles.png")
    shutil.copyfile(folders / "recipe" / "front.png", images / "front.png")
    names = ["free run", "step: volts to flow", "steady state: volts to flow"]
    _from_its_page(folders / "simulate", "valve.json", "valve.csv", names, images / "simulate.png")
    names = ["free run", "loop: power to temperature"]
    _from_its_page(folders / "control", "heater.json", "heater.csv", names, images / "control.png")


def _from_its_page(folder: Path, model: str, table: str, names: list[str], path: Path) -> None:
    rows = pd.read_csv(folder / table)
    drawn, images = figures(load(folder / model), rows.iloc[:, :-1], rows.iloc[:, -1]), []
    for name in names:
        drawn[name].set_size_inches(3.7, 2.7)
        (agg := FigureCanvasAgg(drawn[name])).draw()
        images.append(np.asarray(agg.buffer_rgba()))
    imsave(path, np.hstack(images))


def _quantiles(path: Path) -> Figure:
    """The true ones are those of examples/record_parcels.py, at 300 km."""
    levels, routes = np.arange(1, 99) / 100, ["road", "ferry"]
    found = load(path).predict_quantiles(pd.DataFrame({"route": routes, "km": 300}), levels)
    by_ferry = 6 * (levels > 0.5) + stats.norm.ppf(2 * levels % 1, scale=0.4)
    true = 7 + np.array([stats.expon.ppf(levels, scale=3), by_ferry])
    title = "Quantiles at 300 km (dashed: the truth)"
    figure, axes = canvas.panel(title, "hours", "level", size=(5.5, 3))
    for quantiles, style in ((found, "-"), (true, "--")):
        for route, colour in zip(quantiles, canvas.SERIES, strict=False):
            axes.plot(route, levels, style, color=colour, linewidth=1.6 if style == "-" else 0.9)
    canvas.legend(axes, routes)
    return figure


def _whole_model(path: Path) -> Figure:
    x, model = pd.read_csv(_AIRFOIL).iloc[:, :-1], load(path)._model
    [part], sums = model.parts, Effects(model, x.to_numpy(float)).layer_inputs[1]
    figure = Figure(figsize=(11, 0.7 + 1.3 * len(part.addends)), layout="constrained", dpi=130)
    rows = figure.subplots(len(part.addends), x.shape[1] + 1, squeeze=False)
    for number, (addend, (*panels, last)) in enumerate(zip(part.addends, rows, strict=True)):
        limits = function_plots.shared_limits(addend.inner.values())
        is_main = addend.adds_to is not None
        for index, (axes, item) in enumerate(zip(panels, model.schema.inputs, strict=True)):
            name = "main effects, dB" if is_main else f"addend {number}"
            canvas.style(axes, "", "" if index else name)
            if function := addend.inner.get(index):
                spread = model.spreads[index]
                function_plots.draw_inner(axes, item, spread, function, limits, model.rows)
            else:
                axes.set(xticks=[], yticks=[])
        canvas.style(last, "", "")
        if is_main:
            last.set(xticks=[], yticks=[])
            last.text(0.5, 0.5, "added as they are", color=canvas.FAINT, fontsize=9, ha="center")
        else:
            function_plots.draw_outer(last, addend.outer[0], sums[:, number], model.rows)
    for axes, name in zip(rows[0], [*x.columns, "their sum → dB"], strict=True):
        axes.set_title(name, fontsize=9, color=canvas.INK)
    size = f"{model.parameter_count} parameters"
    title = f"sound level = {model.intercept[0]:.1f} dB + these rows ({size})"
    canvas.add_title(figure, title, fontsize=11, x=0.01)
    keep_labels_apart(figure)
    return figure


def _rounding(path: Path) -> Figure:
    x, graph = pd.read_csv(_AIRFOIL), str(path.with_name("single.onnx"))
    y, exact = x.pop("sound_db"), load(path).predict(x)
    export = ["export", str(path), "--to", "onnx", "--precision", "single", "-o", graph]
    CliRunner().invoke(app, export, catch_exceptions=False)
    feed = {name: column.to_numpy(np.float32) for name, column in x.items()}
    single = onnxruntime.InferenceSession(graph).run(None, feed)[0].ravel()
    figure, axes = canvas.panel("Two sources of error", "size of the error, dB", "rows", (6.4, 2.7))
    edges = np.geomspace(1e-8, 30, 60)
    for errors, colour in zip((single - exact, y - exact), canvas.SERIES, strict=False):
        counts = np.histogram(np.abs(errors).clip(edges[0]), edges)[0]
        axes.plot(edges[1:], counts, drawstyle="steps-pre", color=colour)
    log_axis(axes, "x")
    canvas.legend(axes, ["single against double", "model against measured"])
    return figure


def _paper() -> Figure:
    found = {
        f"{path.stem}: {name}": metric
        for path in sorted((ROOT / "results" / "paper").glob("*.json"))
        for name, model in json.loads(path.read_text(encoding="utf-8"))["models"].items()
        if name != "default" and (metric := model["metrics"].get("pearson", {})).get("published")
    }
    title, size = "Correlation, with 95% intervals", (6.4, 1 + 0.3 * len(found))
    figure, axes = canvas.panel(title, "pearson", size=size)
    theirs = [metric["published"] for metric in found.values()]
    sides = (theirs, canvas.FAINT, -0.15), ([*found.values()], canvas.SERIES[0], 0.15)
    for metrics, colour, shift in sides:
        means, halves = np.array([[each["mean"], each.get("ci95") or 0] for each in metrics]).T
        places = np.arange(len(found)) + shift
        axes.plot(means, places, "o", color=colour, markersize=4)
        axes.hlines(places, means - halves, means + halves, colour)
    axes.set_yticks(range(len(found)), found)
    axes.invert_yaxis()
    canvas.legend(axes, ["published", "ours"])
    return figure
