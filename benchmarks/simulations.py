"""Test functions that are usual in the design of computer experiments, over their usual ranges."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import qmc

from kaurysohn.support.arrays import Floats


class Simulator(NamedTuple):
    output: Callable[[Any], Any]
    ranges: dict[str, tuple[float, float]]

    def runs(self, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
        """A Latin hypercube."""
        design = qmc.LatinHypercube(len(self.ranges), seed=rng).random(count)
        x = pd.DataFrame(qmc.scale(design, *np.transpose([*self.ranges.values()])))
        x.columns = list(self.ranges)
        return x, self.output(x).to_numpy()


def _borehole(x: Any) -> Any:
    spread = np.log(x.influence / x.radius)
    resistance = spread / x.upper + spread / x.lower + 2 * x.length / (x.radius**2 * x.conductivity)
    return 2 * np.pi * (x.upper_head - x.lower_head) / resistance


def _piston(x: Any) -> Any:
    force = x.pressure * x.area + 19.62 * x.mass - x.spring * x.volume / x.area
    gas = x.pressure * x.volume * x.ambient / x.filling
    volume = x.area * (np.sqrt(force**2 + 4 * x.spring * gas) - force) / (2 * x.spring)
    return 2 * np.pi * np.sqrt(x.mass / (x.spring + gas * (x.area / volume) ** 2))


def _wing(x: Any) -> Any:
    cosine = np.cos(np.deg2rad(x.sweep))
    shape = (x.aspect / cosine**2) ** 0.6 * x.taper**0.04 * (cosine / (100 * x.thickness)) ** 0.3
    loads = x.fuel**0.0035 * x.pressure**0.006 * (x.load * x.gross) ** 0.49
    return 0.036 * x.area**0.758 * shape * loads + x.area * x.paint


def _push_pull(x: Any) -> Any:
    base, gain = 12 * x.rb2 / (x.rb1 + x.rb2), x.beta * (x.rc2 + 9)
    return (gain * (base + 0.74 + 0.74 * x.rf / x.rc1) + 11.35 * x.rf) / (gain + x.rf)


def _ishigami(x: Any) -> Any:
    return np.sin(x.u) * (1 + 0.1 * x.w**4) + 7 * np.sin(x.v) ** 2


def _robot_arm(x: Any) -> Any:
    """The reach of three links."""
    elbow, wrist = np.exp(1j * x.elbow), np.exp(1j * (x.elbow + x.wrist))
    return np.abs(x.upper + x.fore * elbow + x.hand * wrist)


# fmt: off
SIMULATORS = [
    Simulator(_borehole, {
        "radius": (0.05, 0.15), "influence": (100, 50_000), "upper": (63_070, 115_600),
        "lower": (63.1, 116), "upper_head": (990, 1110), "lower_head": (700, 820),
        "length": (1120, 1680), "conductivity": (9855, 12_045),
    }),
    Simulator(_piston, {
        "mass": (30, 60), "area": (0.005, 0.02), "volume": (0.002, 0.01), "spring": (1000, 5000),
        "pressure": (90_000, 110_000), "ambient": (290, 296), "filling": (340, 360),
    }),
    Simulator(_wing, {
        "area": (150, 200), "fuel": (220, 300), "aspect": (6, 10), "sweep": (-10, 10),
        "pressure": (16, 45), "taper": (0.5, 1), "thickness": (0.08, 0.18), "load": (2.5, 6),
        "gross": (1700, 2500), "paint": (0.025, 0.08),
    }),
    Simulator(_push_pull, {
        "rb1": (50, 150), "rb2": (25, 70), "rf": (0.5, 3), "rc1": (1.2, 2.5), "rc2": (0.25, 1.2),
        "beta": (50, 300),
    }),
    Simulator(_ishigami, dict.fromkeys("uvw", (-np.pi, np.pi))),
    Simulator(_robot_arm, {
        "upper": (0, 1), "fore": (0, 1), "hand": (0, 1),
        "elbow": (0, 2 * np.pi), "wrist": (0, 2 * np.pi),
    }),
]
# fmt: on
