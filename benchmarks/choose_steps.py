"""The steps in configs/wiener_hammerstein.yaml, chosen without its test half.

Each candidate trains on the first three quarters of the training half, and is scored on the rest.
"""

import itertools
from typing import Any

import numpy as np
from common import table

from kaurysohn.data.loading import load_data
from kaurysohn.experiment.request import Request, plan_for
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.fit import fit_one

STEPS: dict[str, dict[str, list[float]]] = {
    "urysohn": {"alpha": [0.005, 0.02, 0.08, 0.2, 0.5]},
    "tree": {"mu": [0.2, 0.5], "alpha": [0.2, 0.5], "root_alpha": [0.002, 0.005, 0.02]},
}


def main() -> None:
    plan = plan_for(Request("wiener_hammerstein"))
    data = load_data(plan.config.data, 0).data
    half = len(data) - round(plan.config.protocol.test * len(data))
    train, check = (data.take(rows) for rows in np.split(np.arange(half), [half * 3 // 4]))
    for name, grid in STEPS.items():
        shape: dict[str, Any] = dict(plan.resolved["models"][name])
        del shape["protocol"]
        rows = []
        for values in itertools.product(*grid.values()):
            solver = shape["solver"] | dict(zip(grid, values, strict=True))
            design = Design.model_validate(shape | {"solver": solver})
            fits = (fit_one(train, design, seed, Control("numba")) for seed in (1, 2))
            errors = [np.sqrt(np.mean((fit.model.answers(check.x) - check.y) ** 2)) for fit in fits]
            rows.append([f"{np.mean(errors):.6f}", *values])
        print(table([f"{name}: RMSE", *grid], sorted(rows)))


if __name__ == "__main__":
    main()
