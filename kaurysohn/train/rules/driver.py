"""Adding rules to the trees, as far as held-out rows bear them out.

The first stage boosts from nothing, and stands in for a share of the smooth trees. The second is
fitted to what both leave. Each choice is a mean of its candidates, weighed by their likelihood.
"""

import math
from collections.abc import Sequence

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
from kaurysohn.train.rules.booster import Booster, Rule, gains_of
from kaurysohn.train.rules.pairs import pair_effects


def start_boosting(
    design: Design, options: Newton, problem: Problem, held: HoldOut, objective: Objective,
    trees: int, control: Control,
) -> "TwoStageBoosting | None":  # fmt: skip
    is_wanted = are_wanted(design, options, problem.data.schema)
    if not (is_wanted and len(held.rows) >= constants.LEAST_ROWS and held.count >= FOLDS):
        return None
    # In a long table, fewer parts have rows enough to judge. Groups and times differ, so all count.
    judges = constants.JUDGES * options.effort
    enough = FOLDS if held.in_blocks else math.ceil(FOLDS * judges / len(held.rows))
    folds = min(max(enough, constants.LEAST_FOLDS), trees, FOLDS)
    booster = Booster(problem, held, objective, usable_inputs(problem), folds, control)
    if not (booster.table.size and len(booster.judges)):
        return None
    weight = constants.WEIGHT_IN_BLOCKS if held.in_blocks else 1
    return TwoStageBoosting(booster, weight, options.effort, control, not any(problem.directions))


def are_wanted(design: Design, options: Newton, schema: Schema) -> bool:
    """Unless asked for, rules are left out of a stated shape, and of a model that may run free."""
    is_usual = not (design.states_its_shape or options.epochs or schema.longest_lag)
    return is_usual if options.rules is None else options.rules


def usable_inputs(problem: Problem) -> list[int]:
    """A step could break a constraint or leave a cycle open, and a trend must stay a sum."""
    calendar, inputs = problem.calendar, problem.data.schema.inputs
    barred = {*calendar.touching, *calendar.slow, *calendar.trends}
    barred |= {index for index, item in enumerate(inputs) if item.part in ("day_of_year", "hour")}
    return [j for j, direction in enumerate(problem.directions) if not (direction or j in barred)]


class TwoStageBoosting:
    """Each held-out row counts as `weight` rows of evidence.

    The second stage `may_replace` a share of the trees, unless a constraint bars it from an input.
    """

    def __init__(
        self, booster: Booster, weight: float, effort: float, control: Control, may_replace: bool
    ) -> None:
        self._may_replace = may_replace
        self._booster, self._objective, self._control = booster, booster.objective, control
        self.members, self.folds, self._effort = booster.members, booster.folds, effort
        self._rows = len(booster.judges) * weight
        self._progress = self._rows * constants.PROGRESS / effort**2
        start = self._objective.start_of(self.members).T.astype(np.float32)
        self._start: Singles = np.tile(start, (self.folds + 1, 1, 1))
        self._variance_loss = self._replaced = 0.0
        self._first_rules, self._ruled = self._first_stage()
        self.gains = gains_of(self._first_rules)

    def _first_stage(self) -> tuple[list[Rule], Singles]:
        """The rules up to the best round, and what they add to the scores."""
        booster, scores = self._booster, self._start.copy()
        stage = constants.FIRST_STAGE.for_folds(self.folds, self._effort)
        rules: list[Rule] = []
        best, count, ruled, stalled = booster.loss(booster.held_out(scores)), 0, 0 * scores, 0
        for _ in range(stage.rounds):
            self._control.tick(0)
            rules += booster.add_round(scores, stage)
            booster.adapt(held_out := booster.held_out(scores))
            loss, stalled = booster.loss(held_out), stalled + 1
            if self._likelihood(loss) > self._likelihood(best) + self._progress:
                best, count, ruled, stalled = loss, len(rules), scores - self._start, 0
            if stalled == constants.PATIENCE:
                break
        return rules[:count], ruled

    def _likelihood(self, loss: float) -> float:
        return self._rows * self._objective.log_likelihood(loss)

    def _log_likelihood(self, held_out: Floats, kept: float) -> float:
        """The held-out rows' log likelihood.

        One tree stands in for the mean of them all, so what is `kept` of its scatter is forgiven.
        """
        loss = self._booster.loss(held_out)
        return self._likelihood(max(loss - self._variance_loss * kept**2, loss / 10))

    def finish(self, learned: Floats, out_of_fold: Floats) -> Blend | None:
        booster, smooth = self._booster, learned.transpose(0, 2, 1).astype(np.float32, order="C")
        start, own, ruled = map(booster.held_out, (self._start, smooth, self._ruled))
        one, other = (smooth[(booster.owners + k) % self.folds, :, booster.judges] for k in (1, 2))
        deviations = (one - other) / 2**0.5
        less, loss, more = (booster.loss(start + own + way * deviations) for way in (-1, 0, 1))
        self._variance_loss = min((less + more) / 2 - loss, loss / 2) * constants.FORGIVEN
        pairs, paired = self._pairs(start + own, out_of_fold)
        own = booster.held_out(smooth := smooth + paired)
        shares = np.array(constants.SHARES, dtype=np.float32)
        log_likelihoods = [
            self._log_likelihood(start + k * ruled + (1 - k) * own, 1 - k)
            - constants.PRIOR_PENALTY * k
            for k in shares
        ]
        share = float(_posterior(log_likelihoods) @ shares) if self._first_rules else 0.0
        left = np.sqrt(loss / (booster.loss(start) + 1e-300))
        self._replaced = float(
            np.interp(1 if self._objective.classifies else left, *constants.REPLACED)
        )
        self._replaced *= self._may_replace
        base = self._start + share * self._ruled + (1 - share) * smooth
        later_trees, strength, held_out = self._second_stage(base, smooth, 1 - share)
        kept = (1 - share) * (1 - strength * self._replaced)
        trees = [rule.tree(share) for rule in self._first_rules if share] + later_trees
        gain = self._log_likelihood(held_out, kept) - log_likelihoods[0]
        if not trees or gain <= constants.PRIOR_PENALTY:
            trees, kept, held_out = [], 1.0, start + own
        members = self.members[booster.judges]
        return Blend(trees, pairs, kept, members, held_out) if trees or pairs else None

    def _pairs(self, held_out: Floats, out_of_fold: Floats) -> tuple[list[PairTable], Singles]:
        """The tables of pair effects and what they add to the scores, at the likeliest strength."""
        booster = self._booster
        tables, added = pair_effects(booster, self._start[0] + out_of_fold.T.astype(np.float32))
        if not tables:
            return tables, added
        booster.adapt(held_out)
        change, strengths = booster.held_out(added), constants.PAIR_STRENGTHS
        log_likelihoods = [self._log_likelihood(held_out + k * change, 1) for k in strengths]
        log_likelihoods[0] += constants.PAIR_PENALTY
        strength = strengths[np.argmax(log_likelihoods)]
        tables = [table._replace(values=table.values * strength) for table in tables if strength]
        return tables, added * strength

    def _second_stage(
        self, base: Singles, smooth: Singles, kept: float
    ) -> tuple[list[ObliviousTree], float, Floats]:
        """The rules, their strength, and the held-out scores with them."""
        booster = self._booster
        stage = constants.SECOND_STAGE.for_folds(self.folds, self._effort)
        scores, start = base - self._replaced * kept * smooth, booster.held_out(base)
        booster.adapt(start)
        rules: list[Rule] = []
        # Each candidate's number of rules, its strength, and its change to the held-out scores.
        candidates = [(0, 0.0, 0 * start)]
        log_likelihoods, best, done, stalled = [self._log_likelihood(start, kept)], -np.inf, 0, 0
        first_check = math.ceil(constants.FIRST_CHECK / stage.rate)
        while count := min(max(done // 2, first_check), stage.rounds - done):
            for _ in range(count):
                self._control.tick(done / stage.rounds)
                rules += booster.add_round(scores, stage)
            done, whole = done + count, booster.held_out(scores) - start
            for strength in constants.STRENGTHS:
                change, left = strength * whole, 1 - strength * self._replaced
                candidates.append((len(rules), strength, change))
                log_likelihoods.append(self._log_likelihood(start + change, kept * left))
            # The first rules only make up for the share of the trees that was taken away.
            if done > constants.GRACE * first_check:
                best = max(best, log_likelihoods[0] - constants.PRIOR_PENALTY)
            now = max(log_likelihoods[-len(constants.STRENGTHS) :])
            stalled = 0 if now > best + self._progress else stalled + 1
            if stalled == 2 or now < best - constants.PRIOR_PENALTY:
                break
            best = max(best, now)
        log_likelihoods[0] += constants.PRIOR_PENALTY
        counts, strengths, changes = map(np.array, zip(*candidates, strict=True))
        chances = _posterior(log_likelihoods)
        weights = (np.arange(len(rules))[:, None] < counts) @ (chances * strengths)
        trees = [rule.tree(weight) for rule, weight in zip(rules, weights, strict=True) if weight]
        return trees, float(chances @ strengths), start + np.tensordot(chances, changes, 1)


def _posterior(log_likelihoods: Sequence[float]) -> Floats:
    odds = np.exp(np.subtract(log_likelihoods, max(log_likelihoods)))
    odds[odds < constants.LEAST_WEIGHT] = 0
    return np.asarray(odds / odds.sum())
