"""From a standardised record to systems: each family puts one forward, and folds decide."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.errors import CancelledError
from kaurysohn.support import limits
from kaurysohn.support.arrays import Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.accumulation import accumulation
from kaurysohn.train.dynamic.best_linear import linear_contenders, of_order
from kaurysohn.train.dynamic.contest import Contender, are_within, weighted_mean
from kaurysohn.train.dynamic.dead_time import with_dead_times
from kaurysohn.train.dynamic.free_run import Estimate
from kaurysohn.train.dynamic.integrator import rates_of, seems_to_integrate, summed, with_drag
from kaurysohn.train.dynamic.linear import LinearFamily
from kaurysohn.train.dynamic.process import Summaries, process_model, summaries
from kaurysohn.train.dynamic.refit import for_folds, on_all_rows
from kaurysohn.train.dynamic.reshape import recut
from kaurysohn.train.dynamic.search import Candidate, Search
from kaurysohn.train.dynamic.task import FixedSize, Task
from kaurysohn.train.dynamic.validation import Validation, without_outliers


@dataclass(frozen=True)
class Identified:
    """The model is the mean of `estimates`, which take each input so many `delays` late.

    `losses` are the held-out error after each round of the search.
    """

    estimates: list[Estimate]
    delays: Ints
    winner: Contender
    linear: Contender
    losses: list[float]
    summaries: Summaries


def identify(task: Task, rng: np.random.Generator, control: Control) -> Identified:
    with ThreadPoolExecutor(control.threads) as pool:
        try:
            return _Identification(task, rng, control, pool).result()
        finally:
            pool.shutdown(cancel_futures=True)


class _Identification:
    def __init__(
        self, task: Task, rng: np.random.Generator, control: Control, pool: ThreadPoolExecutor
    ) -> None:
        self._task, self._rng, self._pool = replace(task, tick=self._tick), rng, pool
        self._control, self._done, self._stopped = control, 0.0, False
        self._losses: list[float] = []
        work = task.record.goals.size * constants.WORK_PER_VALUE
        self._work = task.effort * float(np.clip(work, constants.LEAST_WORK, constants.MOST_WORK))
        self._delays, self._family, self._order = with_dead_times(self._task)

    def _tick(self) -> None:
        if self._stopped:
            raise CancelledError
        self._control.tick(self._done)

    def result(self) -> Identified:
        try:
            size, family, work = self._task.size, self._family, constants.FINISH_SHARE * self._work
            budget = self._task.budget
            if size.states:
                plain = [of_order(family, size.states, work)]
            else:
                plain = linear_contenders(family, self._order, work)
            linear, delays, exact = weighted_mean(plain, budget), self._delays, None
            winner = self._winner(plain)
            process = None if any(size) else process_model(linear, winner, delays, self._task)
            if process and are_within(budget, process.contender):
                (winner, delays, exact), linear = process, process.contender
            estimates = winner.fits
            brief = summaries(winner, estimates, delays, self._task, exact)
            return Identified(estimates, delays, winner, linear, self._losses, brief)
        except BaseException:
            # After Ctrl-C in this thread, the others must not run on.
            self._stopped = True
            raise

    def _winner(self, plain: list[Contender]) -> Contender:
        """The mean of the plain models, unless an integrator or free curves clearly beat it.

        Those can run away, and their folds start from a fit that saw the held-out rows. In a mean,
        they did more harm than good.
        """
        family, size, validation = self._family, self._task.size, self._family.validation
        # States that help a linear model a little are often standing in for a nonlinearity.
        modest = size.states or family.best_order(constants.MUCH_LOWER)
        orders = [modest + more for more in constants.MORE_STATES if not (size.states and more)]
        highest = max(constants.POLISHED_ORDER + 2, modest)
        orders = [order for order in orders if 0 < order <= highest]
        outputs, longest = validation.record.goals.shape[1], int(np.diff(validation.fitted).max())
        integrates = (size.states or limits.STATES) > outputs and any(
            seems_to_integrate(family.of_order(order), longest) for order in {modest, self._order}
        )
        work, budget = self._work / (1 + integrates), self._task.budget
        search = self._search(family, orders, self._order, size, work, budget)
        if size == FixedSize() and (curve := accumulation(validation, self._task.zeros)):
            plain = [*plain, curve]
        rivals = [] if size.addends else [weighted_mean(plain, budget)]
        if integrates:
            rivals.append(self._with_integrator(max(modest - outputs, 1), work / 2))
        if (chosen := search.chosen()) != [search.linear]:
            rivals.append(self._contender(search, chosen, work))
        best, *others = rivals
        for rival in others:
            best = rival if rival.beats(best) and are_within(budget, rival) else best
        return best

    def _search(
        self, family: LinearFamily, orders: list[int], linear: int, size: FixedSize, work: float,
        budget: float,
    ) -> Search:  # fmt: skip
        search = Search(family, orders, linear, size, work, budget, self._rng)
        losses, start = [search.linear.error], self._done

        def on_round(number: int) -> None:
            self._done = start + 0.8 * work / self._work * sum(constants.ROUND_SHARES[: number + 1])
            losses.append(min([losses[-1], *(candidate.error for candidate in search.seen)]))

        if size.addends != 0:
            search.run(self._pool, on_round)
        self._losses = self._losses or losses
        return search

    def _contender(self, search: Search, chosen: list[Candidate], work: float) -> Contender:
        validation, share = search.validation, constants.FINISH_SHARE * work / len(chosen)

        def finished(candidate: Candidate) -> Estimate:
            before = recut(candidate.estimate, validation.record, validation.series)
            fitted = on_all_rows(candidate.estimate, validation, share)
            return fitted if search.is_bounded(fitted) or not search.is_bounded(before) else before

        def finish() -> list[Estimate]:
            fits = self._pool.map(finished, chosen)
            return without_outliers(list(fits), validation.record, self._rng)

        folded = chosen[: constants.MOST_FOLDED]
        each = self._pool.map(lambda candidate: for_folds(candidate.estimate, validation), folded)
        rng = np.random.default_rng(0)
        by_fold = [
            without_outliers([*fits], validation.record, rng) for fits in zip(*each, strict=True)
        ]
        return Contender(validation, by_fold, finish)

    def _with_integrator(self, order: int, work: float) -> Contender:
        validation = self._family.validation
        rates, units = rates_of(validation.record, validation.series)
        family = LinearFamily(Validation(rates, validation.series, self._tick))
        return summed(self._rates(family, order, work), units, validation, work)

    def _rates(self, family: LinearFamily, order: int, work: float) -> Contender:
        validation, size = family.validation, self._task.size
        # The sums will need parameters too.
        budget = self._task.budget / 2
        search = self._search(family, [order], order, size._replace(states=order), work, budget)
        chosen = search.chosen()
        best = min(self._with_drag(family, order), key=validation.error, default=None)
        bound = min(
            constants.DRAG_BENEFIT * chosen[0].error, constants.MUCH_LOWER * search.linear.error
        )
        if best is None or validation.error(best) > bound:
            return self._contender(search, chosen, work)
        fits = [[fit] for fit in for_folds(best, validation)]
        return Contender(
            validation, fits, lambda: [validation.improve(best, 15, None, validation.series)]
        )

    def _with_drag(self, family: LinearFamily, order: int) -> Iterator[Estimate]:
        size, outputs = self._task.size, family.validation.goals.shape[1]
        if size.addends in (None, outputs) and not size.nodes:
            for start in map(family.of_order, sorted({order} if size.states else {order, outputs})):
                yield from with_drag(start, family.validation)
