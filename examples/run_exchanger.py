"""Writes exchanger.csv, with 40 runs of a simulated heat exchanger, and cases.csv to predict."""

import numpy as np
import pandas as pd
from scipy.stats import qmc


def heat_kw(runs: pd.DataFrame) -> pd.Series:
    """Water in counterflow, by the effectiveness-NTU method. It stands in for a slow simulation."""
    least, most = (
        np.minimum(runs.hot_flow, runs.cold_flow),
        np.maximum(runs.hot_flow, runs.cold_flow),
    )
    conductance = 3 * runs.area / (runs.hot_flow**-0.8 + runs.cold_flow**-0.8)
    decay = np.exp(-conductance / (4.18 * least) * (1 - least / most))
    effectiveness = (1 - decay) / (1 - least / most * decay)
    return (effectiveness * 4.18 * least * (runs.inlet - 15)).round(2)


names = ["hot_flow", "cold_flow", "area", "inlet"]
design = qmc.scale(qmc.LatinHypercube(4, seed=0).random(40), [0.5, 0.5, 2, 50], [3, 3, 10, 90])
runs = pd.DataFrame(design.round(3), columns=names)
runs.assign(heat=heat_kw(runs)).to_csv("exchanger.csv", index=False)

cases = pd.DataFrame([[1.5, 2, 6, 70], [1.5, 2, 12, 70], [1.5, 2, 20, 70]], columns=names)
cases.assign(true=heat_kw(cases)).to_csv("cases.csv", index=False)
