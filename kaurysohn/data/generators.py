"""Tables that are computed. The target of each is the column `y`."""

from collections.abc import Callable

import numpy as np
import pandas as pd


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


GENERATORS: dict[str, Callable[[int, np.random.Generator], pd.DataFrame]] = {
    "formula": formula,
    "determinant": determinant,
}
