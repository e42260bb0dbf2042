"""What each step of a trainer earns: the whole fit, beside one with that step switched off.

Usage: ablation.py TABLES SMALL GATHERED LAWS [TRAINER...] [--write].
See docs/benchmarks/ablation.md.
"""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import laws
import long_tables
import numpy as np
import pandas as pd
from common import PAGES, publish, table
from joblib import Parallel, delayed
from made_up import Table, made_up_tables, orders
from scipy.stats import sem
from tabular import folds_of, loss_of, name_of, read, tables_in
from threadpoolctl import threadpool_limits

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.support.notices import silenced
from kaurysohn.train.rules import booster
from kaurysohn.train.rules.constants import FIRST_STAGE, SECOND_STAGE
from kaurysohn.train.rules.long.constants import STAGE

WHOLE, RESEEDED = "nothing", "nothing, but with another seed"
# Their losses are so near zero that a ratio of two says little.
_NEARLY_EXACT = ["banknote", "car"]
_EFFORT = 0.3
_LONG_ROWS = 12_000
_DRAW_FEATURES = booster.draw_features

# For each step, the values that switch it off, by their names in `kaurysohn.train`.
Steps = dict[str, dict[str, Any]]
DEFAULT: Steps = {
    "the first stage of rules": {"rules.constants.FIRST_STAGE": FIRST_STAGE._replace(rounds=0)},
    "the second stage": {"rules.constants.SECOND_STAGE": SECOND_STAGE._replace(rounds=0)},
    "all but two folds of rules": {"rules.constants.VALIDATION_ROWS": 0},
    "preferring inputs that have gained": {
        "rules.booster.draw_features": lambda gains, *more: _DRAW_FEATURES(0 * gains, *more)
    },
    "the correction for a single tree's variance": {"rules.constants.VARIANCE_SHARE": 0},
    "pair effects": {"rules.constants.MOST_PAIRS": 0},
    "the ridge offset": {"newton.constants.RIDGE_ROWS": 0},
    "seven of the eight trees": {"newton.training.FOLDS": 1},
    "adapting the grids": {"newton.constants.FEW_NODES": 10**9},
    "screening": {"newton.constants.IDLE_INPUTS": 10**9},
    "noise-scaled steps": {
        "newton.constants.STEP_NOISE_POWER": 0,
        "newton.constants.PENALTY_NOISE_POWER": 0,
    },
    "clipped residuals": {"newton.constants.CLIPPING_PATIENCE": 0},
    "the refit on all rows": {"newton.schedule.Schedule.refit_rounds": lambda *_: []},
    "averaged weights": {"newton.constants.AVERAGING": 1},
    "smoothing": {"newton.constants.SMOOTHING": 0},
}
COMPACT: Steps = {
    "made-up rows": {"compact.training.between_neighbours": lambda x, parents, *_: x[parents]},
    "the second teacher": {"compact.constants.SECOND_TEACHER": 0},
    "the last stages": {"compact.constants.LAST_STAGES": -9},
    "the three steps for plain curves": {
        "compact.search.folded": lambda student: student,
        "compact.constants.OUTER_PENALTY": (0, 0),
        "compact.constants.SMOOTHINGS": (),
    },
}
LONG: Steps = {
    "momentum": {"newton.long.constants.MOMENTUM": 0},
    "widening": {"newton.long.constants.MOST_ADDENDS": 0},
    "starting with one grid": {"newton.long.constants.FEW_INPUTS": 10**9},
    "finer grids": {"newton.long.constants.ACTIVATION_SIGMAS": 1e9},
    "steps and starts by a level's rows": {
        "newton.long.constants.LEVEL_GAIN_POWER": 0,
        "newton.long.constants.RARE_LEVEL_ROWS": 1e-9,
    },
    "stronger outer smoothing": {"newton.long.constants.OUTER_SMOOTHING": 1},
    "averaged weights": {"newton.long.constants.AVERAGED_SHARE": 1e-9},
    "pair effects": {"rules.constants.PAIRED_INPUTS": 0},
    "rules": {"rules.long.constants.STAGE": STAGE._replace(rounds=-3)},
}
_NUMBERS, _SUBSTITUTIONS = "formula.search.constants", "formula.search.substitutions"
SEARCH: Steps = {
    "score tests": {"formula.search.moves.Moves.guided": lambda *_: ()},
    "the pursuit of several terms": {f"{_NUMBERS}.CHANCES": {"pursuit": 0}},
    "saturating factors": {f"{_NUMBERS}.CHANCES": {"saturating": 0}},
    "mutations": {f"{_NUMBERS}.MUTANTS": 0},
    "restarts from pieces": {f"{_NUMBERS}.STARTS": {"pieces": 0}},
    "symmetries": {f"{_NUMBERS}.STARTS": {"symmetry": 0}},
    "taking out plain powers": {f"{_NUMBERS}.STARTS": {"plain powers": 0}},
    "inverting a function on the target": {f"{_NUMBERS}.STARTS": {"inverted target": 0}},
    "polynomials": {f"{_SUBSTITUTIONS}.polynomials": lambda *_: ()},
}


@contextmanager
def without(switches: dict[str, Any]) -> Iterator[None]:
    with threadpool_limits(1), silenced(), ExitStack() as stack:
        for target, value in switches.items():
            patch: Any = mock.patch.dict if isinstance(value, dict) else mock.patch
            stack.enter_context(patch(f"kaurysohn.train.{target}", value))
        yield


def _fits(name: str, case: Table, seed: int, steps: Steps, kind: str) -> list[dict[str, Any]]:
    x, y, classes = case
    task = partial(UrysohnTreeClassifier if classes else UrysohnTreeRegressor, kind=kind, n_jobs=1)
    (train, test), rows = folds_of(x, seed)[0], []
    for step in (WHOLE, RESEEDED, *steps):
        threshold = {"fit.LONG_TABLE_ROWS": _LONG_ROWS} if steps == LONG else {}
        with without(steps.get(step, {}) | threshold):
            model = task(random_state=seed + 100 * (step == RESEEDED))
            model.fit(x.iloc[train], y[train])
            loss = loss_of(model, x.iloc[test], y[test], classes)
        rows.append({"table": name, "step": step, "loss": np.log(loss)})
    return rows


def on_tables(
    real: dict[str, Table], made_up: dict[str, Table], steps: Steps, seeds: int, kind: str = "tree"
) -> Iterator[list[str]]:
    cases = {name: case for name, case in (real | made_up).items() if name not in _NEARLY_EXACT}
    jobs = [(name, case, seed) for name, case in cases.items() for seed in range(11, 11 + seeds)]
    each = Parallel(-1)(delayed(_fits)(*job, steps, kind) for job in jobs)
    logs = pd.DataFrame([row for rows in each for row in rows]).groupby(["step", "table"]).mean()
    for step in (RESEEDED, *steps):
        losses = logs.loss[step] - logs.loss[WHOLE]
        clipped = losses.clip(-0.1, 0.1)
        worst = [losses.reindex(list(names)).nlargest(1) for names in (real, made_up) if names]
        yield [
            step,
            f"{np.exp(clipped.mean()):.3f} ± {1.96 * sem(clipped):.3f}",
            "; ".join(f"{np.exp(one.item()):.2f} on {one.index[0]}" for one in worst),
        ]


def _search(law: laws.Law, switches: dict[str, Any], seed: int) -> laws.Outcome:
    with without(switches):
        return laws.trial(law, seed=seed, effort=_EFFORT)


def on_laws(folder: Path) -> Iterator[list[str]]:
    lists = [(name.split(",")[0], each) for name, each in (*laws.sets(folder), *laws.families())]
    clean = [(name, law) for name, each in lists for law in each if not law.noise]
    pool = Parallel(-1)

    def outcomes(switches: dict[str, Any], seed: int = 11) -> Any:
        found = pool(delayed(_search)(law, switches, seed) for _, law in cases)
        return pd.DataFrame(found, [name for name, _ in cases])

    cases = [(name, law) for name, law in clean if law.is_developed_on]
    whole = outcomes({})
    for step in (RESEEDED, *SEARCH):
        found = outcomes(SEARCH.get(step, {}), 11 + 100 * (step == RESEEDED))
        lost = (1 * whole.is_right - found.is_right).groupby(level=0).sum().nlargest(1)
        yield [
            step,
            f"{found.is_right.sum()} laws, for {whole.is_right.sum()} of {len(cases)}",
            f"{lost.item()} fewer of {lost.index[0]}" if lost.item() > 0 else "none fewer",
        ]


def _read_all(*folders: Path) -> dict[str, Table]:
    return {name_of(path): read(path) for folder in folders for path in tables_in(folder)}


def _real_long(tables: Path, gathered: Path) -> dict[str, Table]:
    """Few real tables are long, so the longest of the others are trained as if they were."""
    longest = {name: case for name, case in _read_all(tables).items() if len(case[1]) > _LONG_ROWS}
    return _read_all(gathered / "long") | longest


def _made_up_long() -> dict[str, Table]:
    rng, found = np.random.default_rng(3), {}
    for make in (long_tables.sales, long_tables.determinants):
        x = make(500_000, rng)
        y = x.pop("y").to_numpy()
        found[make.__name__] = x, y, False
    return found | {"orders": orders(rng, 300_000)}


def main() -> None:
    arguments = [argument for argument in sys.argv[1:] if argument != "--write"]
    tables, small, gathered, folder = map(Path, arguments[:4])
    trainers: dict[str, Callable[[], Iterator[list[str]]]] = {
        "default": lambda: on_tables(_read_all(tables, gathered), made_up_tables(), DEFAULT, 2),
        "compact": lambda: on_tables(_read_all(tables, small), {}, COMPACT, 2, "compact"),
        "long": lambda: on_tables(_real_long(tables, gathered), _made_up_long(), LONG, 1),
        "search": lambda: on_laws(folder),
    }
    new = {name: [[name, *row] for row in trainers[name]()] for name in arguments[4:] or trainers}
    # A trainer that was not asked for keeps its rows.
    page = (PAGES / "ablation.md").read_text(encoding="utf-8")
    shown = page.split("<!-- ablation -->")[1].split("<!-- end")[0]
    old = [line.split(" | ") for line in re.findall(r"^\| (.*) \|$", shown, re.MULTILINE)]
    rows = [row for name in trainers for row in new.get(name, old) if row[0] == name]
    publish("ablation", table(["trainer", "without", "on average", "at worst"], rows))


if __name__ == "__main__":
    main()
