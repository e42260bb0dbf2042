"""The search for a system's addends, order, penalty and start, by successive halving.

Many coarse trials get a few steps each. The best go on with finer outer functions or more addends,
and held-out rows pick among all that were ever seen.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Trial
from kaurysohn.train.dynamic.judge import iteration_work
from kaurysohn.train.dynamic.linear import LinearFamily
from kaurysohn.train.dynamic.reshape import refined, with_addends


@dataclass(frozen=True)
class Size:
    """What the user fixed. The search chooses whatever is None."""

    states: int | None = None
    addends: int | None = None
    nodes: int | None = None


@dataclass(frozen=True, eq=False)
class Candidate:
    """`root` numbers the start that it grew from, and `outputs` are on the held-out rows."""

    trial: Trial
    strength: float
    root: int
    outputs: Floats
    error: float


Job = Callable[[], Candidate]


class Search:
    def __init__(
        self, family: LinearFamily, orders: Sequence[int], linear: int, size: Size,
        work: float, rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._family, self.judge, self._orders = family, family.judge, orders
        self._size, self._work, self._rng = size, work, rng
        start = family.of_order(linear)
        self._tame = 2.5 * max(
            self.judge.swing(start), float(np.nanmax(np.abs(self.judge.record.goals)))
        )
        self.linear = self._judged(start, 1.0, -1)
        self.seen: list[Candidate] = []

    def _judged(self, trial: Trial, strength: float, root: int) -> Candidate:
        outputs = self.judge.outputs(trial)
        error = self.judge.error_of(outputs)
        return Candidate(trial, strength, root, outputs, error * (1 if self.is_tame(trial) else 3))

    def is_tame(self, trial: Trial) -> bool:
        return self.judge.swing(trial) <= self._tame

    def run(self, pool: ThreadPoolExecutor, on_round: Callable[[int], None]) -> None:
        jobs = self._first_jobs()
        for number in range(len(constants.ITERATIONS)):
            jobs = jobs if number == 0 else self._later_jobs(number)
            self.seen += pool.map(lambda job: job(), jobs)
            on_round(number)

    def _first_jobs(self) -> list[Job]:
        size, orders = self._size, self._orders
        jobs: list[Job] = []
        left = self._work * constants.ROUND_SHARES[0]
        for root, rng in enumerate(self._rng.spawn(constants.MOST_CANDIDATES)):
            count = (
                size.addends
                or int(rng.choice(constants.ADDENDS)) + self.judge.record.goals.shape[1] - 1
            )
            start = self._family.of_order(orders[root % len(orders)])
            trial = with_addends(
                start, self.judge.record, count, min(size.nodes or 99, constants.NODES[0]), rng
            )
            left -= iteration_work(trial.system, self.judge.rows) * constants.ITERATIONS[0]
            if left < 0 and (jobs or not size.addends):
                break
            length = constants.SHORT_STRETCH if rng.random() < 0.35 else None
            jobs.append(
                partial(self._start, trial, float(rng.choice(constants.STRENGTHS)), root, length)
            )
        return jobs

    def _start(self, trial: Trial, strength: float, root: int, length: int | None) -> Candidate:
        return self._judged(
            self.judge.improve(trial, strength, constants.ITERATIONS[0], length), strength, root
        )

    def _later_jobs(self, number: int) -> list[Job]:
        size, record = self._size, self.judge.record
        jobs: list[Job] = []
        left, steps = self._work * constants.ROUND_SHARES[number], constants.ITERATIONS[number]
        most = max(constants.NODES[1], self.judge.rows // constants.ROWS_PER_NODE)
        for parent in self.leaders():
            system = parent.trial.system
            nodes = min(constants.NODES[number], size.nodes or most)
            nodes = max(size.nodes if size.nodes and number == 3 else nodes, system.nodes.shape[1])
            children = [(refined(parent.trial, record, nodes), parent.strength)]
            if not size.addends:
                more = max(2, system.addends // 2)
                children.append(
                    (
                        with_addends(parent.trial, record, more, system.nodes.shape[1], self._rng),
                        parent.strength,
                    )
                )
            for trial, strength in children:
                left -= iteration_work(trial.system, self.judge.rows) * steps
                if left < 0 and len(jobs) >= 2:
                    return jobs
                jobs.append(partial(self._go_on, trial, strength, parent.root, steps))
            if len(jobs) >= constants.MOST_CANDIDATES // 2**number:
                break
        return jobs

    def _go_on(self, trial: Trial, strength: float, root: int, steps: int) -> Candidate:
        length = int(np.diff(trial.stretches).max())
        trial = self.judge.improve(trial, strength, steps // 2, length)
        trial = self.judge.improve(trial, strength, steps // 2, length * constants.STRETCH_GROWTH)
        return self._judged(trial, strength, root)

    def leaders(self) -> list[Candidate]:
        """The best candidate from each start, best first."""
        best: dict[int, Candidate] = {}
        for candidate in sorted(self.seen, key=lambda own: own.error):
            best.setdefault(candidate.root, candidate)
        return list(best.values())
