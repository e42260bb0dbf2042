"""Draws the README's picture: every function of a compact model of the airfoil data."""

import sys

import pandas as pd
from matplotlib.figure import Figure

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.data import catalogue
from kaurysohn.explain import function_plots
from kaurysohn.model.effects import Effects
from kaurysohn.model.parts.sparse import SparseAddends
from kaurysohn.render import canvas

x = pd.read_csv(catalogue.fetch(catalogue.entry_named("airfoil")))
y = x.pop("sound_db")
model = UrysohnTreeRegressor(kind="compact", parameters=120, random_state=0).fit(x, y)._model
[part], sums = model.parts, Effects(model, x.to_numpy(float)).layer_inputs[1]
assert isinstance(part, SparseAddends)

count = len(part.addends)
figure = Figure(figsize=(11, 0.7 + 1.25 * count), layout="constrained", dpi=130)
rows = figure.subplots(count, x.shape[1] + 1, squeeze=False)
for number, (addend, (*panels, last)) in enumerate(zip(part.addends, rows, strict=True)):
    limits = function_plots.shared_limits(addend.inner.values())
    is_main = addend.adds_to is not None
    for index, (axes, item) in enumerate(zip(panels, model.schema.inputs, strict=True)):
        name = "main effects, dB" if is_main else f"addend {number}"
        canvas.style(axes, "", "" if index else name)
        if index in addend.inner:
            function_plots.draw_inner(
                axes, item, model.spreads[index], addend.inner[index], limits, model.rows
            )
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
title = (
    f"sound level = {model.intercept[0]:.1f} dB + these rows ({model.parameter_count} parameters)"
)
figure.suptitle(title, color=canvas.INK, fontsize=11, fontweight="bold", x=0.01, ha="left")
figure.savefig(sys.argv[1])
