"""Records the calibration of a simulated pressure sensor, whose bridge drifts with temperature."""

import sys

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
kpa, warmth = rng.uniform(0, 500, 800), rng.uniform(-20, 85, 800) - 25
bridge = 90 + 1.6 * kpa * (1 - 0.002 * warmth) - 2e-4 * kpa**2 + 0.4 * warmth
counts = pd.DataFrame({"bridge": bridge, "diode": 500 - 3.5 * warmth}).round().astype(int)
counts.assign(kpa=kpa.round(2)).to_csv(sys.argv[1], index=False)
