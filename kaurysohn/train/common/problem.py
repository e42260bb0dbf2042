"""What every solver is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.columns.schema import Schema
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Link, Model, SolverName
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.parts.part import Part
from kaurysohn.model.propagation import propagate
from kaurysohn.model.region import Region
from kaurysohn.model.spread import Spread
from kaurysohn.model.uncertainty.protocol import Uncertainty
from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.support.arrays import Floats, Ints, take_rows
from kaurysohn.support.engines import Engine
from kaurysohn.train.common import constants
from kaurysohn.train.common.calendar import Calendar
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.loss_checks import check_targets
from kaurysohn.train.common.losses import objective_of
from kaurysohn.train.common.monotone import made_monotone
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.rows import Rows, observations, rows_as_given, sample_by_weight

Trained = TypeVar("Trained", covariant=True)


@dataclass(frozen=True)
class Validation:
    """What a trainer predicted for the `members`, which are places in `held`, while held out.

    `answers` are [members, scores]: quantities in their own units, or the scores of classes. Later
    steps of the fit were measured on fewer rows, and changed the mean loss by `factor`.
    """

    problem: "Problem"
    held: HoldOut
    members: Ints
    answers: Floats
    factor: float = 1.0

    @property
    def errors(self) -> Floats:
        """For quantities."""
        return self.problem.data.y[self.held.rows.index[self.members]] - self.answers

    def with_factor_applied(self) -> "Validation":
        """For quantities: with each error grown by the `factor`, if that is above 1."""
        growth = max(self.factor, 1) ** (0.5 if self.problem.metric != "mae" else 1)
        return replace(self, answers=self.answers + (1 - growth) * self.errors, factor=1.0)


@dataclass(frozen=True)
class Fit(Generic[Trained]):
    """A model and its learning curve: `losses` after so many `epochs`, or of another `unit`.

    The last two matter only if the model is kept. `by_budget` works out the size and validation of
    the model within some budgets of parameters, and `announce` gives notices.
    """

    model: Trained
    epochs: list[float] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    loss_name: str = ""
    unit: str | None = None
    validation: Validation | None = None
    by_budget: Callable[[], dict[int, tuple[int, Validation]]] = dict
    announce: Callable[[], None] | None = None


class Problem:
    """One fit's training rows and its own random generator.

    `directions` has 1 for each input with which the model must rise, -1 for falling, and else 0.
    """

    def __init__(
        self,
        data: Dataset,
        seed: np.random.SeedSequence,
        keep_order: bool = False,
        is_first: bool = True,
        directions: tuple[int, ...] = (),
        loss: Loss = SQUARED,
        rows_of: Callable[[Dataset], Rows] = observations,
    ) -> None:
        check_targets(loss, data, is_first)
        self.loss = loss
        self.directions = directions or (0,) * len(data.schema.inputs)
        self.calendar = Calendar(data)
        # A later batch need not span the cycles that the first one did.
        self.data = data = _finite(self.calendar.without_idle_parts(data)) if is_first else data
        self.rng = np.random.default_rng(seed)
        self.rows: Rows = rows_as_given(data) if keep_order else rows_of(data)
        drawn = sample_by_weight(self.rows.weights, constants.SAMPLE_ROWS, self.rng)
        self.sample: Ints = self.rows.index[drawn]

    @cached_property
    def sample_x(self) -> Floats:
        return take_rows(self.data.x, self.sample)

    @cached_property
    def ascending(self) -> list[Floats]:
        """Each input's values in the sample, in order and without blanks."""
        return [np.sort(column[~np.isnan(column)]) for column in self.sample_x.T]

    @cached_property
    def region(self) -> Region:
        return Region.of(self.data.schema, self.data.x, self.sample_x)

    @property
    def metric(self) -> str:
        return self.loss.metric(self.data.schema.classifies)

    @property
    def centring_x(self) -> Floats:
        return self.sample_x[:: max(1, len(self.sample) // constants.CENTRING_ROWS)]

    def goals(self, rows: Rows) -> Floats:
        return goals_of(self.data.schema, self.data.y[rows.index])

    def objective(self, rows: Rows, known: Floats | None = None) -> Objective:
        return objective_of(self.data.schema, self.goals(rows), rows.weights, self.loss, known)

    def answers(self, held: HoldOut, members: Ints, objective: Objective, scores: Floats) -> Floats:
        """An objective's scores for some places in `held`, as `Validation` holds them."""
        if objective.classifies:
            return scores
        errors = objective.errors(scores, objective.goals[members])
        return np.asarray(self.data.y[held.rows.index[members]] - errors)

    def centred(
        self, layers: tuple[Layer, ...], intercept: Floats, engine: Engine
    ) -> tuple[tuple[Layer, ...], Floats]:
        """With cycles closed, constraints kept, and each root function averaging zero.

        Dropping an addend then leaves the mean score where it was.
        """
        layers = (self.calendar.closed(layers[0]), *layers[1:])
        *lower, root = made_monotone(layers, self.directions)
        means = root.means(propagate(lower, self.centring_x, engine))
        values = root.values - np.repeat(means, np.diff(root.starts), axis=0)
        return (*lower, replace(root, values=values)), intercept + means.sum(axis=0)

    def model_of_layers(
        self, layers: tuple[Layer, ...], intercept: Floats, solver: SolverName, engine: Engine,
        residuals: Residuals | None = None,
    ) -> Model:  # fmt: skip
        layers, intercept = self.centred(layers, intercept, engine)
        return self.model((Layers(layers),), intercept, solver, residuals)

    def model(
        self, parts: tuple[Part, ...], intercept: Floats, solver: SolverName,
        uncertainty: Uncertainty | None = None,
    ) -> Model:  # fmt: skip
        schema = self.data.schema
        spreads = tuple(
            Spread.of_ascending(known, len(self.sample), item.levels is not None)
            for item, known in zip(schema.inputs, self.ascending, strict=True)
        )
        link: Link = "clip" if solver == "descent" else "logit"
        link = link if schema.classifies else "log" if self.loss.is_log else "identity"
        directions = self.directions if any(self.directions) else ()
        rows, loss = len(self.data), self.loss
        return Model(
            schema, intercept, parts, link, solver, spreads, rows, uncertainty, directions, loss,
            region=self.region,
        )  # fmt: skip


def goals_of(schema: Schema, y: Floats) -> Floats:
    """[rows, scores]: the targets' values, or 1 under a row's class and 0 under the others."""
    if not schema.classifies:
        return y
    columns = [
        codes[:, None] == np.arange(target.answer_count)[-target.score_count :]
        for target, codes in zip(schema.targets, y.T, strict=True)
    ]
    return np.hstack(columns).astype(float)


def _finite(data: Dataset) -> Dataset:
    """An infinite input lies one usual step beyond the others, so that it can be told apart."""
    columns = [index for index, column in enumerate(data.x.T) if np.isinf(column).any()]
    x = data.x.copy(order="F") if columns else data.x
    for index in columns:
        known = np.unique(x[np.isfinite(x[:, index]), index])
        step = np.ptp(known) / (len(known) - 1) if len(known) > 1 else 1 + np.abs(known).sum()
        low, high = known[[0, -1]] if len(known) else (0.0, 0.0)
        x[:, index] = x[:, index].clip(low - step, high + step)
    return replace(data, x=x)
