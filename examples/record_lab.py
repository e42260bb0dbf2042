"""Writes pendulum.csv and curing.csv, which are simulated, and the real puromycin.csv."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)

length, mass = rng.uniform(0.2, 2, 60).round(3), rng.uniform(0.05, 1, 60).round(3)
period = 2 * np.pi * np.sqrt(length / 9.81) + rng.normal(0, 0.01, 60)
pendulum = pd.DataFrame({"length": length, "mass": mass, "period": period.round(3)})
pendulum.to_csv("pendulum.csv", index=False)

# Treloar's figures of 1974, from Bates and Watts, "Nonlinear Regression Analysis and Its
# Applications". Concentrations are in parts per million, and rates in counts per minute squared.
concentrations = np.repeat([0.02, 0.06, 0.11, 0.22, 0.56, 1.1], 2)
rates = {
    "treated": [76, 47, 97, 107, 123, 139, 159, 152, 191, 201, 207, 200],
    "untreated": [67, 51, 84, 86, 98, 115, 131, 124, 144, 158, 160],
}
runs = [
    pd.DataFrame({"conc": concentrations[: len(rate)], "state": state, "rate": rate})
    for state, rate in rates.items()
]
pd.concat(runs).to_csv("puromycin.csv", index=False)

# A central composite design: the corners of a square, four points beyond its sides, and its centre.
hold = np.array([-1, -1, 1, 1, -1.4, 1.4, 0, 0, 0, 0, 0, 0, 0])
heat = np.array([-1, 1, -1, 1, 0, 0, -1.4, 1.4, 0, 0, 0, 0, 0])
strength = 48 + 1.2 * hold + 0.8 * heat - 1.6 * hold**2 - heat**2 + rng.normal(0, 0.3, 13)
curing = {"hold": 30 + 10 * hold, "heat": 150 + 20 * heat, "strength": strength.round(1)}
pd.DataFrame(curing).to_csv("curing.csv", index=False)
