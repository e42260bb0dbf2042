"""Writes two simulated experiments: pendulum.csv and cooling.csv."""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)

length, mass = rng.uniform(0.2, 2, 60).round(3), rng.uniform(0.05, 1, 60).round(3)
period = 2 * np.pi * np.sqrt(length / 9.81) + rng.normal(0, 0.01, 60)
pendulum = pd.DataFrame({"length": length, "mass": mass, "period": period.round(3)})
pendulum.to_csv("pendulum.csv", index=False)

minutes = np.arange(0, 60, 1.5)
temperature = 62 * np.exp(-minutes / 14) + 21 + rng.normal(0, 0.4, len(minutes))
cooling = pd.DataFrame({"t": minutes, "temperature": temperature.round(1), "error": 0.4})
cooling.to_csv("cooling.csv", index=False)
