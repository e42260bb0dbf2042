"""Islands side by side: what they find is ranked on all rows, and those that stall start anew."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import attrgetter

import numpy as np
from scipy import spatial, stats

from kaurysohn.train.common.control import Control
from kaurysohn.train.formula.search import constants, substitutions
from kaurysohn.train.formula.search.compiled import SPARSE, STIFF
from kaurysohn.train.formula.search.fitting import Candidate, Program, Sample
from kaurysohn.train.formula.search.island import Island
from kaurysohn.train.formula.search.starters import waves
from kaurysohn.train.formula.search.substitutions import Substitution
from kaurysohn.train.formula.search.terms import Sum, terms_of

_TOTAL_LENGTH = attrgetter("total_length")


def best_constant(sample: Sample) -> Candidate:
    mean = float(np.average(sample.y / sample.gains, weights=sample.weights))
    return sample.candidate((sample.one.scaled(mean),))


def refitted(
    formula: Sum, weighings: list[Sample], is_relative: bool
) -> tuple[list[Candidate], float]:
    """Under the way of weighing errors that suits it best, if any does; and the work of that.

    Its round powers are set free. Under the likelier way, they are also tried as they are.
    """
    likelier, fits, work = weighings[-1 if is_relative else 0], [], 0.0
    for sample, freedom in [(likelier, STIFF), *((sample, SPARSE) for sample in weighings)]:
        program = Program(formula)
        fit = program.fitted(sample, freedom)
        work += program.work + constants.COSTS["ranking"]
        # The only constant is the mean.
        if fit and not (fit.nodes == 1 and fit.formula[0].is_constant):
            fits.append(fit)
    return sorted(fits, key=_TOTAL_LENGTH)[:1], work


class Search:
    """`weighings` are the same rows, with absolute errors and then perhaps with relative ones.

    Only formulas that `may_be_offered` are ranked. The constant always is.
    """

    def __init__(
        self, weighings: list[Sample], may_be_offered: Callable[[Candidate], bool],
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._weighings, self._may_be_offered, self._rng = weighings, may_be_offered, rng
        self._sample = weighings[0]
        self.best = best_constant(self._sample)
        self._ranked = [self.best]
        # That of the best formula's errors in neighbouring rows.
        self._correlation = 1.0
        self._work = self._gained_at = 0.0
        self._islands_started, self._has_tried_waves = 0, False

    def run(self, effort: float, control: Control, on_gain: Callable[[Candidate], None]) -> None:
        budget = effort * constants.WORK
        islands = [self._new_island() for _ in range(constants.ISLANDS)]
        with ThreadPoolExecutor(min(control.threads, constants.ISLANDS)) as pool:
            while self._work < budget and not self._is_done(effort):
                control.tick(self._work / budget)
                # The first rounds are short, since an easy law is found at once.
                best, work = self.best, min(constants.ROUND / 5 + self._work, constants.ROUND)
                news, spent = zip(*pool.map(partial(self._advance, work), islands), strict=True)
                self._work += sum(spent) / len(islands)
                for candidate in chain(*news, self._waves()):
                    self._rank(candidate)
                if self.best is not best:
                    on_gain(self.best)
                    self._correlation = neighbour_correlation(self.best)
                islands = [self._new_island() if self._is_spent(one) else one for one in islands]
        if not self.best.is_exact:
            # A short search has had no restart to try these, and could end worse than a line.
            for candidate in self._polynomials(None, islands[0])[0]:
                self._rank(candidate)

    def promising(self) -> list[Candidate]:
        """Those that could still win once their numbers are rounded, and the best of each size."""
        ranked = sorted(self._ranked[1:], key=_TOTAL_LENGTH)
        limit = self.best.total_length + constants.NEAR
        near = [each for each in ranked[: constants.FINALISTS] if each.total_length < limit]
        most_nodes = self.best.nodes if self.best.is_exact else np.inf
        by_size = {each.nodes: each for each in reversed(ranked) if each.nodes <= most_nodes}
        return list(dict.fromkeys([*near, *by_size.values()]))

    def _is_done(self, effort: float) -> bool:
        waited = self._work - self._gained_at
        if self.best.is_exact:
            return waited >= constants.AFTER_EXACT * (self.best.nodes - 1)
        return self._correlation < constants.WHITE and waited > effort * constants.PATIENCE

    def _advance(self, work: float, island: Island) -> tuple[list[Candidate], float]:
        """Its news after one round, as fitted to all rows, and the work of both."""
        before = island.work
        island.advance(work)
        news, spent = list[Candidate](), 0.0
        if self._work and not before and not self.best.is_exact:
            news, spent = self._polynomials(island.substitution, island)
        for elite in island.news(is_ending=self._is_spent(island) or self.best.is_exact):
            formula, substitution = elite.formula, island.substitution
            weighings = self._weighings if elite is island.best else [self.best.sample]
            with suppress(ArithmeticError, ValueError):
                formula = substitution.undone(formula) if substitution else formula
                fits, cost = refitted(formula, weighings, bool(self.best.sample.softness))
                news += fits
                spent += cost
        return news, spent + island.work - before

    @np.errstate(all="ignore")
    def _polynomials(
        self, substitution: Substitution | None, island: Island
    ) -> tuple[list[Candidate], float]:
        sample = self.best.sample.take(slice(3 * len(island.sample)))
        substitution = replace(substitution or Substitution.identity(sample), outer=None)
        # A fit and a simplification will still shorten them.
        to_beat = sample.candidate(self.best.formula).length + 2 * constants.NEAR
        news, spent = list[Candidate](), constants.COSTS["polynomials"]
        for formula in substitutions.polynomials(substitution, sample):
            if sample.candidate(formula).length < to_beat:
                fits, cost = refitted(formula, self._weighings, bool(sample.softness))
                news += fits
                spent += cost
        return news, spent

    @np.errstate(all="ignore")
    def _waves(self) -> list[Candidate]:
        """A wave of many cycles looks like noise to a formula whose frequency is slightly off."""
        is_due = self._work > constants.SPECTRUM_WORK and not self._has_tried_waves
        if not is_due or self.best.is_exact or self._sample.inputs > constants.SPECTRUM_INPUTS:
            return []
        self._has_tried_waves = True
        bases = dict.fromkeys([self._ranked[0].formula, self.best.formula])
        formulas = (formula for base in bases for formula in waves(self._sample, base))
        return [fit for formula in formulas for fit in refitted(formula, self._weighings, False)[0]]

    def _rank(self, new: Candidate) -> None:
        leads = [
            old.total_length - new.total_length for old in self._ranked if old.shape == new.shape
        ]
        is_known = any(abs(lead) <= constants.TIE for lead in leads)
        if is_known or min(leads, default=0) < -constants.NEAR or not self._may_be_offered(new):
            return
        self._ranked.append(new)
        if new.total_length < self.best.total_length - constants.GAIN:
            self._gained_at = self._work
        self.best = min(self.best, new, key=_TOTAL_LENGTH)

    def _pareto_front(self) -> list[Sum]:
        """From small to large, those that describe the rows better than any smaller one."""
        front: list[Candidate] = []
        for each in sorted(self._ranked, key=attrgetter("complexity", "total_length")):
            if not front or each.total_length < front[-1].total_length:
                front.append(each)
        return [each.formula for each in front]

    def _island_rows(self) -> int:
        """The more of the errors is noise, the more rows it takes to see the rest."""
        factor = constants.NOISY / max(self._correlation, constants.WHITE / 2)
        factor = 1 if self.best.is_exact else max(factor, 1)
        return min(len(self._sample), int(factor * constants.LEAST_ROWS))

    def _is_spent(self, island: Island) -> bool:
        if self.best.is_exact:
            return not island.is_exact
        slowness = np.sqrt(len(island.sample) / constants.LEAST_ROWS)
        end = min(island.gained_at + constants.STALL * slowness, constants.LIFE * slowness)
        return island.work > end or island.is_exact or 2 * len(island.sample) < self._island_rows()

    def _starts_from(self, way: str) -> bool:
        return bool(self._rng.random() < constants.STARTS[way])

    @np.errstate(all="ignore")
    def _new_island(self) -> Island:
        rng, is_noisy = self._rng, self._correlation < constants.NOISY
        self._islands_started += 1
        sample = self.best.sample
        if not is_noisy:
            # Without noise, any weights lead to the same formula, but each by another path.
            sample = replace(self._sample, most_evidence=int(rng.choice(constants.EVIDENCE)))
            if self._islands_started % 2:
                sample = sample.relative(rng.choice(constants.SOFTNESS))
        sample = sample.take(rng.permutation(len(sample))[: self._island_rows()])
        [its_rng], is_restart = rng.spawn(1), self._islands_started > constants.ISLANDS
        if self.best.is_exact:
            return Island(sample, self._pareto_front(), its_rng)
        if is_restart and self._starts_from("pieces"):
            leaders = self._pareto_front()[-4:]
            seeds = [pruned(leaders[place], rng) for place in rng.integers(len(leaders), size=3)]
            return Island(sample, seeds, its_rng)
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            if substitution := self._substitution(is_restart):
                return Island(sample, [], its_rng, substitution)
        is_seeded = is_noisy and self._starts_from("best formulas")
        return Island(sample, self._pareto_front() if is_seeded else [], its_rng)

    def _substitution(self, is_restart: bool) -> Substitution | None:
        rng, sample, found = self._rng, self._sample, None
        is_accurate = self.best.loss < constants.SYMMETRY_LOSS
        if sample.inputs > 1 and is_accurate and self._starts_from("symmetry"):
            tolerance = float(np.exp(rng.uniform(*np.log(constants.TOLERANCES))))
            few = sample.take(slice(2 * constants.LEAST_ROWS))
            finders = substitutions.from_gradients, substitutions.separated
            for find in finders[:: rng.choice([1, -1])]:
                found = found or find(self.best.formula, few, tolerance, rng)
        if not found and self._starts_from("plain powers"):
            found = substitutions.without_plain_powers(sample)
        if is_restart and self._starts_from("inverted target"):
            outer = substitutions.OUTERS[rng.integers(len(substitutions.OUTERS))]
            return (found or Substitution.identity(sample)).with_outer(outer, sample)
        return found


def pruned(formula: Sum, rng: np.random.Generator) -> Sum:
    """Without some terms and factors, most likely those whose powers are not round."""

    def is_kept(*powers: float) -> bool:
        is_round = all(power == 0 or power in constants.POWERS for power in powers)
        return rng.random() < constants.SURVIVAL["round" if is_round else "other"]

    terms = []
    for term in [term for term in formula if is_kept(*term.powers)] or formula[:1]:
        kept = [factor for factor in term.factors if is_kept(factor.power)]
        factors = (factor._replace(argument=pruned(factor.argument, rng)) for factor in kept)
        terms.append(term._replace(factors=tuple(factors)))
    return tuple(terms)


def neighbour_correlation(candidate: Candidate) -> float:
    """Of the errors of nearest rows, less what chance gives. It is near 0 if they are noise."""
    sample = candidate.sample
    linearised = Program(candidate.formula).linearised(sample)
    errors = stats.rankdata(linearised.errors) - (len(sample) + 1) / 2
    errors /= errors.std() or 1
    ranks = stats.rankdata(sample.x, axis=0)
    is_used = np.any([term.powers for term in terms_of(candidate.formula)], axis=0)
    correlations = [0.0]
    for points in (ranks, ranks[:, is_used]) if is_used.any() else (ranks,):
        nearest = spatial.KDTree(points).query(points, k=3)[1]
        is_other = nearest != np.arange(len(points))[:, None]
        correlations.append((errors[nearest] * errors[:, None])[is_other].mean())
    for order in np.argsort(np.vstack([ranks.T, linearised.values]), axis=1, kind="stable"):
        correlations.append(errors[order[1:]] @ errors[order[:-1]] / len(errors))
    return float(max(correlations) - constants.CHANCE_SIGMAS / np.sqrt(len(sample)))
