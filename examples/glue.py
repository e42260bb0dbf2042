"""How much strength does a glue lose if it has to be cheap? A campaign with two goals."""

from pathlib import Path

import numpy as np
import pandas as pd
from glue_lab import INPUTS, tested, true_strength
from matplotlib.figure import Figure

from kaurysohn import UrysohnTreeRegressor, optimize, suggest

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)
rng = np.random.default_rng(0)
ranges = {
    "resin": (30, 80),
    "hardener": (10, 45),
    "filler": (0, 40),
    "heat": (40, 120),
    "catalyst": ["amine", "tin"],
}

# The first batch is spread out. Each later one aims to improve the trade-off of the two goals.
runs = pd.DataFrame()
for count in (14, 6, 6, 6):
    recipes = suggest(
        runs,
        count=count,
        maximize="strength",
        minimize="cost",
        ranges=ranges,
        where="resin + hardener + filler = 100",
    )
    runs = pd.concat([runs, tested(recipes, rng)], ignore_index=True)

# The model has seen that the three shares add up to 100, so its front keeps to that.
model = UrysohnTreeRegressor(kind="kriging", random_state=0)
model.fit(runs[INPUTS], runs[["strength", "cost"]])
front = optimize(model, maximize="strength", minimize="cost").sort_values("cost")
truth = true_strength(front)
print(f"True strength of the front's dearest glue: {truth.iloc[-1]:.1f}")
print(f"Mean error of the strengths on the front: {(front.strength - truth).abs().mean():.2f}")

# Once a budget is agreed, it is a limit, and one goal is left.
cheap = optimize(model, maximize="strength", where="cost <= 6").head(1)
print(cheap[[*INPUTS, "strength", "cost"]].round(1).to_string(index=False))
print(f"True strength of the best glue that costs 6: {true_strength(cheap).iloc[0]:.1f}")

figure = Figure(figsize=(6, 3.5), layout="constrained")
axes = figure.subplots()
axes.plot(runs.cost, runs.strength, "o", color="grey", label="runs")
axes.plot(front.cost, front.strength, label="predicted front")
axes.set(xlabel="cost", ylabel="strength, MPa")
axes.legend()
figure.savefig(folder / "glue.png")
model.save(folder / "glue.json")
