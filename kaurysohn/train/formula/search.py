"""Islands side by side: what they find is judged on all rows, and those that stall start anew."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.train.common.control import Control
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.archive import Entry
from kaurysohn.train.formula.closing import closings
from kaurysohn.train.formula.island import Island
from kaurysohn.train.formula.length import size_of
from kaurysohn.train.formula.program import Program
from kaurysohn.train.formula.restarts import Restarts
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.standings import Found, Standings, judged, neighbour_correlation
from kaurysohn.train.formula.substitution import Substitution
from kaurysohn.train.formula.tidy import tidied


@dataclass
class _Line:
    """An island, its entries that have been `judged`, and its `work` in the last round."""

    island: Island
    substitution: Substitution | None
    judged: list[Entry]
    work: float = 0.0


class Search:
    """`ways` are the same rows, with each way of weighing errors. It adds to the `standings`."""

    def __init__(self, ways: list[Sample], standings: Standings, restarts: Restarts) -> None:
        self._ways, self._standings, self._restarts = ways, standings, restarts
        self._correlation, self._gained_at, self._work = 1.0, 0.0, 0.0

    def run(self, effort: float, control: Control, on_gain: Callable[[Found], None]) -> None:
        standings, budget = self._standings, effort * constants.WORK
        lines = [self._new_line() for _ in range(constants.ISLANDS)]
        with ThreadPoolExecutor(min(control.threads, constants.ISLANDS)) as pool:
            while self._work < budget and not self._is_done(effort):
                control.tick(self._work / budget)
                # The first rounds are short, since an easy law is found at once.
                work, best = min(constants.ROUND, 0.02 + self._work), standings.best
                news = list(pool.map(self._advanced, lines, [work] * len(lines)))
                self._work += sum(line.work for line in lines) / len(lines)
                for found in (found for each in news for found in each):
                    if standings.add(found):
                        self._gained_at = self._work
                if standings.best is not best:
                    on_gain(standings.best)
                    self._correlation = neighbour_correlation(standings.best)
                lines = [self._new_line() if self._is_spent(line) else line for line in lines]
        if not standings.is_exact:
            # A short search has had no restart to try these, and could end worse than a line.
            for found in self._closed(_Line(lines[0].island, None, [])):
                standings.add(found)

    def _is_done(self, effort: float) -> bool:
        waited = self._work - self._gained_at
        if self._standings.is_exact:
            return waited >= constants.AFTER_EXACT * (self._standings.best.entry.nodes - 1) / 4
        return self._correlation < constants.WHITE and waited > effort * constants.PATIENCE

    def _rows(self) -> int:
        """The more of the errors is noise, the more rows it takes to see the rest."""
        if self._standings.is_exact:
            return min(len(self._ways[0]), constants.LEAST_ROWS)
        rows = constants.LEAST_ROWS * max(0.3 / max(self._correlation, 0.02), 1)
        return min(len(self._ways[0]), int(rows))

    def _is_spent(self, line: _Line) -> bool:
        island = line.island
        if self._standings.is_exact:
            return not island.is_exact
        is_short = 2 * len(island.sample) < self._rows()
        unit = constants.RESTART * (len(island.sample) / constants.LEAST_ROWS) ** 0.5
        is_stale = island.work > min(island.gained_at + unit, constants.LIFE * unit)
        return is_short or is_stale or island.is_exact

    def _new_line(self) -> _Line:
        return _Line(*self._restarts.draw(self._rows(), self._correlation < constants.NOISY), [])

    def _advanced(self, line: _Line, work: float) -> list[Found]:
        """Its news after one round, as fitted to all rows."""
        island, best, before = line.island, self._standings.best, line.island.work
        island.advance(work)
        line.work = island.work - before
        is_new = self._work and not before and not self._standings.is_exact
        news = self._closed(line) if is_new else []
        for entry in self._due(line):
            line.judged.append(entry)
            formula = entry.formula
            try:
                formula = (
                    tidied(line.substitution.undone(formula)) if line.substitution else formula
                )
            except (ArithmeticError, ValueError):
                continue
            if not formula:
                continue
            ways = self._ways if entry is island.best else [best.sample]
            found, spent = judged(formula, ways, bool(best.sample.softness))
            news, line.work = news + found, line.work + spent
        return news

    def _due(self, line: _Line) -> Iterator[Entry]:
        """Its best and, once it ends, those that beat all smaller ones or are nearly as good."""
        island, least = line.island, np.inf
        ends = self._is_spent(line) or self._standings.is_exact
        is_noisy = island.sample.most_evidence is None
        near = island.best.length + constants.NEAR / 2 if is_noisy and island.best else -np.inf
        for entry in sorted(island.archive.entries, key=lambda entry: (entry.nodes, entry.length)):
            is_due = entry is island.best or (ends and entry.length < max(least, near))
            least = min(least, entry.length)
            if is_due and entry not in line.judged:
                yield entry

    def _closed(self, line: _Line) -> list[Found]:
        best, news = self._standings.best, list[Found]()
        sample = best.sample.take(np.arange(min(len(best.sample), 3 * len(line.island.sample))))
        plain = replace(line.substitution or Substitution.none(sample), outer=None)
        line.work += constants.CLOSING_WORK
        loss = float(np.sum(Program(best.entry.formula).linearised(sample).errors ** 2))
        # A fit and a simplification will still shorten it.
        to_beat = best.entry.size.length(loss, len(sample)) + 2 * constants.NEAR
        with np.errstate(all="ignore"):
            for formula in filter(None, closings(plain, sample)):
                errors = Program(formula).linearised(sample).errors
                length = size_of(formula, sample).length(float(errors @ errors), len(sample))
                if length < to_beat:
                    found, spent = judged(formula, self._ways, bool(best.sample.softness))
                    news, line.work = news + found, line.work + spent
        return news
