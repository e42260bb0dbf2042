"""Adding rules to the trees, as far as held-out rows bear them out.

Clear rules are sought from nothing, and stand in for a share of the trees. Faint ones are then
fitted to what both leave. Each choice is a mean of its candidates, weighed by their likelihood.
"""

from collections.abc import Sequence

import numpy as np

from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.common.blending import Blend
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.holdout import PARTS, HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.booster import Booster

_SHARES = np.linspace(0, 1, 11, dtype=np.float32)
# At what strengths the faint rules are judged.
_STRENGTHS = (0.25, 0.5, 1.0)
# Rows of one group or stretch of time err together, so each counts for less.
_WEIGHT_IN_BLOCKS = 0.25


def start_boosting(
    design: Design, options: Newton, problem: Problem, held: HoldOut, objective: Objective,
    control: Control,
) -> "RuleSearch | None":  # fmt: skip
    """Unless asked for, rules are left out of a stated shape, and of a model that may run free."""
    is_usual = not (design.states_its_shape or options.epochs or problem.data.schema.longest_lag)
    is_wanted = is_usual if options.rules is None else options.rules
    has_rows = len(held.rows) >= constants.LEAST_ROWS and held.count >= PARTS
    return RuleSearch(problem, held, objective, control) if is_wanted and has_rows else None


def _usable_inputs(problem: Problem) -> list[int]:
    """A step could break a constraint or leave a cycle open, and a trend must stay a sum."""
    calendar, inputs = problem.calendar, problem.data.schema.inputs
    barred = {*calendar.touching, *calendar.slow, *calendar.trends}
    return [
        index
        for index, item in enumerate(inputs)
        if not (
            problem.directions[index] or index in barred or item.part in ("day_of_year", "hour")
        )
    ]


class RuleSearch:
    def __init__(
        self, problem: Problem, held: HoldOut, objective: Objective, control: Control
    ) -> None:
        self._booster = booster = Booster(
            problem, held, objective, _usable_inputs(problem), control
        )
        self.members, self._objective, self._control = booster.members, objective, control
        self._rows = (len(self.members) - booster.taught) * (
            _WEIGHT_IN_BLOCKS if held.in_blocks else 1
        )
        self._start = objective.start_of(self.members).T.astype(np.float32)
        self._clear: list[ObliviousTree] = []
        self._scatter = self._taken = 0.0
        self._repeats = 0.0 if held.in_blocks else _share_of_repeats(held.rows.weights, objective)
        self._scores: Singles = np.stack([self._start, self._start])
        if booster.inputs and self._rows:
            self._find_clear()
        # What the clear rules gained by each question.
        self.gains = booster.gains

    def _find_clear(self) -> None:
        booster, scores = self._booster, self._scores.copy()
        rules: list[ObliviousTree] = []
        best = booster.loss(scores[0])
        while len(rules) < min(constants.CLEAR.rounds, len(self._clear) + constants.PATIENCE):
            self._control.tick(0)
            if (rule := booster.add_rule(scores, constants.CLEAR)) is None:
                break
            rules.append(rule)
            booster.adapt(scores[0])
            if (loss := booster.loss(scores[0])) < best:
                best, self._clear, self._scores = loss, list(rules), scores.copy()

    def _evidence(self, scores: Singles, kept: float) -> float:
        """The held-out rows' log likelihood. Where rows repeat, some count as seen before.

        One tree stands in for the mean of them all, so what is `kept` of its scatter is forgiven.
        """
        loss = self._booster.loss(scores[0])
        if self._repeats:
            loss += self._repeats * (self._booster.loss(scores[1]) - loss)
        return self._rows * self._objective.evidence(max(loss - self._scatter * kept**2, loss / 10))

    def finish(self, trial: Floats, own: Floats, final: Floats, scatter: Floats) -> Blend | None:
        """The first three are what the trees have learned, as [members, scores].

        `trial` is from the tree that holds out the same part, `own` from each row's own, and
        `final` is like the mean of the finished trees.
        `scatter` is like one tree's departures from the mean of all, on the held-out rows.
        """
        if not (self._booster.inputs and self._rows):
            return None
        taught = self._booster.taught
        trees, ruled = np.stack([trial.T, final.T]).astype(np.float32), self._scores - self._start
        alone, gap = (self._start + trees)[..., taught:], (ruled - trees)[..., taught:]
        less, loss, more = (self._booster.loss(alone[0] + way * scatter.T) for way in (-1, 0, 1))
        self._scatter = min((less + more) / 2 - loss, loss / 2)
        evidence = [self._evidence(alone + k * gap, 1 - k) - constants.DOUBT * k for k in _SHARES]
        share = float(_chances(evidence) @ _SHARES) if self._clear else 0.0
        left = np.sqrt(loss / (self._booster.loss(self._start) + 1e-300))
        self._taken = float(np.interp(1 if self._objective.parts else left, *constants.TAKEN))
        base = self._start + share * ruled + (1 - share) * trees
        faint, strength, last = self._find_faint(base, trees, 1 - share)
        rules = [rule._replace(values=rule.values * share) for rule in self._clear if share] + faint
        kept = (1 - share) * (1 - strength * self._taken)
        # Rules can also mend some of the scatter, which is no gain to the mean.
        as_if, likelihood = loss - 2 * self._scatter**2 / (loss + 1e-300), self._objective.evidence
        mended = self._rows * (likelihood(as_if) - likelihood(loss))
        luck = constants.DOUBT * (1 + constants.FEW_JUDGES / self._rows)
        if not rules or self._evidence(last, kept) <= evidence[0] + mended + luck:
            return None
        goals = self._objective.goals[self.members]
        unseen = (self._start + share * ruled[1]).T + (1 - share) * own
        errors = self._objective.errors(unseen, goals)
        after = np.abs(self._objective.errors(last[0].T, goals[taught:])).mean(axis=0)
        factors = (after + 1e-200) / (np.abs(errors[taught:]).mean(axis=0) + 1e-200)
        return Blend(rules, kept, self.members, errors, factors)

    def _find_faint(
        self, base: Singles, trees: Singles, kept: float
    ) -> tuple[list[ObliviousTree], float, Singles]:
        """The rules, their strength, and the held-out scores with them."""
        booster, judged = self._booster, np.s_[..., self._booster.taught :]
        scores, start = np.ascontiguousarray(base - self._taken * kept * trees), base[judged]
        booster.adapt(base[0])
        rules: list[ObliviousTree] = []
        # Each candidate's number of rules, its strength, and its change to the held-out scores.
        candidates = [(0, 0.0, 0 * start)]
        evidence, best, done, stalled = [self._evidence(start, kept)], -np.inf, 0, 0
        while count := min(max(done // 2, constants.FIRST_CHECK), constants.FAINT.rounds - done):
            self._control.tick(done / constants.FAINT.rounds)
            added = (booster.add_rule(scores, constants.FAINT) for _ in range(count))
            rules += [rule for rule in added if rule]
            candidates += [(len(rules), own, own * (scores[judged] - start)) for own in _STRENGTHS]
            evidence += [
                self._evidence(start + change, kept * (1 - own * self._taken))
                for _, own, change in candidates[len(evidence) :]
            ]
            done += count
            # The first rules only make up for the share of the trees that was taken away.
            if done > 2 * constants.FIRST_CHECK:
                best = max(best, evidence[0] - constants.DOUBT)
            now = max(evidence[-len(_STRENGTHS) :])
            stalled = 0 if now > best + self._rows * constants.PROGRESS else stalled + 1
            if stalled == 2 or now < best - constants.DOUBT:
                break
            best = max(best, now)
        evidence[0] += constants.DOUBT
        counts, strengths, changes = map(np.array, zip(*candidates, strict=True))
        chances = _chances(evidence)
        weights = (np.arange(len(rules))[:, None] < counts) @ (chances * strengths)
        pairs = zip(rules, weights, strict=True)
        weighed = [rule._replace(values=rule.values * weight) for rule, weight in pairs if weight]
        return weighed, float(chances @ strengths), start + np.tensordot(chances, changes, 1)


def _chances(evidence: Sequence[float]) -> Floats:
    odds = np.exp(np.subtract(evidence, max(evidence)))
    odds[odds < constants.LEAST_WEIGHT] = 0
    return np.asarray(odds / odds.sum())


def _share_of_repeats(weights: Floats, objective: Objective) -> float:
    """How often a new row would repeat a known one, by how often the merged rows did.

    Copies of most rows, or of most of a class, come from a join, oversampling or weighting instead.
    """
    is_repeated = weights > 1
    share = float(weights[is_repeated].sum() / weights.sum())
    classes = np.hstack([objective.goals, 1 - objective.goals]).T > 0 if objective.parts else ()
    if (weights % 1).any() or any(is_repeated[own].sum() > 0.6 * own.sum() for own in classes):
        return 0.0
    return share if share <= constants.MOST_REPEATS else 0.0
