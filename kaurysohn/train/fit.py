"""The one way from a dataset and a design to models."""

import threading
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.errors import FitError
from kaurysohn.model.model import Model
from kaurysohn.support.engines import Engine
from kaurysohn.train.control import Control
from kaurysohn.train.descent.driver import fit_descent
from kaurysohn.train.design import USUAL_TREES, Descent, Design, Marquardt, Newton
from kaurysohn.train.grid import check_least_size, requested_nodes
from kaurysohn.train.loss_checks import check_targets
from kaurysohn.train.marquardt.checks import check_budget, check_record
from kaurysohn.train.monotone import directions_of
from kaurysohn.train.newton.additive import fit_additive
from kaurysohn.train.newton.constants import LONG_ROWS
from kaurysohn.train.newton.driver import fit_newton
from kaurysohn.train.newton.through_origin import fit_through_origin
from kaurysohn.train.problem import Fit, Problem

_warming = threading.Lock()


def check_design(design: Design, data: Dataset, engine: Engine) -> None:
    """Raise what would fail every fit of this design on these rows."""
    if design.kind == "dynamic":
        check_record(data, design, engine)
    else:
        requested_nodes(design, data.schema)
        directions_of(design, data.schema)
        check_targets(design.objective, data)
    if design.kind == "compact":
        check_budget(design, data.schema)


def fit_many(
    datasets: Sequence[Dataset], design: Design, seeds: Sequence[np.random.SeedSequence],
    control: Control,
) -> Sequence[Fit[Any] | FitError]:  # fmt: skip
    """Independent fits of one design, on training sets with the same inputs."""
    options = design.solver
    if design.kind == "compact":
        return [_fit_compact(*pair, design, control) for pair in zip(datasets, seeds, strict=True)]
    if isinstance(options, Marquardt):
        for data in datasets:
            check_record(data, design, control.engine)
        # Importing this needs Numba.
        from kaurysohn.train.marquardt.dynamic import fit_dynamic

        return [
            fit_dynamic(*pair, design, options, control)
            for pair in zip(datasets, seeds, strict=True)
        ]
    check_least_size(design, datasets[0].schema)
    keep_order = isinstance(options, Descent) and not options.shuffle
    directions = directions_of(design, datasets[0].schema)
    problems = (
        Problem(*pair, keep_order, directions=directions, loss=design.objective)
        for pair in zip(datasets, seeds, strict=True)
    )
    if not design.intercept:
        return [fit_through_origin(problem, control) for problem in problems]
    if isinstance(options, Newton):
        if design.kind == "tree":
            return fit_newton(problems, design, options, control)
        return [fit_additive(problem, design, options, control) for problem in problems]
    # Fits step together only if they have equally many scores, and a fold can lack a class.
    alike = groupby(problems, key=lambda problem: len(problem.data.schema.score_names))
    return [fit for _, group in alike for fit in fit_descent(list(group), design, options, control)]


def _fit_compact(
    data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control
) -> Fit[Model]:
    """Its teacher is the default tree, or one with the design's keys for the solver `newton`."""
    # Importing this takes as long as a small default fit.
    from kaurysohn.train.marquardt.compact.driver import fit_compact

    options = design.solver if isinstance(design.solver, Newton) else Newton()
    check_budget(design, data.schema)
    problem = Problem(
        data, seed, directions=directions_of(design, data.schema), loss=design.objective
    )

    def teach(rows: Dataset, is_final: bool, control: Control) -> Model:
        own_seed = np.random.SeedSequence(int(problem.rng.integers(2**63)))
        own = Problem(rows, own_seed, directions=problem.directions, loss=problem.loss)
        trees = options.trees
        if not is_final and len(own.rows) < LONG_ROWS:
            trees = ((trees or USUAL_TREES) + 1) // 2
        [fit] = fit_newton([own], Design(), options.model_copy(update={"trees": trees}), control)
        return fit.model

    return fit_compact(problem, design, teach, control)


def fit_one(data: Dataset, design: Design, seed: int, control: Control) -> Fit[Any]:
    [fit] = fit_many([data], design, [np.random.SeedSequence(seed)], control)
    if isinstance(fit, FitError):
        raise fit
    return fit


def load_kernels(design: Design, engine: Engine) -> None:
    """Compile or load the design's kernels, so that this is not counted as fitting."""
    if engine == "numba":
        with _warming:
            _fit_a_toy(design.kind, design.solver.name)


@cache
def _fit_a_toy(kind: str, solver: str) -> None:
    x = np.linspace(0, 1, 20)[:, None]
    data = Dataset(Schema((), (Input("x"),), (Target("y"),)), x, x, np.arange(len(x)))
    if kind == "dynamic":
        x = np.random.default_rng(0).normal(size=(100, 1))
        record = Dataset(data.schema, x, x.cumsum(axis=0), np.arange(len(x)))
        fit_one(
            record,
            Design.model_validate({"kind": kind, "states": 1, "addends": 0}),
            0,
            Control("numba"),
        )
        return
    solver = "newton" if kind == "compact" else solver
    options: dict[str, Any] = {"name": solver, "epochs": 1}
    if solver == "newton" and kind in ("tree", "compact"):
        # Rules need more rows, and something to find.
        x = np.linspace(0, 1, 256)[:, None]
        data, options["rules"] = Dataset(data.schema, x, x.round(), np.arange(len(x))), True
    design = Design.model_validate({"kind": kind, "solver": options})
    fit_one(data, design, 0, Control("numba")).model.answers(x, "numba")
