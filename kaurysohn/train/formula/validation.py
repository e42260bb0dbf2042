"""A formula's errors on rows that its constants were not fitted to, and the default tree's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.model import Model
from kaurysohn.model.uncertainty.residuals import Residuals, Widths
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common.assessment import held_out_error
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Observations, Solution

# Fits the default tree.
Teach = Callable[[Dataset], Fit[Model]]
# Fits a formula to the rows at these places, if they are enough.
Refit = Callable[[Ints], Solution | None]
_HUGE = 1e150


def constants_refit(solution: Solution) -> Refit:
    """The form stays as it is."""

    def refit(places: Ints) -> Solution | None:
        if len(places) < len(solution.values):
            return None
        return replace(solution, rows=solution.rows.take(places)).refined(constants.POLISHING_STEPS)

    return refit


class Validator:
    """`rows` are the problem's, and `sample` the places among them that are looked at.

    A search on enough rows never sees one quarter of the sample, which then validates it. Otherwise
    every row is held out in turn.
    """

    def __init__(self, problem: Problem, rows: Observations, is_search: bool) -> None:
        self._problem, self._rows = problem, rows
        self._held = held = hold_out(problem.data, problem.rows, problem.rng)
        if held.folds.max() < 0:
            self._held = held = replace(held, folds=np.arange(len(rows)), count=len(rows))
        self.sample: Ints = problem.rng.permutation(len(rows))[: constants.VALIDATED_ROWS]
        folds = held.folds[self.sample]
        self._folds = folds if held.count == len(rows) else folds % 4
        self.hides = is_search and len(rows) >= constants.HIDING_ROWS and bool(np.ptp(self._folds))
        self._is_member = self._folds == self._folds.min() if self.hides else self._folds >= 0
        self.members = self.sample[self._is_member]

    @property
    def searched(self) -> Ints:
        """The places in `sample` that a search may see."""
        return np.flatnonzero(~(self._is_member & self.hides))[: constants.SEARCHED_ROWS]

    def answers(self, refit: Refit) -> Floats | None:
        """For the `members`. There are none if a fold has too few rows for the constants."""
        rows, answers = self._rows, np.empty(len(self.sample))
        for fold in np.unique(self._folds[self._is_member]):
            inside, others = self._folds == fold, self.sample[self._folds != fold]
            if not len(others) or (fit := refit(others)) is None:
                return None
            answers[inside] = evaluate(fit.expression, rows.x[self.sample[inside]], fit.values)
            # As in scoring, a row outside the domain gets the median prediction.
            is_undefined = inside & ~(np.abs(answers) <= limits.FORMULA_MAGNITUDE)
            if is_undefined.any():
                answers[is_undefined] = np.median(np.nan_to_num(fit.predictions))
        return answers[self._is_member]

    @property
    def fold_count(self) -> int:
        return len(np.unique(self._folds))

    @property
    def unit_count(self) -> int:
        """The held-out rows or, if there are any, groups."""
        return min(len(self.members), self._held.groups or len(self.members))

    def validation(self, answers: Floats, among: Ints | slice = slice(None)) -> Validation:
        return Validation(self._problem, self._held, self.members[among], answers[:, None])

    def error(self, answers: Floats, among: Ints | slice = slice(None)) -> float:
        return held_out_error(self.validation(answers, among))

    def residuals(self, answers: Floats, softness: float) -> Residuals | None:
        """Relative errors give intervals in proportion to the prediction, however large that is."""
        errors = self._rows.y[self.members] - answers
        if not softness or self._problem.data.exposure is not None or self._held.groups == 1:
            return calibrated(self.validation(answers))
        nodes = np.array([-_HUGE, -softness, softness, _HUGE])
        widths = Widths(
            nodes, np.abs(nodes), np.abs(nodes), {}, bool(self._rows.y.min() >= 0), False
        )
        shares = np.maximum(
            np.abs(errors) / np.maximum(np.abs(answers), softness), constants.ROUNDING
        )
        shares = np.copysign(shares, errors)
        return replace(Residuals.of(shares[:, None]), count=self.unit_count, widths=(widths,))

    def against_tree(self, answers: Floats, teach: Teach) -> tuple[float | None, bool]:
        """The error of these answers over the default tree's, on the rows that both held out.

        Also tells whether they are clearly worse, by a paired test of the errors' sizes.
        """
        if len(self.sample) < constants.TREE_ROWS:
            return None, False
        rows = self._problem.rows
        table = self._problem.data.take(rows.index[self.sample])
        if not (tree := teach(replace(table, weights=rows.weights[self.sample])).validation):
            return None, False
        its_rows = self.sample[tree.held.rows.index[tree.members]]
        both, ours, theirs = np.intersect1d(self.members, its_rows, return_indices=True)
        y = self._rows.y[both]
        rival = y + (tree.answers[theirs, 0] - y) * tree.factor**0.5
        if len(both) < 2 or not (error := self.error(rival, ours)):
            return None, False
        gaps = (np.abs(answers[ours] - y) - np.abs(rival - y)) / error
        ratio = self.error(answers[ours], ours) / error
        is_sure = gaps.mean() > 2 * stats.sem(gaps)
        return ratio, bool(ratio > constants.CLEARLY_WORSE and is_sure)
