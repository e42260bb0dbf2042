"""How well can a flow be known in every row, if it is measured only in every twentieth?"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from record_valve import record

from kaurysohn import UrysohnDynamicRegressor

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)

# The model learns from a trial in which the flow was measured throughout.
recording = record(most_volts=3, disturbance=0.05)
trial, later = recording[:700], recording[700:].reset_index(drop=True)
model = UrysohnDynamicRegressor(addends=0, random_state=0).fit(trial[["volts"]], trial.flow)

# Later a leak opens, which no input shows, and only a rare laboratory value tells of it.
flow = later.flow - 0.5 * (later.index >= 130)
laboratory = flow.where(later.index % 20 == 0)
U = later[["volts"]]
free, sensed = model.predict(U), model.predict_ahead(U, laboratory)
lower, upper = model.predict_interval(U, 0.9, laboratory, ahead=1)

guesses = {"a free run": free, "the last value": laboratory.ffill(), "the soft sensor": sensed}
for name, guess in guesses.items():
    print(f"RMSE after the leak, of {name}: {np.sqrt(np.mean((guess - flow)[160:] ** 2)):.3f}")
print(f"Share inside the 90% interval: {flow.between(lower, upper)[160:].mean():.2f}")

figure = Figure(figsize=(6, 3), layout="constrained")
axes = figure.subplots()
axes.plot(flow - free, color="grey", label="true")
axes.plot(sensed - free, label="soft sensor")
axes.fill_between(later.index, lower - free, upper - free, alpha=0.2)
axes.plot(laboratory - free, "o", color="black", markersize=3, label="laboratory")
axes.set(xlabel="sample", ylabel="flow less the free run", xlim=(20, None), ylim=(-0.8, 0.3))
axes.legend()
figure.savefig(folder / "soft_sensor.png")
model.save(folder / "soft_sensor.json")
