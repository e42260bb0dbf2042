"""A simulated laboratory. It tests the glues of next.csv, and adds them to runs.csv."""

from pathlib import Path

import numpy as np
import pandas as pd

INPUTS = ["resin", "hardener", "filler", "heat", "catalyst"]


def true_strength(recipes: pd.DataFrame) -> pd.Series:
    """In MPa. It is at most 30, with twice as much resin as hardener and a little filler."""
    balance = np.log(recipes.resin / recipes.hardener / 2)
    is_amine = recipes.catalyst == "amine"
    cure = (recipes.heat - np.where(is_amine, 85, 105)) / 60
    dilution = (recipes.filler - 10) / 35
    return np.where(is_amine, 30, 25) * np.exp(-(balance**2) - cure**2 - dilution**2)


def tested(recipes: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    strength = true_strength(recipes) + rng.normal(0, 0.3, len(recipes))
    cost = 0.06 * recipes.resin + 0.11 * recipes.hardener + 0.005 * recipes.heat
    return recipes[INPUTS].assign(strength=strength.round(1), cost=cost.round(2))


if __name__ == "__main__":
    path = Path("runs.csv")
    earlier = [pd.read_csv(path)] if path.exists() and path.stat().st_size else []
    rng = np.random.default_rng(sum(map(len, earlier)))
    runs = pd.concat([*earlier, tested(pd.read_csv("next.csv"), rng)])
    runs.to_csv(path, index=False)
    print(f"The best strength of {len(runs)} runs is {runs.strength.max()}.")
