"""Made-up tables on which more rows keep helping, and writing them as folders of Parquet files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

Maker = Callable[[int, np.random.Generator], pd.DataFrame]
FILE_ROWS = 1_000_000


def determinants(rows: int, rng: np.random.Generator, size: int = 5) -> pd.DataFrame:
    """Random matrices, whose determinant `y` hardly follows any entry alone, or any pair."""
    matrices = rng.uniform(0, 10, (rows, size, size)).astype(np.float32)
    frame = pd.DataFrame(matrices.reshape(rows, -1)).add_prefix("a")
    return frame.assign(y=np.linalg.det(matrices.astype(float)))


def sales(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Shops, goods and prices, with curves, thresholds, pairs of levels, blanks and much noise."""
    world = np.random.default_rng(7)
    counts = {"shop": 300, "item": 2000, "channel": 5, "region": 24}
    shop, item, channel, region = codes = [
        (count * rng.random(rows) ** 2).astype(int) for count in counts.values()
    ]
    price, warmth, stock = rng.lognormal(0, 0.5, rows), rng.normal(size=rows), rng.random(rows)
    hour, idle = rng.integers(24, size=rows), rng.normal(size=(4, rows))
    of_shop, of_item = world.normal(size=(3, 300)), world.normal(size=(4, 2000))
    y = 0.5 * of_shop[0, shop] + 0.6 * of_item[0, item] - np.log(price) * (1 + of_item[1, item] / 2)
    y += 0.4 * of_shop[1, shop] * of_item[2, item] + 0.4 * np.tanh(warmth) * of_item[3, item]
    y += 0.3 * world.normal(size=(24, 5))[region, channel] + 0.5 * np.sin(hour / 4 + channel)
    y += 0.8 * ((stock < 0.2) & (price > 1.1)) - 0.6 * ((warmth > 1) & (of_shop[2, shop] > 0))
    numbers = {"price": price, "warmth": np.where(rng.random(rows) < 0.05, np.nan, warmth)}
    numbers |= {"stock": stock, "hour": hour} | {f"idle{j}": x for j, x in enumerate(idle)}
    symbols = {
        name: pd.Categorical.from_codes(values, [f"{name} {k}" for k in range(count)])
        for (name, count), values in zip(counts.items(), codes, strict=True)
    }
    return pd.DataFrame(symbols | numbers).assign(y=y + rng.normal(size=rows))


def write_folder(folder: Path, make: Maker, rows: int, seed: int) -> Path:
    folder.mkdir(parents=True)
    for number, start in enumerate(range(0, rows, FILE_ROWS)):
        part = make(min(FILE_ROWS, rows - start), np.random.default_rng([seed, number]))
        part.to_parquet(folder / f"part-{number:03}.parquet", row_group_size=100_000)
    return folder
