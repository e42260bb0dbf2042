"""Records one step of a simulated heater: a gain of 2, a lag of 60 s and a dead time of 13 s."""

import sys

import numpy as np
import pandas as pd

seconds = np.arange(0, 600, 2)
power = np.where(seconds < 100, 30, 40)
rise = 1 - np.exp(-(seconds - 100 - 13).clip(0) / 60)
temperature = 80 + 2 * 10 * rise + np.random.default_rng(0).normal(0, 0.2, len(seconds))
table = pd.DataFrame({"t": seconds, "power": power, "temperature": temperature.round(2)})
table.to_csv(sys.argv[1], index=False)
