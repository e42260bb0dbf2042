"""Tables that are computed. The target of each is the column `y`."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from kaurysohn.support.arrays import Floats


def formula(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """The paper's test function of five inputs."""
    x = rng.uniform([0, 0, 1, 0.4, 0], [0.99, 1.55, 1.49, 1.39, 0.49], size=(rows, 5))
    x1, x2, x3, x4, x5 = x.T
    y = np.abs(np.sin(x2) ** x1 - np.exp(-x3)) / x4 + x5 * np.cos(x5)
    return pd.DataFrame(x, columns=[f"x{i}" for i in range(1, 6)]).assign(y=y)


def determinant(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """The determinant of a 4x4 matrix whose entries are uniform on [0, 10]."""
    matrices = rng.uniform(0, 10, size=(rows, 4, 4))
    names = [f"a{i}{j}" for i in range(1, 5) for j in range(1, 5)]
    return pd.DataFrame(matrices.reshape(rows, 16), columns=names).assign(y=np.linalg.det(matrices))


def hidden_noise(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """The authors' test of distributions: a function that sees five inputs only through noise."""
    x = rng.random((rows, 5))
    y = _through_noise(x, rng.random(x.shape))
    return pd.DataFrame(x, columns=[f"x{i}" for i in range(1, 6)]).assign(y=y)


def _through_noise(x: Floats, uniform: Floats) -> Floats:
    x1, x2, x3, x4, x5 = (x + 0.4 * (uniform - 0.5)).T
    steepness = 20 * np.exp(x5)
    first_step = np.arctan(steepness * (x1 - 0.5 + x2 / 6)) + np.pi / 2
    second_step = np.arctan(steepness * (x1 - 0.5 - x2 / 6)) + np.pi / 2
    return np.asarray(((2 + 2 * x3) * first_step + (2 + 2 * x4) * second_step) / (3 * np.pi))


def hidden_noise_moments(x: Floats) -> tuple[Floats, Floats]:
    """Each row's true mean and standard deviation, by quasi-Monte Carlo integration."""
    uniform = scipy.stats.qmc.Sobol(5, seed=0).random(2048)
    draws = (_through_noise(row, uniform) for row in x)
    means, deviations = np.reshape([(y.mean(), y.std()) for y in draws], (-1, 2)).T
    return means, deviations


TRUE_MOMENTS = {"hidden_noise": hidden_noise_moments}
GENERATORS: dict[str, Callable[[int, np.random.Generator], pd.DataFrame]] = {
    "formula": formula,
    "determinant": determinant,
    "hidden_noise": hidden_noise,
}
