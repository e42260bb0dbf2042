"""Blocked cross-validation of the few models that the searches put forward.

Each is fitted again without each quarter of the search's rows. It then runs free through that
quarter, from the state that the rows before it give, just as it would for a user.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaurysohn.model.dynamic.first_state import fitted_state
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, rows_of
from kaurysohn.train.dynamic.linear import first_state
from kaurysohn.train.dynamic.reshape import recut
from kaurysohn.train.dynamic.validation import Validation


@dataclass(frozen=True, eq=False)
class Contender:
    """The mean of some estimates: as fitted for each fold, and as `finish` fits all rows."""

    validation: Validation
    by_fold: list[list[Estimate]]
    finish: Callable[[], list[Estimate]]
    has_offsets: bool = False

    def runs(self, fold: int, stretches: Ints) -> list[Floats]:
        """The outputs on each stretch and on its warm-up, which lies just before it."""
        each = [_restarted(fit, self.validation, stretches) for fit in self.by_fold[fold]]
        return [np.mean(runs, axis=0) for runs in zip(*each, strict=True)]

    @cached_property
    def held_out_runs(self) -> list[list[Floats]]:
        return [self.runs(k, fold.held_out) for k, fold in enumerate(self.validation.folds)]

    @cached_property
    def outputs(self) -> list[Floats]:
        """On each fold's held-out rows."""
        start = self.validation.warm_up
        return [np.vstack([run[start:] for run in runs]) for runs in self.held_out_runs]

    @property
    def residuals(self) -> list[Floats]:
        pairs = zip(self.validation.folds, self.outputs, strict=True)
        return [fold.goals - outputs for fold, outputs in pairs]

    @cached_property
    def errors(self) -> Floats:
        pairs = zip(self.validation.folds, self.outputs, strict=True)
        return np.array([fold.error_of(outputs) for fold, outputs in pairs]).clip(1e-7)

    @property
    def error(self) -> float:
        """The geometric mean, so that no one fold decides."""
        return float(np.exp(np.log(self.errors).mean()))

    def beats(self, other: "Contender") -> bool:
        """Clearly in all folds but one at most, and on the whole by more than their scatter."""
        gains = np.log(other.errors / self.errors).clip(-1, 1)
        wins = int((gains > -np.log(constants.CLEARLY_LOWER)).sum())
        return wins >= len(gains) - 1 and bool(gains.mean() > gains.std(ddof=1) / len(gains) ** 0.5)


def mean_of(contenders: Sequence[Contender]) -> Contender:
    by_fold = zip(*(contender.by_fold for contender in contenders), strict=True)
    return Contender(
        contenders[0].validation,
        [[fit for fits in fold for fit in fits] for fold in by_fold],
        lambda: [fit for contender in contenders for fit in contender.finish()],
        any(contender.has_offsets for contender in contenders),
    )


def _restarted(estimate: Estimate, validation: Validation, stretches: Ints) -> list[Floats]:
    system, record, count = estimate.system, validation.record, validation.warm_up
    known = (~np.isnan(record.goals[rows_of(estimate.stretches)])).sum(axis=0).clip(1)
    noise = np.sqrt(estimate.squared_errors(record) / known).clip(1e-6, 1)
    whole = stretches - np.array([count, 0])
    runs = []
    for guess, (start, end) in zip(recut(estimate, record, whole).first_states, whole, strict=True):
        validation.tick()
        early = record.inputs[start : start + count], record.goals[start : start + count]
        if system.addends:
            state = fitted_state(system, *early, noise, guess=guess)
        else:
            state = first_state(system, *early, noise)
        runs.append(system.run(state, record.inputs[start:end])[0])
    return runs
