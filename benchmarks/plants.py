"""Free runs, intervals and predictions ahead on real plants, and on made-up ones with their faults.

Usage: plants.py FOLDER [NAME...] [--write]. docs/benchmarks/data.md describes the folder.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import publish, table, timed
from dynamic import SEED, Case, Simulate, error, ours, peer
from made_up_plants import made_up_plants

from kaurysohn import UrysohnDynamicRegressor
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

WARM_UP = 30
ARX_LAGS = (1, 2, 3, 5, 8, 14, 24)


def real_cases(folder: Path) -> Iterator[Case]:
    for about in pd.read_csv(folder / "index.csv").to_dict("records"):
        frame = pd.read_csv(folder / f"{about['name']}.csv")
        u, y = (frame.filter(regex=f"^{prefix}_").to_numpy(float) for prefix in "uy")
        yield _case(
            about["name"], u, y, int((frame.part == "train").sum()), about["test_continues_train"]
        )


def _case(name: str, u: Floats, y: Floats, rows: int, continues: bool = True) -> Case:
    start = rows - WARM_UP * continues
    return Case(name, [(u[:rows], y[:rows])], {"": [(u[start:], y[start:])]}, WARM_UP)


def arx(u: Floats, y: Floats, lags: int) -> Simulate:
    def regressors(inputs: Floats, outputs: Floats, row: int) -> Floats:
        return np.concatenate([*inputs[row - lags : row + 1], *outputs[row - lags : row], [1]])

    matrix = np.array([regressors(u, y, row) for row in range(lags, len(y))])
    weights = np.linalg.lstsq(matrix, y[lags:], rcond=None)[0]

    def simulate(inputs: Floats, start: Floats) -> Floats:
        outputs = np.resize(start, (len(inputs), y.shape[1]))
        for row in range(len(start), len(inputs)):
            outputs[row] = (regressors(inputs, outputs, row) @ weights).clip(-1e12, 1e12)
        return outputs

    return simulate


def searched_arx(case: Case) -> Simulate:
    """Its lags are chosen by a free run on the last quarter of the training rows."""
    [(u, y)] = case.train
    cut = len(y) * 3 // 4
    errors = {n: error(arx(u[:cut], y[:cut], n), [(u[cut:], y[cut:])], case) for n in ARX_LAGS}
    return arx(u, y, min(errors, key=errors.__getitem__))


def measure(case: Case) -> tuple[list[str], list[str]]:
    """A row of free runs, and one of what the model says that it knows."""
    [(u, y)] = records = case.test[""]
    model, seconds = timed(UrysohnDynamicRegressor(random_state=SEED).fit, *case.train[0])
    runs = (model.predict, ours(case, addends=0), searched_arx(case), peer(case))
    errors = [error(simulate, records, case) for simulate in runs]
    free = [f"{value:.3f}" if value < 1000 else "runs away" for value in errors]
    free += [f"{errors[0] / min(errors[1:3]):.2f}", f"{seconds:.0f}"]
    actual = y[WARM_UP:]
    lower, upper = (
        end.reshape(y.shape)[WARM_UP:] for end in model.predict_interval(u, 0.9, y[:WARM_UP])
    )
    given = ~np.isnan(lower)
    known = [f"{((lower <= actual) & (actual <= upper))[given].mean():.0%}", f"{given.mean():.0%}"]
    known.append(f"{np.mean(np.nanmean(upper - lower, axis=0) / actual.std(axis=0)):.2f}")
    for steps in (1, 10):
        both = model.predict_ahead(u, y, steps).reshape(y.shape), np.roll(y, steps, axis=0)
        known.append(", ".join(f"{error(lambda *_, a=a: a, records, case):.3f}" for a in both))
    print(case.name, *free, *known, sep=" | ", file=sys.stderr, flush=True)
    return [case.name, f"{len(case.train[0][0]):,}", *free], [case.name, *known]


def main() -> None:
    folder, *names = (argument for argument in sys.argv[1:] if argument != "--write")
    made_up = [
        _case(f"{name} (made up)", u, y[:, None], 2000) for name, (u, y) in made_up_plants().items()
    ]
    cases = [
        c for c in (*real_cases(Path(folder)), *made_up) if c.name.startswith(tuple(names) or "")
    ]
    with silenced(), warnings.catch_warnings(action="ignore"):
        ours(Case("", [(u[:200], y[:200]) for u, y in made_up[0].train], {}, 0), effort=0.1)
        free, known = zip(*map(measure, cases), strict=True)
    header = ["recording", "training rows", "kaurysohn", "linear", "ARX", "SysIdentPy"]
    publish("plants", table([*header, "over the better of linear and ARX", "our fit, s"], free))
    header = ["recording", "90% interval holds", "rows that have one", "its width"]
    publish(
        "plants-known", table([*header, "1 row ahead: ours, persistence", "10 rows ahead"], known)
    )


if __name__ == "__main__":
    main()
