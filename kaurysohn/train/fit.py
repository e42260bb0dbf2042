"""The one way from a dataset and a design to models."""

import threading
from collections.abc import Sequence
from functools import cache
from itertools import groupby

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.errors import FitError
from kaurysohn.support.engines import Engine
from kaurysohn.train.control import Control
from kaurysohn.train.descent.driver import fit_descent
from kaurysohn.train.design import Descent, Design
from kaurysohn.train.grid import check_least_size
from kaurysohn.train.newton.additive import fit_additive
from kaurysohn.train.newton.driver import fit_newton
from kaurysohn.train.newton.through_origin import fit_through_origin
from kaurysohn.train.problem import Fit, Problem

_warming = threading.Lock()


def fit_many(
    datasets: Sequence[Dataset], design: Design, seeds: Sequence[np.random.SeedSequence],
    control: Control,
) -> list[Fit | FitError]:  # fmt: skip
    """Independent fits of one design, on training sets with the same inputs."""
    check_least_size(design, datasets[0].schema)
    options = design.solver
    keep_order = isinstance(options, Descent) and not options.shuffle
    problems = (Problem(*pair, keep_order) for pair in zip(datasets, seeds, strict=True))
    if not design.intercept:
        return [fit_through_origin(problem, control) for problem in problems]
    if not isinstance(options, Descent):
        solve = fit_newton if design.kind == "tree" else fit_additive
        return [solve(problem, design, options, control) for problem in problems]
    # Fits step together only if they have equally many scores, and a fold can lack a class.
    alike = groupby(problems, key=lambda problem: len(problem.data.schema.score_names))
    return [fit for _, group in alike for fit in fit_descent(list(group), design, options, control)]


def fit_one(data: Dataset, design: Design, seed: int, control: Control) -> Fit:
    [fit] = fit_many([data], design, [np.random.SeedSequence(seed)], control)
    if isinstance(fit, FitError):
        raise fit
    return fit


def warm_up(design: Design, engine: Engine) -> None:
    """Compile or load the design's kernels, so that this is not counted as fitting."""
    if engine == "numba":
        with _warming:
            _fit_a_toy(design.kind, design.solver.name)


@cache
def _fit_a_toy(kind: str, solver: str) -> None:
    x = np.linspace(0, 1, 20)[:, None]
    data = Dataset(Schema((), (Input("x"),), (Target("y"),)), x, x, np.arange(len(x)))
    design = Design.model_validate({"kind": kind, "solver": {"name": solver, "epochs": 1}})
    fit_one(data, design, 0, Control("numba")).model.answers(x, "numba")
