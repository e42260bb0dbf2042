"""The noise model, by least squares on the past of the simulation's errors.

Its forms differ in how far back they look, and in whether they read the inputs too. With those it
contains an ARX model, which predicts even a plant that no simulation can follow. Held-out rows
choose the form, and how fast the offsets drift.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, signal

from kaurysohn.model.dynamic.noise import Forecast, NoiseModel
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender, mean_runs
from kaurysohn.train.dynamic.free_run import Estimate, Record
from kaurysohn.train.dynamic.reshape import recut
from kaurysohn.train.dynamic.validation import root_mean_square


class Run(NamedTuple):
    """A simulation's `errors`, and what is `known` without measuring: its outputs and inputs."""

    errors: Floats
    known: Floats

    @classmethod
    def of(cls, outputs: Floats, record: Record, end: int) -> "Run":
        rows = slice(end - len(outputs), end)
        return cls(record.goals[rows] - outputs, np.hstack([outputs, record.inputs[rows]]))

    def misses(self, noise: NoiseModel, steps: int, warm_up: int, gap: int = 1) -> Forecast:
        """What the filter leaves of the errors, with the variances that it expects of that.

        Only one in every `gap` rows is measured.
        """
        measured = np.where(np.arange(len(self.errors))[:, None] % gap, np.nan, self.errors)
        expected, variances = noise.forecast(measured, self.known, steps)
        first = warm_up + steps - 1
        return Forecast((self.errors - expected)[first:], variances[first:])


class Form(NamedTuple):
    lags: int
    rates: tuple[float, ...]
    reads_inputs: bool


class FittedNoise(NamedTuple):
    """The noise model of the whole record, and each fold's with the runs that it did not see."""

    model: NoiseModel
    by_fold: list[tuple[NoiseModel, list[Run]]]


def fit_noise(winner: Contender, estimates: list[Estimate]) -> FittedNoise:
    validation, record = winner.validation, winner.validation.record
    # One fold that ran away would make the filter take every error for a lasting one.
    usual = np.median(list(map(root_mean_square, winner.residuals)), axis=0)
    pooled = root_mean_square(np.vstack(winner.residuals))
    spreads = np.minimum(pooled, constants.WORST_FOLD * np.where(usual, usual, pooled)).clip(1e-7)
    regressions, held_out = [], []
    for fits, fold, runs in zip(
        winner.by_fold, validation.folds, winner.held_out_runs, strict=True
    ):
        regressions.append(_Regression(_runs(fits, record, fold.fitted), spreads))
        pairs = zip(runs, fold.held_out[:, 1], strict=True)
        held_out.append([Run.of(run, record, end) for run, end in pairs][: constants.MOST_RUNS])

    def loss(models: list[NoiseModel], drift: float) -> float:
        validation.tick()
        ratios = np.empty((len(models), len(constants.JUDGED_USES), len(spreads)))
        for model, runs, by_use in zip(models, held_out, ratios, strict=True):
            drifting = replace(model, drifts=drift * spreads)
            free = root_mean_square(np.vstack([run.errors[validation.warm_up :] for run in runs]))
            for use, (steps, gap) in enumerate(constants.JUDGED_USES):
                misses = [
                    run.misses(drifting, steps, validation.warm_up, gap).errors for run in runs
                ]
                by_use[use] = (root_mean_square(np.vstack(misses)) + 1e-9) / (free + 1e-9)
        logs = np.log(ratios).mean(axis=(0, 2))
        return float(logs.mean() + constants.HARM * logs.clip(0).sum())

    by_form = {form: [each.fitted(form) for each in regressions] for form in regressions[0].forms()}
    slowest = constants.DRIFTS[-1]
    form = min(
        by_form, key=lambda f: loss(by_form[f], slowest) + constants.INPUT_RISK * f.reads_inputs
    )
    # A plant may drift more in use than in the record, so the quickest that will do is taken.
    losses = np.array([loss(by_form[form], drift) for drift in constants.DRIFTS])
    drifts = constants.DRIFTS[np.argmax(losses <= losses.min() + constants.DRIFT_COST)] * spreads
    whole = _Regression(_runs(estimates, record, validation.pieces), spreads).fitted(form)
    *models, whole = (replace(model, drifts=drifts) for model in (*by_form[form], whole))
    return FittedNoise(whole, list(zip(models, held_out, strict=True)))


def _runs(estimates: Sequence[Estimate], record: Record, stretches: Ints) -> list[Run]:
    each = [[run[0] for run in recut(fit, record, stretches).runs(record)] for fit in estimates]
    means = mean_runs(estimates, each)
    return [Run.of(mean, record, end) for mean, end in zip(means, stretches[:, 1], strict=True)]


class _Regression:
    def __init__(self, runs: list[Run], spreads: Floats) -> None:
        self._runs, self._spreads, self._outputs = runs, spreads, len(spreads)
        self._width = self._outputs + runs[0].known.shape[1]
        blanks = np.isnan(np.vstack([run.errors for run in runs])).mean(axis=0)
        self._is_sparse = blanks.max() > constants.SPARSE

    def forms(self) -> Iterator[Form]:
        """The simplest comes first, and is always among them."""
        shapes = product(constants.NOISE_MEMORIES, (False, True))
        for number, ((lags, rates), reads_inputs) in enumerate(shapes):
            rows, terms = (
                sum(max(len(run.errors) - lags, 0) for run in self._runs),
                lags + len(rates),
            )
            weights = terms * (self._width if reads_inputs else self._outputs)
            is_small = terms * self._outputs <= constants.MOST_FILTER_STATES
            is_affordable = is_small and weights * constants.ROWS_PER_WEIGHT <= rows
            if not number or (is_affordable and not self._is_sparse):
                yield Form(lags, rates, reads_inputs)

    def fitted(self, form: Form) -> NoiseModel:
        if self._is_sparse:
            return self._likeliest()
        width, outputs = self._width if form.reads_inputs else self._outputs, self._outputs
        rows = np.vstack([self._rows(run, form, width) for run in self._runs])
        if not form.reads_inputs:
            rows[:, -1] = 0
        # The present errors are what is predicted.
        errors, given = np.hsplit(rows, [outputs])
        gram, cross = given.T @ given, given.T @ errors
        ridge = (
            constants.NOISE_RIDGE * (errors**2).sum(axis=0).min() + 1e-12 * gram.diagonal().max()
        )
        while True:
            solved = np.linalg.solve(gram + (ridge + 1e-30) * np.eye(len(gram)), cross)
            shocks = errors - given @ solved
            covariance = shocks.T @ shocks / max(len(rows) - len(solved), 1)
            weights = np.pad(solved[:-1], ((outputs, 0), (0, 0))).reshape(-1, width, outputs)
            model = self._model(weights, solved[-1], form.rates, covariance)
            # Errors of a simulation stay bounded. Only a model of the plant itself may be unstable.
            if form.reads_inputs or model.radius < 1:
                return model
            ridge *= 10

    def _model(
        self, weights: Floats, offset: Floats, rates: Sequence[float], covariance: Floats
    ) -> NoiseModel:
        floor = np.diag(1e-8 * self._spreads**2)
        drifts = 0 * self._spreads
        return NoiseModel(
            weights, offset, np.array(rates), covariance + floor, drifts, self._spreads
        )

    def _likeliest(self) -> NoiseModel:
        """Rare measurements tell only how long each error lasts, by the filter's likelihood."""
        runs = self._runs[: constants.MOST_RUNS]
        variances = root_mean_square(np.vstack([run.errors for run in runs])) ** 2

        def model(log_lifetimes: Floats) -> NoiseModel:
            kept = np.exp(-np.exp(-log_lifetimes))
            weights = np.array([np.diag(0 * kept), np.diag(kept)])
            return self._model(weights, 0 * kept, (), np.diag(variances * (1 - kept**2)))

        def cost(log_lifetimes: Floats) -> float:
            noise = model(log_lifetimes)
            misses, ratios = map(
                np.vstack, zip(*(r.misses(noise, 1, 0) for r in runs), strict=True)
            )
            expected = ratios * noise.covariance.diagonal()
            return float(np.nanmean(misses**2 / expected + np.log(expected)))

        start = np.full(self._outputs, 2.0)
        return model(optimize.minimize(cost, start, bounds=[(-2, 8)] * len(start)).x)

    def _rows(self, run: Run, form: Form, width: int) -> Floats:
        """Every term of the first `width` signals, and a constant."""
        held = pd.DataFrame(run.errors).ffill().fillna(0).to_numpy()
        signals = np.hstack([held, run.known])[:, :width]
        still = np.append(0 * held[0], run.known[0])[:width]
        rows = np.arange(form.lags, len(signals))
        rows = rows[~np.isnan(run.errors[rows]).all(axis=1)]
        terms = [signals[rows - lag] for lag in range(form.lags + 1)]
        for rate in form.rates:
            terms.append(signal.lfilter([0, rate], [1, rate - 1], signals - still, 0)[rows] + still)
        return np.hstack([*terms, np.ones((len(rows), 1))])
