"""The search for a system's addends, order, penalty and start, by successive halving.

Many small candidates get a few steps. The best go on with finer outer functions or more addends,
and held-out rows pick among all that were ever seen.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate
from kaurysohn.train.dynamic.linear import LinearFamily
from kaurysohn.train.dynamic.reshape import refined, with_addends
from kaurysohn.train.dynamic.task import FixedSize
from kaurysohn.train.dynamic.validation import iteration_work


@dataclass(frozen=True, eq=False)
class Candidate:
    """`root` numbers the start that it grew from."""

    estimate: Estimate
    root: int
    error: float


Job = Callable[[], Candidate]


class Search:
    def __init__(
        self, family: LinearFamily, orders: Sequence[int], linear: int, size: FixedSize,
        work: float, budget: float, rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._family, self.validation, self._orders = family, family.validation, orders
        self._size, self._work, self._budget, self._rng = size, work, budget, rng
        start = family.of_order(linear)
        measured_peak = float(np.nanmax(np.abs(self.validation.record.goals)))
        self._peak_bound = 2.5 * max(self.validation.peak(start), measured_peak)
        self.linear = self._validated(start, -1)
        self.seen: list[Candidate] = []

    def _validated(self, estimate: Estimate, root: int) -> Candidate:
        error = self.validation.error(estimate) * (1 if self.is_bounded(estimate) else 3)
        return Candidate(estimate, root, error)

    def is_bounded(self, estimate: Estimate) -> bool:
        return self.validation.peak(estimate) <= self._peak_bound

    def run(self, pool: ThreadPoolExecutor, on_round: Callable[[int], None]) -> None:
        jobs = self._first_jobs()
        for number in range(len(constants.ITERATIONS)):
            jobs = jobs if number == 0 else self._later_jobs(number)
            self.seen += pool.map(lambda job: job(), jobs)
            on_round(number)

    def _first_jobs(self) -> list[Job]:
        size, orders, record = self._size, self._orders, self.validation.record
        jobs: list[Job] = []
        left = self._work * constants.ROUND_SHARES[0]
        for root, rng in enumerate(self._rng.spawn(constants.MOST_CANDIDATES)):
            count = size.addends or int(rng.choice(constants.ADDENDS)) + record.goals.shape[1] - 1
            start = self._family.of_order(orders[root % len(orders)])
            nodes = min(size.nodes or 99, constants.NODES[0])
            estimate = with_addends(start, record, count, nodes, rng)
            if estimate.system.parameter_count > self._budget:
                continue
            left -= iteration_work(estimate.system, self.validation.rows) * constants.ITERATIONS[0]
            if left < 0 and (jobs or not size.addends):
                break
            length = constants.SHORT_STRETCH if rng.random() < 0.35 else None
            estimate = replace(estimate, strength=float(rng.choice(constants.STRENGTHS)))
            jobs.append(partial(self._start, estimate, root, length))
        return jobs

    def _start(self, estimate: Estimate, root: int, length: int | None) -> Candidate:
        steps = constants.ITERATIONS[0]
        return self._validated(self.validation.improve(estimate, steps, length), root)

    def _later_jobs(self, number: int) -> list[Job]:
        size, record = self._size, self.validation.record
        jobs: list[Job] = []
        left, steps = self._work * constants.ROUND_SHARES[number], constants.ITERATIONS[number]
        most = max(constants.NODES[1], self.validation.rows // constants.ROWS_PER_NODE)
        for parent in self.best_by_start():
            system = parent.estimate.system
            nodes = min(constants.NODES[number], size.nodes or most)
            nodes = max(size.nodes if size.nodes and number == 3 else nodes, system.nodes.shape[1])
            children = [refined(parent.estimate, record, nodes)]
            if not size.addends:
                more, nodes = max(2, system.addends // 2), system.nodes.shape[1]
                children.append(with_addends(parent.estimate, record, more, nodes, self._rng))
            for estimate in (c for c in children if c.system.parameter_count <= self._budget):
                left -= iteration_work(estimate.system, self.validation.rows) * steps
                if left < 0 and len(jobs) >= 2:
                    return jobs
                jobs.append(partial(self._continue, estimate, parent.root, steps))
            if len(jobs) >= constants.MOST_CANDIDATES // 2**number:
                break
        return jobs

    def _continue(self, estimate: Estimate, root: int, steps: int) -> Candidate:
        length = int(np.diff(estimate.stretches).max())
        for rows in (length, length * constants.STRETCH_GROWTH):
            estimate = self.validation.improve(estimate, steps // 2, rows)
        return self._validated(estimate, root)

    def best_by_start(self) -> list[Candidate]:
        """The best candidate from each start, best first."""
        best: dict[int, Candidate] = {}
        for candidate in sorted(self.seen, key=lambda seen: seen.error):
            best.setdefault(candidate.root, candidate)
        return list(best.values())

    def chosen(self) -> list[Candidate]:
        """The best candidate, or the linear one if that is as good. A short record gets several."""
        best_by_start, record, size = self.best_by_start(), self.validation.record, self._size
        if size.nodes:
            best_by_start = [
                replace(best, estimate=refined(best.estimate, record, size.nodes))
                for best in best_by_start
            ]
        if size.addends:
            return best_by_start[:1]
        if (
            not best_by_start
            or best_by_start[0].error > constants.CLEARLY_LOWER * self.linear.error
        ):
            return [self.linear]
        if len(record.goals) > constants.SHORT_RECORD or size.states:
            return best_by_start[:1]
        # Few held-out rows cannot tell the best few apart, and their mean errs less than one.
        bound = min(constants.NEARLY_AS_GOOD * best_by_start[0].error, self.linear.error)
        good = [best for best in best_by_start[: constants.MOST_AVERAGED] if best.error <= bound]
        sizes = np.cumsum([best.estimate.system.parameter_count for best in good])
        return good[: np.count_nonzero(sizes <= self._budget)]
