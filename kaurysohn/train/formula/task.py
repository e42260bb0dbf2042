"""What every way to a formula starts from, and what it gives."""

from dataclasses import dataclass, field

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.parts.formula import SurfaceFindings
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import measurements
from kaurysohn.train.formula.checks import inputs_of, usable_rows
from kaurysohn.train.formula.given import Given
from kaurysohn.train.formula.least_squares import Observations, Solution
from kaurysohn.train.formula.units import Units
from kaurysohn.train.formula.validation import Refit, Validator


class Task:
    """The rows that a formula can use, what was asked for, and the notices so far."""

    def __init__(
        self, data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control
    ) -> None:
        self.design, self.control = design, control
        self.notices: list[str] = []
        self.given = Given.of(design, data.schema)
        self.inputs = inputs_of(design, self.given, data.schema)
        is_usable = usable_rows(data, self.inputs)
        if not is_usable.all():
            self.notices.append(
                f"{(~is_usable).sum():,} row(s) with a blank or infinite input are left out of "
                "the fit."
            )
            data = data.take(np.flatnonzero(is_usable))
        self.problem = Problem(data, seed, rows_of=measurements)
        if (copies := len(data) - len(self.problem.rows)) > 0:
            self.notices.append(
                f"{copies:,} row(s) are taken for copies of others, and add no certainty."
            )
        index = self.problem.rows.index
        weights = self.problem.rows.weights if data.sigma is None else data.sigma[index] ** -2.0
        self.rows = Observations(self.problem.data.x[index], data.y[index, 0], weights)
        self.errors = design.errors if data.sigma is None else "absolute"
        self.validator = Validator(self.problem, self.rows, design.searches)
        self.units = Units(design.units, data.schema, self.inputs) if design.units else None
        # No constant may be given one of these.
        self.taken_names = [*data.schema.input_names, *(each.name for each in data.schema.columns)]


@dataclass(frozen=True)
class Found:
    """The `best` fit, and how to repeat on fewer rows all that chose it.

    A search has `others`. A response surface has its findings, and the `terms` of its constants.
    """

    best: Solution
    refit: Refit
    others: list[Solution] = field(default_factory=list)
    surface: SurfaceFindings | None = None
    terms: dict[str, str] = field(default_factory=dict)
