"""Blocked cross-validation of the few models that the searches put forward.

Each is fitted again without each quarter of the search's rows. It then runs free through that
quarter, from the state that the rows before it give, just as it would for a user.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import signal, stats

from kaurysohn.model.dynamic.first_state import fitted_state
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, rows_of
from kaurysohn.train.dynamic.linear import first_state
from kaurysohn.train.dynamic.reshape import recut
from kaurysohn.train.dynamic.validation import Validation, root_mean_square


@dataclass(frozen=True, eq=False)
class Contender:
    """The mean of some estimates: as fitted for each fold, and as `finish` fits all rows."""

    validation: Validation
    by_fold: list[list[Estimate]]
    finish: Callable[[], list[Estimate]]

    @cached_property
    def fits(self) -> list[Estimate]:
        return self.finish()

    def runs(self, fold: int, stretches: Ints) -> list[Floats]:
        """The outputs on each stretch and on its warm-up, which lies just before it."""
        each = [_restarted(fit, self.validation, stretches) for fit in self.by_fold[fold]]
        return mean_runs(self.by_fold[fold], each)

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

    @cached_property
    def independent_errors(self) -> float:
        """A slow disturbance makes many rows one error."""
        return float(independent_counts(np.vstack(self.residuals)).mean())

    @cached_property
    def detrended_errors(self) -> Floats:
        """Likewise, less a parabola through each run's errors."""
        errors = []
        for fold, residuals in zip(self.validation.folds, self.residuals, strict=True):
            runs = np.split(residuals, np.cumsum(np.diff(fold.held_out))[:-1])
            errors.append(root_mean_square(np.vstack(list(map(_detrended, runs)))).mean())
        return np.array(errors).clip(1e-7)

    def beats(self, other: "Contender") -> bool:
        """A drift is one smooth curve through all folds, so a gain must also show without that."""
        pairs = (self.errors, other.errors), (self.detrended_errors, other.detrended_errors)
        gains = [np.log(others / own) for own, others in pairs]
        return all(map(_is_significant, gains)) or all(map(_is_large, gains))


def _is_significant(gains: Floats) -> bool:
    """By a t test over the folds. Unbounded, a very large gain in one would count as doubt."""
    much = -np.log(constants.MUCH_LOWER)
    bounded = gains.clip(-much, much)
    doubt = stats.t.ppf(0.95, len(gains) - 1) * stats.sem(bounded)
    return bool(bounded.mean() > max(doubt, -np.log(constants.CLEARLY_LOWER)))


def _is_large(gains: Floats) -> bool:
    """In most folds. One that holds the only rows of some region can be worse for any model."""
    return bool(np.median(gains) > np.clip(-gains.min(), *-np.log(constants.FAR_LOWER)))


def _detrended(errors: Floats) -> Floats:
    left, trends = errors.copy(), np.vander(np.linspace(-1, 1, len(errors)), 3)
    for column in left.T:
        is_known = ~np.isnan(column)
        column -= trends @ np.linalg.lstsq(trends[is_known], column[is_known], rcond=None)[0]
    return left


def independent_counts(errors: Floats) -> Floats:
    """For each output, by Bartlett's formula."""
    counts = []
    for column in np.nan_to_num(errors).T:
        products = signal.correlate(column, column)[len(column) - 1 :]
        correlations = products / max(products[0], 1e-300)
        lasting = correlations[: np.argmax(np.append(correlations, 0) <= 0)]
        counts.append(np.count_nonzero(column) / max(2 * (lasting**2).sum() - 1, 1))
    return np.array(counts)


def are_within(budget: float, *contenders: Contender) -> bool:
    """Without a budget, none has to be finished to tell."""
    sizes = (fit.system.parameter_count for contender in contenders for fit in contender.fits)
    return budget == np.inf or sum(sizes) <= budget


def weighted_mean(contenders: Sequence[Contender], budget: float) -> Contender:
    """Each weighs as much as its held-out errors are likely (pseudo-Bayesian model averaging).

    With many independent errors, that leaves only the best, or the first that is as good.
    """
    contenders = [contender for contender in contenders if are_within(budget, contender)]
    errors = np.array([contender.error for contender in contenders])
    best = int(np.argmax(errors <= constants.AS_GOOD * errors.min()))
    if contenders[best].independent_errors > constants.UNDISTURBED:
        return contenders[best]
    # One that follows a drift hides how few the errors are, so all are asked.
    count = stats.gmean([contender.independent_errors for contender in contenders])
    weights = (errors[best] / errors).clip(max=1) ** (constants.EVIDENCE * count)
    kept = np.flatnonzero(weights >= constants.LEAST_WEIGHT).tolist()
    while not are_within(budget, *(contenders[k] for k in kept)):
        kept.remove(min(kept, key=lambda k: (weights[k], k == best)))

    def joined(*fits: list[Estimate]) -> list[Estimate]:
        pairs = zip(fits, weights[kept].tolist(), strict=True)
        return [replace(fit, weight=weight) for each, weight in pairs for fit in each]

    by_fold = list(map(joined, *(contenders[k].by_fold for k in kept)))
    validation = contenders[best].validation
    return Contender(validation, by_fold, lambda: joined(*(contenders[k].fits for k in kept)))


def mean_runs(estimates: Sequence[Estimate], runs: list[list[Floats]]) -> list[Floats]:
    """`runs` are each estimate's outputs on some stretches."""
    weights = [estimate.weight for estimate in estimates]
    return [np.average(each, axis=0, weights=weights) for each in zip(*runs, strict=True)]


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
