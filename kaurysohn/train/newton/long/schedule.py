"""How long the rounds on a long table are, how fast they go, and when the tree grows or stops."""

import math
from operator import itemgetter
from typing import Literal

import numpy as np

from kaurysohn.train.common.design import Newton
from kaurysohn.train.newton import constants as short
from kaurysohn.train.newton.forest import RoundSettings
from kaurysohn.train.newton.long import constants
from kaurysohn.train.newton.schedule import round_settings

Stage = Literal["learning", "cooling", "refitting", "finished"]


def usual_replicas(rows: int) -> int:
    """It depends on the rows alone, so that the machine or the cluster never changes a result."""
    doublings = math.floor(math.log(max(rows / constants.ROWS_FOR_MORE_REPLICAS, 1), 4) + 1e-9)
    return constants.LEAST_REPLICAS * 2**doublings


class Schedule:
    """Time is counted in records, of all replicas together. `checks` has those and the loss.

    Losses are shares of a constant's, raised to a power that makes them like squared errors.
    """

    def __init__(self, options: Newton, rows: int, classifies: bool, refits: bool) -> None:
        self._options, self.rows, self._classifies = options, rows, classifies
        self.replicas, self._refits = options.replicas or usual_replicas(rows), refits
        usual_budget = max(constants.BUDGET * rows**0.5, constants.LEAST_EPOCHS * rows)
        self.budget = options.epochs * rows if options.epochs else options.effort * usual_budget
        self.stage: Stage = "learning"
        self.records = self._began = self._next_check = 0.0
        self._end = self.budget / (1 + constants.COOLING)
        self.checks: list[tuple[float, float]] = []
        self.has_found = False

    def round_records(self, values: int) -> float:
        """For one replica of a tree that has so many values."""
        most = constants.MOST_REPLICA_ROUND * self.replicas
        together = min(max(self.records / constants.ROUNDS_BEHIND, constants.LEAST_ROUND), most)
        together = max(together, min(values / constants.VALUES_PER_RECORD, self.rows / 4))
        return max(together / self.replicas, constants.LEAST_REPLICA_ROUND)

    @property
    def most_records(self) -> float:
        """Those by which the fit will have ended."""
        if self.stage == "learning":
            return self.budget + self._refit_records(self.budget)
        return self._end + self._refit_records(self._end) * (self.stage == "cooling")

    def _refit_records(self, before: float) -> float:
        return max(self.rows, constants.REFIT * before) * self._refits

    def settings(self, records: float, addends: int) -> RoundSettings:
        """Of a round of so many records."""
        best = min((loss for _, loss in self.checks), default=1.0)
        inner, outer = (
            round_settings(self._options, False, 0, factor * records / self.rows, best)
            for factor in (1, constants.OUTER_SMOOTHING)
        )
        step = constants.STEP * max(best, 1e-12) ** -constants.STEP_NOISE_POWER
        step *= (addends / short.LONG_ADDENDS) ** constants.STEP_WIDTH_POWER
        # The linear scaling rule: a mean of more replicas moves less far for each record.
        step *= self.replicas / constants.LEAST_REPLICAS
        step = min(step, constants.LONGEST_STEP) * self._options.step
        step = min(step, constants.LONGEST_STATED_STEP)
        step *= short.CLASS_STEP if self._classifies else 1
        if self.stage != "learning":
            step *= (self._end - self.records) / (self._end - self._began)
        averaging = min(records / (constants.AVERAGED_SHARE * (self.records + records)), 1.0)
        return RoundSettings(step, inner.inner_smoothing, outer.outer_smoothing, averaging)

    def end_round(self, records: float) -> bool:
        """Tells whether the tree is to be validated now."""
        self.records += records
        if self.stage == "refitting":
            self.stage = "finished" if self.records >= self._end else self.stage
            return False
        return self.records >= min(self._next_check, self._end)

    @property
    def gain(self) -> float:
        """The share of the loss that the last window has removed."""
        before = (loss for at, loss in self.checks if at <= self.records / constants.WINDOW)
        return 1 - min(loss for _, loss in self.checks) / max(min(before, default=math.inf), 1e-300)

    def note(self, loss: float, has_found: bool) -> None:
        self.checks.append((self.records, loss))
        if has_found and not self.has_found and not self._options.epochs:
            # What only the shorter steps of cooling have brought out is worth the whole budget.
            self.stage, self._end = "learning", self.budget / (1 + constants.COOLING)
        self.has_found |= has_found
        self._next_check = self.records * (1 + constants.CHECK_EVERY) + 2 * constants.LEAST_ROUND
        if self.stage == "cooling" and self.records >= self._end:
            self._begin(
                "refitting" if self._refits and self.has_found else "finished",
                self._refit_records(self.records),
            )
        elif self.stage == "learning" and (self.records >= self._end or self._is_stalled):
            cooling = constants.COOLING * self.records
            if self.has_found and not self._options.epochs:
                # It starts from the best tree, which may be a much earlier one.
                best = min(self.checks, key=itemgetter(1))[0]
                cooling = max(constants.COOLING * best, self.rows - self.records)
            self._begin("cooling", cooling)

    def _begin(self, stage: Stage, records: float) -> None:
        self.stage, self._began, self._end = stage, self.records, self.records + records

    @property
    def _is_stalled(self) -> bool:
        """A fit that has found something sees every row. One that has not, tries for longer."""
        if self._options.epochs:
            return False
        effort = self._options.effort
        if not self.has_found:
            return self.records >= self._plateau
        least = max(self.rows / (1 + constants.COOLING), constants.LEAST_RECORDS * effort)
        return self.records >= least and self.gain < constants.PROGRESS / effort

    @property
    def is_worth_widening(self) -> bool:
        """Pure interactions show little at first, and a wider tree finds them sooner.

        So the gain is set against what has been explained, where that is less than what is left.
        """
        best = min(loss for _, loss in self.checks)
        if not self.has_found:
            return self.records > self._plateau * constants.PLATEAU_GROWTH
        return self.gain * best > constants.GROWTH_GAIN * min(best, 1 - best)

    @property
    def _plateau(self) -> float:
        """The records for which a fit goes on without having found anything."""
        usual = np.clip(constants.LEAST_EPOCHS * self.rows, *constants.PLATEAU_RECORDS)
        return max(float(usual), constants.LEAST_PLATEAU_EPOCHS * self.rows) * self._options.effort
