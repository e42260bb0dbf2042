"""Draws the README's picture: each input's effect in the default model of the airfoil data."""

import sys

import pandas as pd
from matplotlib.figure import Figure

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.data import catalogue
from kaurysohn.explain import plots
from kaurysohn.model.effects import Effects
from kaurysohn.render import canvas

x = pd.read_csv(catalogue.fetch(catalogue.entry_named("airfoil")))
y = x.pop("sound_db")
model = UrysohnTreeRegressor(random_state=0).fit(x, y)._model
effects, outputs = Effects(model, x.to_numpy(float)), {0: "sound_db"}
curves = [effects.curve(index) for index in effects.ranking]
limits = plots.effect_limits(curves, outputs)

figure = Figure(figsize=(10, 2.4), layout="constrained", dpi=150)
panels = figure.subplots(1, len(curves), sharey=True)
for axes, index, curve in zip(panels, effects.ranking, curves, strict=True):
    item = model.schema.inputs[index]
    canvas.style(axes, item.name, "sound level, dB" if axes is panels[0] else "")
    plots.draw_effect(axes, item, effects.spreads[index], curve, outputs, limits)
    title = f"importance {effects.importance[index]:.0%}"
    axes.set_title(title, fontsize=9, color=canvas.INK, loc="left")
figure.savefig(sys.argv[1])
