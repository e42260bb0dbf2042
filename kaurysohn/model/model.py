"""A trained model: a constant plus a sum of parts, passed through a link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import ClassVar, Literal

import numpy as np
import scipy

from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.model.conditions import Condition
from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.held_out import HeldOut
from kaurysohn.model.layer import Layer, side_by_side
from kaurysohn.model.parts.formula import Formula
from kaurysohn.model.parts.kriging import Kriging
from kaurysohn.model.parts.part import Attribution, Curves, Operations, Part, Rescorer, Value
from kaurysohn.model.region import Region
from kaurysohn.model.spread import Spread, draw_rows
from kaurysohn.model.uncertainty.protocol import Bounds, Uncertainty
from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.support.arrays import Floats

Link = Literal["identity", "log", "logit", "clip"]
SolverName = Literal["descent", "newton", "marquardt"]
# Under the link `clip`, scores are least-squares fits to 0 and 1, and overshoot both.
CLIP_MARGIN = 0.001
# Under the link `log`, scores are held within this, so that answers are finite and above zero.
LOG_BOUND = 300.0
_MEDIAN_ROWS = 1000
_FINGERPRINT_ROWS = 64


@dataclass(frozen=True, eq=False)
class Model:
    """Addends are numbered through the parts, one after another.

    `directions` is empty, or has 1 or -1 for each input in which the model is monotone. A linear
    model may have `coefficients`, which only describe it.
    """

    schema: Schema
    intercept: Floats
    parts: tuple[Part, ...]
    link: Link
    solver: SolverName
    spreads: tuple[Spread, ...]
    rows: int
    uncertainty: Uncertainty | None = None
    directions: tuple[int, ...] = ()
    loss: Loss = SQUARED
    held_out: HeldOut | None = None
    coefficients: tuple[FittedConstant, ...] = ()
    region: Region | None = None

    # A row's answer depends on no earlier row, as it does in a `DynamicModel`.
    has_state: ClassVar[bool] = False
    warm_up: ClassVar[int] = 0

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return sum((part.scores(x, engine) for part in self.parts), self.intercept)

    def slopes(self, x: Floats) -> Floats:
        """[rows, scores, inputs]. Levels have no order, so a symbolic input's are 0."""
        is_symbolic = np.array(self.schema.level_counts) > 0
        return np.where(is_symbolic, 0.0, sum(part.slopes(x) for part in self.parts))

    def rescorer(self, x: Floats) -> Rescorer:
        each = [part.rescorer(x) for part in self.parts]
        return lambda columns: sum((rescore(columns) for rescore in each), self.intercept)

    def attribution(self, engine: str) -> Attribution:
        first, *rest = each = [part.attribution(self.spreads, engine) for part in self.parts]
        constant = sum((part.constant for part in each), self.intercept)
        return Attribution(constant, lambda x: sum((part.of(x) for part in rest), first.of(x)))

    def written(self, operations: Operations[Value]) -> Value:
        total = reduce(operations.add, (part.written(operations) for part in self.parts))
        return operations.add(total, operations.intercept(self.intercept))

    @property
    def kind(self) -> str:
        """The design that gives models like this one."""
        if self.formula and self.formula.findings.surface:
            return "quadratic"
        if not self.curves:
            return self.parts[0].kind
        if [part.kind for part in self.parts] == ["sparse"]:
            return "compact"
        return "tree" if self.addend_count else "urysohn"

    @property
    def formula(self) -> Formula | None:
        return self.parts[0] if isinstance(self.parts[0], Formula) else None

    @property
    def kriging(self) -> Kriging | None:
        return self.parts[0] if isinstance(self.parts[0], Kriging) else None

    @property
    def constants(self) -> tuple[FittedConstant, ...]:
        """Those of a formula, a response surface or a line, with any derived quantities."""
        return self.formula.constants + self.formula.derived if self.formula else self.coefficients

    @property
    def has_domain(self) -> bool:
        """Whether it can lack a value for some rows."""
        return self.formula is not None

    @cached_property
    def curves(self) -> tuple[Curves, ...]:
        """The parts that store functions. A model that has several parts has only such ones."""
        return tuple(part for part in self.parts if isinstance(part, Curves))

    @property
    def is_one_operator(self) -> bool:
        """Whether it is one function of each input, added up."""
        return len(self.widths) == 1

    def edited(self, parts: Sequence[Part]) -> "Model":
        """With other parts, and without what only held for the ones that were fitted."""
        uncertainty = self.uncertainty
        if isinstance(uncertainty, Residuals):
            uncertainty = replace(uncertainty, is_edited=True)
        return replace(
            self, parts=tuple(parts), uncertainty=uncertainty, held_out=None, coefficients=()
        )

    def without_idle_columns(self) -> "Model":
        """A formula then predicts for a table that has only the columns that it names."""
        if not self.formula:
            return self
        read = {item.column for index, item in enumerate(self.schema.inputs) if self.reads(index)}
        unread = frozenset(item.column for item in self.schema.inputs) - read
        return replace(self, schema=replace(self.schema, unread=unread))

    @property
    def parameter_count(self) -> int:
        return sum(part.parameter_count for part in self.parts)

    @property
    def addend_count(self) -> int:
        return sum(part.addend_count for part in self.curves)

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of operators in each layer. Where there are several parts, each has two."""
        if len(self.curves) > 1:
            return self.addend_count, len(self.intercept)
        return self.curves[0].widths if self.curves else ()

    def reads(self, index: int) -> bool:
        return any(part.reads(index) for part in self.parts)

    @cached_property
    def nodes(self) -> tuple[Floats, ...]:
        """For each input, the nodes of all its functions."""
        found = []
        for index, levels in enumerate(self.schema.level_counts):
            each = [part.nodes(index) for part in self.parts if part.reads(index)]
            nodes = np.unique(np.concatenate([np.arange(levels, dtype=float), *each]))
            found.append(nodes if len(nodes) else np.zeros(1))
        return tuple(found)

    @cached_property
    def training_ranges(self) -> Floats:
        """[inputs, 2]. Thresholds do not reach the ends, so for rules alone the spreads must."""
        known = map(np.append, self.nodes, (spread.values for spread in self.spreads))
        pairs = zip(self.spreads, known, strict=True)
        return np.array([spread.ends or (values.min(), values.max()) for spread, values in pairs])

    @cached_property
    def known_region(self) -> Region:
        """A model that has no `region` still knows its ranges, and some values of each input."""
        if self.region:
            return self.region
        pairs = zip(self.schema.inputs, self.spreads, strict=True)
        is_whole = [not (i.levels or i.part or (spread.values % 1).any()) for i, spread in pairs]
        lows, highs = self.training_ranges.T
        return Region(lows, highs, np.array(is_whole) & (lows % 1 == 0) & (highs % 1 == 0))

    def typical_values(self, index: int) -> Floats:
        """An input's distinct quantiles, between the ends of its training range."""
        region = self.known_region
        return np.unique([region.lows[index], region.highs[index], *self.spreads[index].values])

    @cached_property
    def usual_row(self) -> Floats:
        """Each input's median, or its commonest level."""
        pairs = zip(self.spreads, self.schema.level_counts, strict=True)
        return np.array([spread.usual(bool(levels)) for spread, levels in pairs])

    @cached_property
    def layers(self) -> tuple[Layer, ...]:
        """Every function of every part, on the nodes of all. With rules, this is large."""
        trees = [part.layers_on(self.nodes) for part in self.curves]
        return side_by_side(trees) if trees[1:] else trees[0]

    def find_addend(self, addend: int) -> tuple[int, int]:
        """The number of its part, and its number within that. The first part takes any other."""
        start = self.addend_count
        for place in range(len(self.curves) - 1, 0, -1):
            if addend >= (start := start - self.curves[place].addend_count):
                return place, addend - start
        return 0, addend

    def conditions(self, addend: int) -> tuple[Condition, ...]:
        place, number = self.find_addend(addend)
        return self.curves[place].conditions(number)

    def paired_inputs(self, addend: int) -> tuple[int, ...]:
        place, number = self.find_addend(addend)
        return self.curves[place].paired_inputs(number)

    @property
    def score_names(self) -> list[str]:
        return ["log " * (self.link == "log") + name for name in self.schema.score_names]

    def answers(self, x: Floats, engine: str = "auto") -> Floats:
        return self.answers_from(self.scores(x, engine))

    @cached_property
    def median_answers(self) -> Floats:
        """Over rows that are spread as the training inputs were. They are NaN if none has any."""
        answers = self.answers(draw_rows(self.spreads, _MEDIAN_ROWS, np.random.default_rng(0)))
        return np.ma.median(np.ma.masked_invalid(answers), axis=0).filled(np.nan)

    @property
    def fingerprint(self) -> float:
        """The mean size of its scores on some fixed rows, which nearly any edit changes."""
        ranks = (np.arange(_FINGERPRINT_ROWS) + 0.5) / _FINGERPRINT_ROWS
        columns = (np.roll(each.at_ranks(ranks), 7 * i) for i, each in enumerate(self.spreads))
        return float(np.abs(self.scores(np.column_stack([*columns]))).mean())

    def answers_from(self, scores: Floats) -> Floats:
        """[rows, answers]: target after target, its value or the probability of each class."""
        if self.link == "identity":
            return scores
        if self.link == "log":
            return np.exp(scores.clip(-LOG_BOUND, LOG_BOUND))
        each = [scores[:, columns] for columns in self.schema.score_slices]
        return np.hstack([probabilities(target, self.link) for target in each])

    def interval(self, level: float) -> Bounds:
        return self._uncertainty_for("intervals").interval(level)

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        return self._uncertainty_for("quantiles").quantiles(levels)

    @property
    def has_quantiles(self) -> bool:
        try:
            self.quantiles([0.5])
        except InputError:
            return False
        return True

    def _uncertainty_for(self, what: str) -> Uncertainty:
        if self.schema.classifies:
            raise InputError(
                f"{what.title()} are for regression. For classes, use the probabilities."
            )
        if self.uncertainty is None:
            raise InputError(
                f"This model has no held-out residuals to make {what} from. Fit it with the "
                "default solver, on at least 16 distinct rows, and two groups if there are any."
            )
        return self.uncertainty

    def band(self, level: float) -> Bounds:
        if self.uncertainty is None or (band := self.uncertainty.band(level)) is None:
            raise InputError(
                "This model cannot tell its own error from the noise, so it has no band. Fit with "
                "the kind 'kriging' or 'quadratic', or a formula, on more rows than it has "
                "constants and on two or more groups. Or ask for an interval."
            )
        return band


def probabilities(scores: Floats, link: Link) -> Floats:
    """[rows, classes] from one target's scores."""
    if link == "logit":
        if scores.shape[1] == 1:
            return np.hstack([scipy.special.expit(-scores), scipy.special.expit(scores)])
        return np.asarray(scipy.special.softmax(scores, axis=1))
    shares = np.hstack([1 - scores, scores]) if scores.shape[1] == 1 else scores
    shares = np.clip(shares, CLIP_MARGIN, 1 - CLIP_MARGIN)
    return shares / shares.sum(axis=1, keepdims=True)
