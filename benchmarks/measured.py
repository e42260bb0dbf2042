"""Formulas of small measured tables, NIST's certified fits, airfoil, and the paper's own formula.

Usage: measured.py FOLDER [--write]. docs/benchmarks/formulas.md describes the folder.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import ROOT, publish, table, timed

from kaurysohn import UrysohnFormulaRegressor, UrysohnTreeRegressor
from kaurysohn.data.generators import formula
from kaurysohn.support.notices import silenced

SEED = 7


def fitted(frame: pd.DataFrame, **more: Any) -> tuple[UrysohnFormulaRegressor, float]:
    """And its residual sum of squares. The target is the last column."""
    X, y = frame.iloc[:, :-1], frame.iloc[:, -1]
    model = UrysohnFormulaRegressor(random_state=SEED, **more).fit(X, y)
    return model, float(((model.predict(X) - y) ** 2).sum())


def searched(frame: pd.DataFrame, about: Any) -> list[str]:
    (model, squares), seconds = timed(fitted, frame)
    texts = (
        f"`{text}`" if len(text) < 75 else f"{len(text)} characters"
        for text in (about.formula, model.formula_)
    )
    return [about.name, str(len(frame)), *texts, f"{squares / about.rss:.2f}", f"{seconds:.0f}"]


def certified(frame: pd.DataFrame, about: Any) -> list[bool]:
    """Whether the certified minimum is reached from NIST's first start, and from none."""
    starts = json.loads(about.start), None
    return [
        fitted(frame, formula=about.formula, start=s)[1] <= about.rss * (1 + 1e-6) + 1e-20
        for s in starts
    ]


def on_new_rows(name: str, frame: pd.DataFrame) -> list[str]:
    train, test = frame[: len(frame) * 3 // 4], frame[len(frame) * 3 // 4 :]
    (model, _), seconds = timed(fitted, train)
    tree = UrysohnTreeRegressor(random_state=SEED).fit(train.iloc[:, :-1], train.iloc[:, -1])
    errors = (
        np.sqrt(np.nanmean((m.predict(test.iloc[:, :-1]) - test.iloc[:, -1]) ** 2))
        for m in (model, tree)
    )
    print(model.formula_, file=sys.stderr)
    size = model.formulas_["size"][model.formulas_.chosen].item()
    return [name, str(size), *(f"{error:.3g}" for error in errors), f"{seconds:.0f}"]


@silenced()
def main() -> None:
    folder, found, reached = Path(sys.argv[1]), [], []
    fitted(formula(30, rng := np.random.default_rng(SEED)), effort=0.01)
    for about in pd.read_csv(folder / "index.csv").itertuples():
        frame = pd.read_csv(folder / f"{about.name}.csv")
        if about.name.startswith("nist_"):
            reached.append(certified(frame, about))
        else:
            found.append(searched(frame, about))
    publish(
        "measured",
        table(
            [
                "table",
                "rows",
                "accepted form",
                "found",
                "squared error, over the accepted form's",
                "seconds",
            ],
            found,
        ),
    )
    with_start, without = np.sum(reached, axis=0)
    publish(
        "certified",
        f"Of {len(reached)} problems, {with_start} reach the certified minimum from NIST's first "
        f"start, and {without} with no start.",
    )
    airfoil = pd.read_csv(ROOT / "datasets" / "airfoil.csv").sample(frac=1, random_state=SEED)
    rows = [on_new_rows("airfoil", airfoil), on_new_rows("the paper's formula", formula(4000, rng))]
    publish(
        "approximations",
        table(["table", "symbols", "RMSE of the formula", "of the default tree", "seconds"], rows),
    )


if __name__ == "__main__":
    main()
