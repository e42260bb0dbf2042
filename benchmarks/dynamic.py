"""Free runs on public recordings, beside the best linear model and SysIdentPy.

Usage: dynamic.py FOLDER [NAME...] [--write]. docs/benchmarks/data.md lists the folder's files.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import publish, table, timed
from scipy.io import loadmat
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

from kaurysohn import UrysohnDynamicRegressor
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

Record = tuple[Floats, Floats]
Simulate = Callable[[Floats, Floats], Floats]
SEED = 0
LAGS, DEGREES, TERMS = (2, 4, 8), (1, 2, 3), (5, 12, 30)
# What keeps SysIdentPy's search within minutes
PEER_ROWS, PEER_REGRESSORS = 8000, 1000


@dataclass(frozen=True)
class Case:
    """`scale` turns an RMSE into the name's unit. Without one, the error is the RRSE."""

    name: str
    train: list[Record]
    test: dict[str, list[Record]]
    warm_up: int
    scale: float | None = None


def cases(folder: Path) -> Iterator[Case]:
    def signals(file: str, u: str, y: str) -> Callable[[int, int], list[Record]]:
        found = loadmat(folder / file)
        return lambda a, b: [(found[u].reshape(-1, 1)[a:b], found[y].reshape(-1, 1)[a:b])]

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / "dynamic" / f"{name}.csv")

    def records(frame: pd.DataFrame) -> list[Record]:
        parts = [record for _, record in frame.groupby("record")] if "record" in frame else [frame]
        return [
            (part.filter(regex="^u_").to_numpy(float), part.filter(regex="^y_").to_numpy(float))
            for part in parts
        ]

    rows = signals("WienerHammerBenchMark.mat", "uBenchMark", "yBenchMark")
    yield Case("Wiener-Hammerstein, mV", rows(5200, 105200), {"": rows(105200, 184000)}, 50, 1e3)
    rows = signals("SNLS80mV.mat", "V1", "V2")
    tests = {"multisine": rows(105712, 127400), "arrow": rows(100, 40575)}
    yield Case("Silverbox, mV", rows(40650, 105712), tests, 50, 1e3)
    frame = pd.read_csv(folder / "cascaded_tanks.csv")
    train, test = ([(frame[[f"u{k}"]].values, frame[[f"y{k}"]].values)] for k in ("Est", "Val"))
    yield Case("cascaded tanks, V", train, {"": test}, 50, 1)
    for name, file, warm_up, scale in (("EMPS", "emps", 20, 1e3), ("Bouc-Wen", "bouc_wen", 50, 1)):
        train, test = (records(read(file).query(f"record == '{k}'")) for k in ("train", "test"))
        yield Case(f"{name}, mm", train, {"": test}, warm_up, scale)
    for name in ("low", "high"):
        frame = read("coupled_drives").query(f"record == '{name}'")
        yield Case(
            f"coupled drives, {name}", records(frame[:400]), {"": records(frame[400:])}, 10, 1
        )
    train, test = (records(read(f"steering_mirror_{k}")) for k in ("train", "test"))
    yield Case("steering mirror, RRSE", train, {"": test}, 100)
    for name, count, warm_up in (
        ("dc_generator", 500, 10),
        ("cstr", 5000, 50),
        ("steam_generator", 7200, 50),
        ("heat_exchanger", 3000, 10),
        ("gas_furnace", 148, 10),
    ):
        frame = read(name)
        yield Case(f"{name}, RRSE", records(frame[:count]), {"": records(frame[count:])}, warm_up)


def error(simulate: Simulate, records: list[Record], case: Case) -> float:
    start = case.warm_up
    actual = np.vstack([y[start:] for _, y in records])
    answers = np.vstack([simulate(u, y[:start]).reshape(y.shape)[start:] for u, y in records])
    rmse = np.sqrt(((answers - actual) ** 2).mean(axis=0))
    value = np.mean(rmse * case.scale if case.scale else rmse / actual.std(axis=0))
    return float(np.nan_to_num(value, nan=np.inf, posinf=np.inf))


def ours(case: Case, **shape: Any) -> Simulate:
    u, y = map(np.vstack, zip(*case.train, strict=True))
    series = np.repeat(np.arange(len(case.train)), [len(inputs) for inputs, _ in case.train])
    return UrysohnDynamicRegressor(random_state=SEED, **shape).fit(u, y, series).predict


def narx(u: Floats, y: Floats, lags: int, degree: int, terms: int) -> Simulate:
    """A polynomial NARX model of one output, on standardised signals."""
    u_mean, u_unit, y_mean, y_unit = u.mean(axis=0), u.std(axis=0), y.mean(), y.std()
    model = FROLS(
        ylag=lags,
        xlag=[list(range(1, lags + 1))] * u.shape[1] if u.shape[1] > 1 else lags,
        order_selection=False,
        n_terms=terms,
        estimator=LeastSquares(),
        basis_function=Polynomial(degree),
    ).fit(X=(u - u_mean) / u_unit, y=(y - y_mean) / y_unit)

    def simulate(inputs: Floats, start: Floats) -> Floats:
        skipped = len(start) - model.max_lag
        free = model.predict(
            X=(inputs[skipped:] - u_mean) / u_unit, y=(start[skipped:] - y_mean) / y_unit
        )
        return np.vstack([start[:skipped], free * y_unit + y_mean])

    return simulate


def searched_narx(case: Case, output: int) -> Simulate:
    """Chosen by a free run on a held-out quarter of the training rows, and refitted on all."""
    u, y = map(np.vstack, zip(*case.train, strict=True))
    y, end = y[:, [output]], min(len(y), PEER_ROWS)
    cut, errors = end * 3 // 4, {}
    for lags, degree in itertools.product(LAGS, DEGREES):
        regressors = int(np.prod([1 + lags * (u.shape[1] + 1) / k for k in range(1, degree + 1)]))
        if regressors > PEER_REGRESSORS:
            continue
        for terms in {min(term, regressors) for term in TERMS}:
            simulate = narx(u[:cut], y[:cut], lags, degree, terms)
            errors[lags, degree, terms] = error(simulate, [(u[cut:end], y[cut:end])], case)
    # A refit may run away where its trial did not; then the next best is taken.
    for setting in sorted(errors, key=errors.__getitem__):
        simulate = narx(u, y, *setting)
        if np.isfinite(error(simulate, [(u[:end], y[:end])], case)):
            break
    return simulate


def peer(case: Case) -> Simulate:
    each = [searched_narx(case, output) for output in range(case.train[0][1].shape[1])]
    return lambda u, start: np.hstack(
        [simulate(u, start[:, [k]]) for k, simulate in enumerate(each)]
    )


def measure(case: Case) -> Iterator[list[str]]:
    fits = [timed(fit, case) for fit in (ours, partial(ours, addends=0), peer)]
    for part, records in case.test.items():
        errors = [error(simulate, records, case) for simulate, _ in fits]
        row = [
            case.name.replace(",", f" {part},") if part else case.name,
            f"{sum(len(u) for u, _ in case.train):,}",
            *(f"{error:#.3g}".rstrip(".") if error < 1e6 else "runs away" for error in errors),
            f"{fits[0][1]:.0f}",
            f"{fits[0][1] / fits[2][1]:.1f}",
        ]
        print(*row, sep=" | ", file=sys.stderr, flush=True)
        yield row


def main() -> None:
    folder, *names = (argument for argument in sys.argv[1:] if argument != "--write")
    chosen = [case for case in cases(Path(folder)) if case.name.startswith(tuple(names) or "")]
    with silenced(), warnings.catch_warnings(action="ignore"):
        for shape in ({"effort": 0.1}, {"addends": 0}):  # Compiles.
            ours(Case("", [(u[:200], y[:200]) for u, y in chosen[0].train], {}, 0), **shape)
        rows = [row for case in chosen for row in measure(case)]
    header = ["recording", "training rows", "kaurysohn", "linear", "SysIdentPy"]
    publish("dynamic", table([*header, "our fit, s", "over SysIdentPy's search"], rows))


if __name__ == "__main__":
    main()
