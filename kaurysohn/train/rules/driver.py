"""Adding rules to the trees, as far as held-out rows bear them out.

The first stage boosts from nothing, and stands in for a share of the smooth trees. The second is
fitted to what both leave. Each choice is a mean of its candidates, weighed by their likelihood.
"""

from collections.abc import Sequence

import numpy as np

from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.common.blending import Blend
from kaurysohn.train.common.constants import PARTS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.booster import Booster


def start_boosting(
    design: Design, options: Newton, problem: Problem, held: HoldOut, objective: Objective,
    control: Control,
) -> "TwoStageBoosting | None":  # fmt: skip
    """Unless asked for, rules are left out of a stated shape, and of a model that may run free."""
    is_usual = not (design.states_its_shape or options.epochs or problem.data.schema.longest_lag)
    is_wanted = is_usual if options.rules is None else options.rules
    has_rows = len(held.rows) >= constants.LEAST_ROWS and held.count >= PARTS
    return TwoStageBoosting(problem, held, objective, control) if is_wanted and has_rows else None


def _usable_inputs(problem: Problem) -> list[int]:
    """A step could break a constraint or leave a cycle open, and a trend must stay a sum."""
    calendar, inputs = problem.calendar, problem.data.schema.inputs
    barred = {*calendar.touching, *calendar.slow, *calendar.trends}
    barred |= {index for index, item in enumerate(inputs) if item.part in ("day_of_year", "hour")}
    return [j for j, direction in enumerate(problem.directions) if not (direction or j in barred)]


class TwoStageBoosting:
    def __init__(
        self, problem: Problem, held: HoldOut, objective: Objective, control: Control
    ) -> None:
        inputs = _usable_inputs(problem)
        self._booster = booster = Booster(problem, held, objective, inputs, control)
        self.members, self._objective, self._control = booster.members, objective, control
        weight = constants.WEIGHT_IN_BLOCKS if held.in_blocks else 1
        self._rows = (len(self.members) - booster.training_count) * weight
        self._start = objective.start_of(self.members).T.astype(np.float32)
        self._first_trees: list[ObliviousTree] = []
        self._variance_loss = self._replaced = 0.0
        self._scores: Singles = np.stack([self._start, self._start])
        if booster.inputs and self._rows:
            self._first_stage()
        self.gains = booster.gains

    def _first_stage(self) -> None:
        booster, scores = self._booster, self._scores.copy()
        rules: list[ObliviousTree] = []
        best = booster.loss(scores[0])
        most = constants.FIRST_STAGE.rounds
        while len(rules) < min(most, len(self._first_trees) + constants.PATIENCE):
            self._control.tick(0)
            if (tree := booster.add_tree(scores, constants.FIRST_STAGE)) is None:
                break
            rules.append(tree)
            booster.adapt(scores[0])
            if (loss := booster.loss(scores[0])) < best:
                best, self._first_trees, self._scores = loss, list(rules), scores.copy()

    def _log_likelihood(self, scores: Singles, kept: float) -> float:
        """The held-out rows' log likelihood.

        One tree stands in for the mean of them all, so what is `kept` of its scatter is forgiven.
        """
        loss = self._booster.loss(scores[0])
        loss = max(loss - self._variance_loss * kept**2, loss / 10)
        return self._rows * self._objective.log_likelihood(loss)

    def finish(
        self, validated: Floats, out_of_fold: Floats, final: Floats, deviations: Floats
    ) -> Blend | None:
        """The first three are what the trees have learned, as [members, scores].

        `validated` is from the tree that holds out the same part, `out_of_fold` from the tree that
        held each row out, and `final` is like the mean of the finished trees.
        `deviations` is like one tree's departures from the mean of all, on the held-out rows.
        """
        if not (self._booster.inputs and self._rows):
            return None
        training_count = self._booster.training_count
        smooth = np.stack([validated.T, final.T]).astype(np.float32)
        ruled = self._scores - self._start
        alone = (self._start + smooth)[..., training_count:]
        gap = (ruled - smooth)[..., training_count:]
        less, loss, more = (self._booster.loss(alone[0] + way * deviations.T) for way in (-1, 0, 1))
        self._variance_loss = min((less + more) / 2 - loss, loss / 2)
        shares = np.array(constants.SHARES, dtype=np.float32)
        log_likelihoods = [
            self._log_likelihood(alone + k * gap, 1 - k) - constants.PRIOR_PENALTY * k
            for k in shares
        ]
        share = float(_posterior(log_likelihoods) @ shares) if self._first_trees else 0.0
        left = np.sqrt(loss / (self._booster.loss(self._start) + 1e-300))
        self._replaced = float(np.interp(1 if self._objective.parts else left, *constants.REPLACED))
        base = self._start + share * ruled + (1 - share) * smooth
        later_trees, strength, last = self._second_stage(base, smooth, 1 - share)
        rules = [tree._replace(values=tree.values * share) for tree in self._first_trees if share]
        rules += later_trees
        kept = (1 - share) * (1 - strength * self._replaced)
        # Rules can also mend some of the scatter, which is no gain to the mean.
        as_if = loss - 2 * self._variance_loss**2 / (loss + 1e-300)
        likelihood = self._objective.log_likelihood
        mended = self._rows * (likelihood(as_if) - likelihood(loss))
        penalty = constants.PRIOR_PENALTY * (1 + constants.FEW_HELD_OUT / self._rows)
        if not rules or self._log_likelihood(last, kept) <= log_likelihoods[0] + mended + penalty:
            return None
        goals = self._objective.goals[self.members]
        unseen = (self._start + share * ruled[1]).T + (1 - share) * out_of_fold
        errors = self._objective.errors(unseen, goals)
        after = np.abs(self._objective.errors(last[0].T, goals[training_count:])).mean(axis=0)
        factors = (after + 1e-200) / (np.abs(errors[training_count:]).mean(axis=0) + 1e-200)
        loss_factor = self._booster.loss(last[0]) / (loss + 1e-300)
        return Blend(rules, kept, self.members, errors, factors, loss_factor)

    def _second_stage(
        self, base: Singles, smooth: Singles, kept: float
    ) -> tuple[list[ObliviousTree], float, Singles]:
        """The rules, their strength, and the held-out scores with them."""
        booster, held_out = self._booster, np.s_[..., self._booster.training_count :]
        scores, start = np.ascontiguousarray(base - self._replaced * kept * smooth), base[held_out]
        booster.adapt(base[0])
        rules: list[ObliviousTree] = []
        # Each candidate's number of rules, its strength, and its change to the held-out scores.
        candidates = [(0, 0.0, 0 * start)]
        log_likelihoods, best, done, stalled = [self._log_likelihood(start, kept)], -np.inf, 0, 0
        most = constants.SECOND_STAGE.rounds
        while count := min(max(done // 2, constants.FIRST_CHECK), most - done):
            self._control.tick(done / most)
            added = (booster.add_tree(scores, constants.SECOND_STAGE) for _ in range(count))
            rules += [tree for tree in added if tree]
            for strength in constants.STRENGTHS:
                change, left = strength * (scores[held_out] - start), 1 - strength * self._replaced
                candidates.append((len(rules), strength, change))
                log_likelihoods.append(self._log_likelihood(start + change, kept * left))
            done += count
            # The first rules only make up for the share of the trees that was taken away.
            if done > 2 * constants.FIRST_CHECK:
                best = max(best, log_likelihoods[0] - constants.PRIOR_PENALTY)
            now = max(log_likelihoods[-len(constants.STRENGTHS) :])
            stalled = 0 if now > best + self._rows * constants.PROGRESS else stalled + 1
            if stalled == 2 or now < best - constants.PRIOR_PENALTY:
                break
            best = max(best, now)
        log_likelihoods[0] += constants.PRIOR_PENALTY
        counts, strengths, changes = map(np.array, zip(*candidates, strict=True))
        chances = _posterior(log_likelihoods)
        weights = (np.arange(len(rules))[:, None] < counts) @ (chances * strengths)
        pairs = zip(rules, weights, strict=True)
        weighed = [tree._replace(values=tree.values * weight) for tree, weight in pairs if weight]
        return weighed, float(chances @ strengths), start + np.tensordot(chances, changes, 1)


def _posterior(log_likelihoods: Sequence[float]) -> Floats:
    odds = np.exp(np.subtract(log_likelihoods, max(log_likelihoods)))
    odds[odds < constants.LEAST_WEIGHT] = 0
    return np.asarray(odds / odds.sum())
