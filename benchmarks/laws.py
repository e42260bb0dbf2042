"""How many known laws the formula search recovers from their samples, beside Operon.

Usage: laws.py FOLDER [SET...] [--write]. docs/benchmarks/formulas.md describes the folder.
"""

import json
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy
from common import publish, table, timed
from law_families import FAMILIES
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from kaurysohn import UrysohnFormulaRegressor
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

ROWS, SEED = 1000, 7
STRICT_ERROR = 0.025


@dataclass(frozen=True)
class Law:
    number: int
    name: str
    text: str
    variables: list[dict[str, Any]]
    is_developed_on: bool
    noise: float = 0.0

    @property
    def symbols(self) -> list[Any]:
        return list(sympy.symbols(f"x:{len(self.variables)}", real=True))

    @property
    def formula(self) -> Any:
        names = (variable["name"] for variable in self.variables)
        return sympy.sympify(self.text, dict(zip(names, self.symbols, strict=True)))

    def rows(self, rng: np.random.Generator, reach: float = 1.0) -> tuple[Floats, Floats]:
        """`reach` lengthens each range at its upper end."""
        x = np.column_stack([_column(variable, rng, reach) for variable in self.variables])
        y = _values(self.formula, self.symbols, *x.T)
        # A few draws of one law are too large to be squared.
        return x[np.abs(y) < 1e150], y[np.abs(y) < 1e150]


def _column(variable: dict[str, Any], rng: np.random.Generator, reach: float) -> Floats:
    low, high, shares = variable["low"], variable["high"], rng.random(ROWS) * reach
    sizes = (
        low * (high / low) ** shares if variable["scale"] == "log" else low + (high - low) * shares
    )
    signs = rng.choice([{"+": 1, "-": -1}[sign] for sign in variable["sign"]], ROWS)
    return np.asarray(signs * (np.round(sizes) if variable["integer"] else sizes))


def _values(formula: Any, symbols: list[Any], *columns: Any) -> Floats:
    found = np.broadcast_to(sympy.lambdify(symbols, formula)(*columns), columns[0].shape)
    return np.where(np.iscomplex(found), np.nan, np.real(found))


def _symbol_count(formula: Any) -> int:
    return len(list(sympy.preorder_traversal(formula.evalf())))


def _fitted_again(formula: Any, law: Law, rng: np.random.Generator, is_strict: bool) -> Any:
    """With its decimals fitted to rows without noise. If strict, its exponents are kept."""
    x, y = law.rows(rng)
    if is_strict:
        formula = formula.replace(
            lambda part: part.is_Pow and part.exp.is_Float,
            lambda part: sympy.Pow(part.base, sympy.Rational(str(part.exp))),
        )
    decimals = sorted(formula.atoms(sympy.Float))
    names = [sympy.Dummy() for _ in decimals]
    function = sympy.lambdify(
        [*law.symbols, *names], formula.xreplace(dict(zip(decimals, names, strict=True)))
    )
    start, sizes = np.array(decimals, float), np.abs(y) + np.median(np.abs(y))

    def errors(factors: Floats) -> Floats:
        found = np.real(function(*x.T, *(start * factors)))
        return np.asarray(np.nan_to_num((found - y) / sizes, nan=1e3).clip(-1e3, 1e3))

    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    best = (
        start * least_squares(errors, np.ones(len(start)), max_nfev=100, **tight).x if names else []
    )
    return formula.xreplace(dict(zip(decimals, map(sympy.Float, best), strict=True)))


def _is_short(formula: Any, law: Law) -> bool:
    is_finite = not formula.has(sympy.zoo, sympy.nan)
    return is_finite and _symbol_count(formula) <= 1.5 * _symbol_count(law.formula) + 6


def is_recovered(
    formula: Any, law: Law, rng: np.random.Generator, fit_again: bool, is_strict: bool = False
) -> bool:
    """To be strict, its exponents must be the law's, and refitting must have little to change."""
    if not _is_short(formula, law):
        return False
    found = formula
    formula = _fitted_again(formula, law, rng, is_strict) if fit_again else formula
    x, y = law.rows(rng, 1.25)
    if is_strict:
        errors = np.abs(_values(found, law.symbols, *x.T) - y) / (np.abs(y) + np.median(np.abs(y)))
        if not np.median(errors) <= STRICT_ERROR:
            return False
    allowed = 1e-6 * (np.abs(y) + 1e-3 * np.median(np.abs(y)))
    return bool(np.mean(np.abs(_values(formula, law.symbols, *x.T) - y) <= allowed) > 0.9)


def ours(x: Floats, y: Floats, **more: Any) -> Any:
    return UrysohnFormulaRegressor(n_jobs=1, **more).fit(x, y).to_sympy()


def operon(x: Floats, y: Floats, seconds: float) -> Iterator[Any]:
    """Its formulas, from the most accurate. It has our functions, and fits its constants too."""
    from pyoperon.sklearn import SymbolicRegressor

    # It computes in single precision, so it is given columns and a target of about unit size.
    units, unit = np.median(np.abs(x), axis=0).clip(1e-300), np.median(np.abs(y))
    units = np.where((units > 0.1) & (units < 100), 1, units)
    model = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,constant,variable,square,sqrt,exp,log,sin,cos,tanh,asin",
        objectives=["r2", "length"], max_length=30, optimizer_iterations=5, generations=10**6,
        max_evaluations=10**10, max_time=math.ceil(seconds), population_size=500, n_threads=1,
        random_state=SEED,
    )  # fmt: skip
    model.fit(np.asfortranarray(x / units), y / unit)
    names = {
        f"X{j + 1}": sympy.Symbol(f"x{j}", real=True) / (1 if size == 1 else size)
        for j, size in enumerate(units)
    }
    front = sorted(model.pareto_front_, key=lambda each: each["mean_squared_error"])
    return (unit * sympy.sympify(model.get_model_string(each["tree"], 9), names) for each in front)


class Outcome(NamedTuple):
    """Whether we recovered a law, strictly too, in so many seconds of one core; and Operon."""

    is_right: bool
    is_strictly_right: bool
    seconds: float
    is_peer_right: bool


def trial(law: Law, with_peer: bool = False, seed: int = SEED, effort: float = 1) -> Outcome:
    rng = np.random.default_rng([seed, law.number])
    law = replace(law, variables=[law.variables[j] for j in rng.permutation(len(law.variables))])
    with silenced(), warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        x, y = law.rows(rng)
        y = y + rng.normal(0, law.noise * np.sqrt(np.mean(y**2)), len(y))
        found, seconds = timed(lambda: ours(x, y, random_state=seed, effort=effort))
        is_right = is_recovered(found, law, rng, law.noise > 0)
        is_strictly_right = is_right and is_recovered(found, law, rng, law.noise > 0, True)
        is_peer_right = False
        # A target beyond single precision makes it fail.
        with suppress(ValueError, OverflowError):
            rivals = operon(x, y, seconds) if with_peer else ()
            short = islice((rival for rival in rivals if _is_short(rival, law)), 3)
            is_peer_right = any(is_recovered(rival, law, rng, True) for rival in short)
    outcome = Outcome(is_right, is_strictly_right, round(seconds, 2), is_peer_right)
    print(law.name, law.noise, *outcome, file=sys.stderr, flush=True)
    return outcome


def families() -> Iterator[tuple[str, list[Law]]]:
    number = 1000
    for family, texts in FAMILIES.items():
        laws = []
        for number, text in enumerate(texts, number + 1):  # noqa: B020
            formula, ranges = text.split(" | ")
            plain = {"scale": "linear", "sign": "+", "integer": False}
            variables = [
                plain | {"name": name, "low": float(low), "high": float(high)}
                for name, low, high in re.findall(r"(\w+)=(\S+):(\S+)", ranges)
            ]
            laws.append(Law(number, formula, formula, variables, is_developed_on=True))
        yield family, laws


def sets(folder: Path) -> Iterator[tuple[str, list[Law]]]:
    files = {
        name: pd.read_csv(folder / f"{name}.csv") for name in ("feynman", "srsd_feynman", "classic")
    }
    seen = {*files["feynman"].name[::2], *files["classic"].name[::2]}

    def laws(frame: pd.DataFrame, noise: float = 0.0) -> list[Law]:
        each = frame.itertuples()
        return [
            Law(r.Index, r.name, r.formula, json.loads(r.variables), r.name in seen, noise)
            for r in each
        ]

    for label, noise in (("no noise", 0.0), ("1% noise", 0.01), ("10% noise", 0.1)):
        yield f"Feynman, {label}", laws(files["feynman"], noise)
    for level, frame in files["srsd_feynman"].groupby("set", sort=False):
        yield f"SRSD, {level}", laws(frame)
    yield "classic", laws(files["classic"])


def _share(marks: list[bool]) -> str:
    return f"{sum(marks)} of {len(marks)} ({np.mean(marks):.0%})"


def recovery(label: str, laws: list[Law], run: Callable[..., Any]) -> list[str]:
    with_peer = [not law.is_developed_on for law in laws]
    right, strict, seconds, peer = zip(*run(trial, laws, with_peer), strict=True)
    is_seen = np.array([law.is_developed_on for law in laws])
    shares = (
        np.array(marks)[half].tolist()
        for marks, half in ((right, is_seen), (right, ~is_seen), (peer, ~is_seen))
    )
    row = [
        label,
        _share([*right]),
        _share([*strict]),
        *map(_share, shares),
        f"{np.median(seconds):.1f}; {max(seconds):.0f}",
    ]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def main() -> None:
    folder, *wanted = (argument for argument in sys.argv[1:] if not argument.startswith("--"))
    every = dict(sets(Path(folder)))
    # Compiles the kernels once, before any clock runs.
    trial(every["Feynman, 10% noise"][0])
    with ProcessPoolExecutor(2) as pool:
        rows = [
            recovery(*each, pool.map)
            for each in every.items()
            if each[0].startswith(tuple(wanted) or "")
        ]
        header = [
            "laws",
            "recovered",
            "strictly",
            "the half developed on",
            "the other half",
            "Operon, on that half",
        ]
        if rows:
            publish("laws", table([*header, "seconds on one core: median; most"], rows))


if __name__ == "__main__":
    main()
