"""Adding rules to the trees, as far as held-out rows bear them out.

The first stage boosts from nothing, and stands in for a share of the smooth trees. The second is
fitted to what both leave. Each choice is a mean of its candidates, weighed by their likelihood.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.common.blending import Blend, PairTable
from kaurysohn.train.common.constants import FOLDS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.booster import Booster, EarlyStopping, Rule
from kaurysohn.train.rules.pairs import pair_effects


def start_boosting(
    design: Design, options: Newton, problem: Problem, held: HoldOut, objective: Objective,
    trees: int, control: Control,
) -> "TwoStageBoosting | None":  # fmt: skip
    is_wanted = are_wanted(design, options, problem.data.schema)
    if not (is_wanted and len(held.rows) >= constants.LEAST_ROWS and held.count >= FOLDS):
        return None
    # In a long table, fewer folds hold out enough rows. Groups and times differ, so all count.
    wanted_share = constants.VALIDATION_ROWS * options.effort / len(held.rows)
    enough = FOLDS if held.in_blocks else math.ceil(FOLDS * wanted_share)
    folds = min(max(enough, constants.LEAST_FOLDS), trees, FOLDS)
    booster = Booster(problem, held, objective, folds, control)
    if not (booster.table.size and len(booster.validation_rows)):
        return None
    evidence = len(booster.validation_rows) * (constants.WEIGHT_IN_BLOCKS if held.in_blocks else 1)
    return TwoStageBoosting(booster, evidence, options.effort, control, not any(problem.directions))


def are_wanted(design: Design, options: Newton, schema: Schema) -> bool:
    """Unless asked for, rules are left out of a stated shape, and of a model that may run free."""
    is_usual = not (design.states_its_shape or options.epochs or schema.longest_lag)
    return is_usual if options.rules is None else options.rules


class _Candidate(NamedTuple):
    """So many rules of the second stage at this strength, and their held-out `change`."""

    rule_count: int
    strength: float
    change: Floats
    log_likelihood: float


class TwoStageBoosting:
    """The held-out rows count as so many rows of `evidence`. Scores are as the booster's.

    The second stage `may_replace` a share of the trees, unless a constraint bars it from an input.
    """

    def __init__(
        self, booster: Booster, evidence: float, effort: float, control: Control, may_replace: bool
    ) -> None:
        self._booster, self._objective, self._control = booster, booster.objective, control
        self._evidence, self._effort, self._may_replace = evidence, effort, may_replace
        self.members, self.folds = booster.members, booster.folds
        self._least_gain = evidence * constants.PROGRESS / effort**2
        start = self._objective.start_of(self.members).T.astype(np.float32)
        self._start: Singles = np.tile(start, (self.folds + 1, 1, 1))
        self._variance_loss = 0.0
        self._first_rules, self._first_scores = self._first_stage()

    def _first_stage(self) -> tuple[list[Rule], Singles]:
        """The rules up to the best round, and what they add to the scores."""
        booster, scores = self._booster, self._start.copy()
        stage = constants.FIRST_STAGE.for_folds(self.folds, self._effort)
        stopping = EarlyStopping(self._log_likelihood(booster.held_out(scores)))
        rules: list[Rule] = []
        best = rules.copy(), 0 * scores
        for _ in range(stage.rounds):
            self._control.tick(0)
            rules += booster.add_round(scores, stage)
            booster.adapt(held_out := booster.held_out(scores))
            if stopping.improves(self._log_likelihood(held_out), self._least_gain):
                best = rules.copy(), scores - self._start
            if stopping.stalled == constants.PATIENCE:
                break
        return best

    def _log_likelihood(self, held_out: Floats, kept: float = 1.0) -> float:
        """Of scores that have `kept` this share of the smooth trees'.

        A held-out score is one tree's. The model has the mean of all, which varies less.
        """
        loss = self._booster.loss(held_out)
        loss = max(loss - self._variance_loss * kept**2, loss / 10)
        return self._evidence * self._objective.log_likelihood(loss)

    def _loss_from_variance(self, smooth: Singles, held_out: Floats) -> float:
        """What one tree loses beside the mean of many, by how two other trees differ."""
        booster = self._booster
        first, second = (booster.held_out(np.roll(smooth[:-1], -step, axis=0)) for step in (1, 2))
        deviations = (first - second) / math.sqrt(2)
        loss = booster.loss(held_out)
        disturbed = (booster.loss(held_out + deviations) + booster.loss(held_out - deviations)) / 2
        return min(disturbed - loss, loss / 2) * constants.VARIANCE_SHARE

    def finish(self, learned: Floats, out_of_fold: Floats) -> Blend | None:
        booster, smooth = self._booster, learned.transpose(0, 2, 1).astype(np.float32, order="C")
        without_rules = booster.held_out(self._start + smooth)
        self._variance_loss = self._loss_from_variance(smooth, without_rules)
        replaced = self._share_to_replace(without_rules)
        pairs, of_pairs = self._pairs(without_rules, out_of_fold)
        smooth += of_pairs
        without_rules = booster.held_out(self._start + smooth)

        first_share = self._first_share(without_rules)
        trees = [rule.tree(first_share) for rule in self._first_rules if first_share]
        base = self._start + first_share * self._first_scores + (1 - first_share) * smooth
        later_trees, strength, held_out = self._second_stage(
            base, smooth, 1 - first_share, replaced
        )
        trees += later_trees

        kept = (1 - first_share) * (1 - strength * replaced)
        gain = self._log_likelihood(held_out, kept) - self._log_likelihood(without_rules)
        members = self.members[booster.validation_rows]
        if trees and gain > constants.PRIOR_PENALTY:
            return Blend(trees, pairs, kept, members, held_out)
        return Blend([], pairs, 1.0, members, without_rules) if pairs else None

    def _share_to_replace(self, held_out: Floats) -> float:
        """The noisier the rows, the more of the trees' part the second stage fits anew."""
        booster = self._booster
        trivial_loss = booster.loss(booster.held_out(self._start))
        is_measured = trivial_loss and not self._objective.classifies
        noise = math.sqrt(booster.loss(held_out) / trivial_loss) if is_measured else 1
        return float(np.interp(noise, *constants.REPLACED)) * self._may_replace

    def _first_share(self, without_rules: Floats) -> float:
        if not self._first_rules:
            return 0.0
        change = self._booster.held_out(self._start + self._first_scores) - without_rules
        log_posteriors = [
            self._log_likelihood(without_rules + share * change, 1 - share)
            - constants.PRIOR_PENALTY * share
            for share in constants.SHARES
        ]
        return float(_posterior(log_posteriors) @ constants.SHARES)

    def _pairs(self, held_out: Floats, out_of_fold: Floats) -> tuple[list[PairTable], Singles]:
        """The tables of pair effects and what they add to the scores, at the likeliest strength."""
        booster = self._booster
        tables, added = pair_effects(booster, self._start[0] + out_of_fold.T.astype(np.float32))
        if not tables:
            return tables, added
        booster.adapt(held_out)
        change, strengths = booster.held_out(added), constants.PAIR_STRENGTHS
        log_posteriors = [self._log_likelihood(held_out + each * change) for each in strengths]
        log_posteriors[0] += constants.PAIR_PENALTY
        strength = strengths[np.argmax(log_posteriors)]
        tables = [table._replace(values=table.values * strength) for table in tables if strength]
        return tables, added * strength

    def _second_stage(
        self, base: Singles, smooth: Singles, kept: float, replaced: float
    ) -> tuple[list[ObliviousTree], float, Floats]:
        """The rules, their strength, and the held-out scores with them.

        `base` has `kept` a share of the `smooth` scores, and of that a share is to be `replaced`.
        """
        booster, start = self._booster, self._booster.held_out(base)
        stage = constants.SECOND_STAGE.for_folds(self.folds, self._effort)
        scores = base - replaced * kept * smooth
        booster.adapt(start)
        without_rules = self._log_likelihood(start, kept)
        candidates = [_Candidate(0, 0.0, 0 * start, without_rules + constants.PRIOR_PENALTY)]
        rules: list[Rule] = []
        stopping, rounds = EarlyStopping(), 0
        first_check = math.ceil(constants.FIRST_CHECK / stage.rate)
        while count := min(max(rounds // 2, first_check), stage.rounds - rounds):
            self._control.tick(rounds / stage.rounds)
            for _ in range(count):
                rules += booster.add_round(scores, stage)
            rounds += count
            whole_change = booster.held_out(scores) - start
            for strength in constants.STRENGTHS:
                change = strength * whole_change
                still_kept = kept * (1 - strength * replaced)
                log_likelihood = self._log_likelihood(start + change, still_kept)
                candidates.append(_Candidate(len(rules), strength, change, log_likelihood))
            latest = max(each.log_likelihood for each in candidates[-len(constants.STRENGTHS) :])
            stopping.improves(latest, self._least_gain)
            stopping.best = max(stopping.best, latest)
            is_worse = latest < stopping.best - constants.PRIOR_PENALTY
            if is_worse or stopping.stalled == constants.PATIENCE:
                break
        counts, strengths, changes, log_posteriors = map(np.array, zip(*candidates, strict=True))
        chances = _posterior(log_posteriors)
        weights = (np.arange(len(rules))[:, None] < counts) @ (chances * strengths)
        trees = [rule.tree(weight) for rule, weight in zip(rules, weights, strict=True) if weight]
        return trees, float(chances @ strengths), start + np.tensordot(chances, changes, 1)


def _posterior(log_posteriors: Sequence[float] | Floats) -> Floats:
    odds = np.exp(np.subtract(log_posteriors, np.max(log_posteriors)))
    odds[odds < constants.LEAST_WEIGHT] = 0
    return np.asarray(odds / odds.sum())
