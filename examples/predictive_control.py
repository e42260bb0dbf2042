"""Can a model steer the valve to a set point, though it has sprung a leak since the recording?"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from record_valve import record, true_flow
from scipy.optimize import least_squares

from kaurysohn import UrysohnDynamicRegressor

folder = Path("results/examples")
folder.mkdir(parents=True, exist_ok=True)
recording = record()[:600]
model = UrysohnDynamicRegressor(effort=0.3, random_state=0).fit(recording.volts, recording.flow)

HORIZON, MOVES, CALM, LEAK = 12, 3, 0.3, 0.2
volts = [model.steady_state(y=1.0)["volts"]]
print(f"Volts that should hold a flow of 1: {volts[0]:.2f}")
simulator = model.simulator(volts[0])


def misses(plan: NDArray[np.float64], wanted: float) -> NDArray[np.float64]:
    """A copy tries the plan, whose last move is held. Large moves count as misses too."""
    trial = simulator.copy()
    flows = [trial.step(plan[min(row, MOVES - 1)])[0] for row in range(HORIZON)]
    return np.append(np.subtract(flows, wanted), CALM * np.diff(plan, prepend=volts[-1]))


# The plant has sprung a leak since. The simulator soon learns that from measurements.
rng, targets, flows = np.random.default_rng(0), np.repeat([1.0, 2.5, 1.5], 120), []
for target in targets:
    best = least_squares(misses, np.full(MOVES, volts[-1]), bounds=(0, 5), args=(target,))
    volts.append(best.x[0])
    flows.append(true_flow([volts[0]] * 50 + volts)[-1] - LEAK + rng.normal(0, 0.01))
    simulator.step(volts[-1], flows[-1])

for end in (120, 240, 360):
    print(
        f"Flow at the end of the set point {targets[end - 1]}: {np.mean(flows[end - 15 : end]):.3f}"
    )

figure = Figure(figsize=(6, 3), layout="constrained")
axes = figure.subplots()
axes.step(range(len(targets)), targets, "--", color="grey", where="post", label="set point")
axes.plot(flows, label="flow")
axes.set(xlabel="sample", ylabel="flow")
axes.legend()
figure.savefig(folder / "predictive_control.png")
model.save(folder / "predictive_control.json")
