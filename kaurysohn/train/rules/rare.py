"""Rules for a few rows that stand apart: at one end of an input, or under one rare level.

In a long table such rows hardly move the mean loss, so training stops before it has learned them.
A score test of the finished model's residuals finds them, and a rule of one condition fits them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaurysohn.model.conditions import Condition
from kaurysohn.model.model import Model
from kaurysohn.model.parts.rules import ObliviousTree, Rules
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules.booster import usable_inputs
from kaurysohn.train.rules.constants import RARE


class _Group(NamedTuple):
    """The rows for which `condition` gives the `answer`, and their score statistic."""

    statistic: float
    condition: Condition
    answer: bool


def with_rare_groups(model: Model, problem: Problem, scores: Floats) -> tuple[Model, Floats]:
    """`scores` are the model's for all rows of the problem's table. Also gives the new ones."""
    rows, x = problem.rows, problem.data.x
    if len(rows) < RARE.least_rows:
        return model, scores
    objective, weights = problem.objective(rows), rows.weights / rows.weights.mean()
    scale = np.where(objective.scale > 0, objective.scale, 1)
    trees: list[ObliviousTree] = []
    while len(trees) < RARE.most_rules:
        standard = (scores[rows.index] - objective.centre) / scale
        sums = _Sums(*objective.derivatives(standard.T, objective.goals.T), weights)
        groups = (group for j in usable_inputs(problem) for group in sums.groups(problem, j))
        best = max(groups, key=lambda group: group.statistic, default=None)
        if best is None or best.statistic < RARE.least_statistic:
            break
        inside = best.condition.answers(x[:, best.condition.input]) == best.answer
        members = np.flatnonzero(inside[rows.index])
        shift = _shift(objective, standard[members], members, weights[members]) * objective.scale
        values = np.outer(np.equal([False, True], best.answer) - inside.mean(), shift)
        trees.append(ObliviousTree((best.condition,), values))
        scores = scores + np.outer(inside - inside.mean(), shift)
    if not trees:
        return model, scores
    *others, last = model.parts
    if isinstance(last, Rules):
        return replace(model, parts=(*others, Rules((*last.trees, *trees)))), scores
    return replace(model, parts=(*model.parts, Rules(tuple(trees)))), scores


class _Sums:
    """Weighted gradients, their squares and Hessians, to be summed over groups of rows."""

    def __init__(self, gradients: Floats, hessians: Floats, weights: Floats) -> None:
        gradients, hessians = gradients * weights, hessians * weights
        self._terms = np.array([gradients, gradients**2, hessians])
        self._dispersion = self._terms[1].sum() / self._terms[2].sum() + 1e-300

    def groups(self, problem: Problem, index: int) -> Iterator[_Group]:
        """The input's most significant rare level, or the best cut at each of its ends."""
        column = problem.data.x[problem.rows.index, index]
        most = RARE.share * len(column)
        if problem.data.schema.level_counts[index]:
            counts = np.bincount(np.nan_to_num(column, nan=0).astype(np.int64))
            levels = np.flatnonzero((counts > 0) & (counts <= most))
            rare = np.flatnonzero(np.isin(column, levels))
            for statistic, level in self._best_run(rare, column[rare], is_cumulative=False):
                yield _Group(statistic, Condition(index, among=(int(level),), blank=False), True)
            return
        known = problem.ascending[index]
        for sign, place in ((-1, RARE.share), (1, 1 - RARE.share)) if len(known) else ():
            bound = known[int(place * (len(known) - 1))]
            tail = np.flatnonzero(sign * column > sign * bound)
            for statistic, key in self._best_run(tail, -sign * column[tail], is_cumulative=True):
                last = -sign * key
                following = sign * np.max(sign * column[sign * column < sign * last])
                low, high = sorted((last, following))
                cut = min(low / 2 + high / 2, np.nextafter(high, low))
                yield _Group(statistic, Condition(index, cut, None, sign < 0), sign > 0)

    def _best_run(
        self, rows: Ints, keys: Floats, is_cumulative: bool
    ) -> Iterator[tuple[float, float]]:
        """The statistic and the key of the best group: the rows with that key, or up to it."""
        if not len(rows):
            return
        order = np.argsort(keys, kind="stable")
        distinct, starts = np.unique(keys[order], return_index=True)
        sums = np.add.reduceat(self._terms[..., rows[order]], starts, axis=2)
        gradient, squares, hessian = sums.cumsum(axis=2) if is_cumulative else sums
        # One far residual would pass the first test, and many tiny ones of one sign the second.
        statistics = gradient**2 / (self._dispersion * (hessian + 1))
        statistics *= gradient**2 > RARE.least_agreeing * squares
        best = int(statistics.max(axis=0).argmax())
        yield float(statistics[:, best].max()), float(distinct[best])


def _shift(objective: Objective, scores: Floats, members: Ints, weights: Floats) -> Floats:
    """What to add to these rows' scores, by damped Newton steps under a weak prior."""
    shift, goals = np.zeros(scores.shape[1]), objective.goals[members].T.astype(np.float32)
    for _ in range(RARE.steps):
        gradients, hessians = objective.derivatives((scores + shift).T.astype(np.float32), goals)
        step = (gradients @ weights - RARE.prior * shift) / (hessians @ weights + RARE.prior)
        shift += (step if objective.is_squared else step.clip(-2, 2)) / 2
    return shift
