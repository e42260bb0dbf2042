"""Records a simulated valve. Its flow follows the voltage with an overshoot, up to a limit."""

import argparse

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.signal import lfilter


def true_flow(volts: ArrayLike) -> NDArray[np.float64]:
    return np.minimum(lfilter([0, 0.2, 0.1], [1, -1.2, 0.5], volts), 3.5)


def record(most_volts: float = 5, disturbance: float = 0) -> pd.DataFrame:
    """24 seconds of random steps, at 50 samples a second, with noise on the measured flow.

    The supply pressure, which is not recorded, moves the flow slowly by about `disturbance`.
    """
    rng = np.random.default_rng(0)
    volts = np.repeat(rng.uniform(0, most_volts, 200), 6).round(3)
    flow = true_flow(volts) + rng.normal(0, 0.01, len(volts))
    flow += disturbance * lfilter([0.14], [1, -0.99], rng.normal(size=len(volts)))
    return pd.DataFrame({"t": np.arange(len(volts)) / 50, "volts": volts, "flow": flow.round(4)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--most-volts", type=float, default=5)
    parser.add_argument("--disturbance", type=float, default=0)
    options = parser.parse_args()
    record(options.most_volts, options.disturbance).to_csv(options.file, index=False)
