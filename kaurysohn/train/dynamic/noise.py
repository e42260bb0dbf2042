"""The noise model, by least squares on the past of the simulation's errors.

Its forms differ in how far back they look, in whether the errors may drift without bound, and in
whether they read the inputs too. With those the noise model contains an ARX model, which predicts
even a plant that no simulation can follow. Held-out rows choose the form.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, signal

from kaurysohn.model.dynamic.noise import NoiseModel
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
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

    def misses(self, noise: NoiseModel, steps: int, warm_up: int) -> Floats:
        return (self.errors - noise.expected(self.errors, self.known, steps))[warm_up + steps - 1 :]


class Form(NamedTuple):
    lags: int
    rates: tuple[float, ...]
    reads_inputs: bool
    drifts: bool


class FittedNoise(NamedTuple):
    """The noise model of the whole record, and each fold's with the runs that it did not see."""

    model: NoiseModel
    by_fold: list[tuple[NoiseModel, list[Run]]]


def fit_noise(winner: Contender, estimates: list[Estimate]) -> FittedNoise:
    validation, record = winner.validation, winner.validation.record
    folds = []
    for fits, fold, runs in zip(
        winner.by_fold, validation.folds, winner.held_out_runs, strict=True
    ):
        held_out = [
            Run.of(run, record, end) for run, end in zip(runs, fold.held_out[:, 1], strict=True)
        ]
        folds.append(
            (_Regression(_runs(fits, record, fold.fitted)), held_out[: constants.MOST_RUNS])
        )

    def loss(form: Form) -> float:
        validation.tick()
        pairs = [(regression.fitted(form), runs) for regression, runs in folds]
        misses = (
            np.vstack([run.misses(noise, steps, validation.warm_up) for run in runs])
            for (noise, runs), steps in product(pairs, constants.JUDGED_STEPS)
        )
        risks = constants.RISK * (form.reads_inputs + (not form.drifts))
        return risks + float(
            np.mean([np.log(root_mean_square(m) + 1e-9) for m in misses if len(m)])
        )

    form = min(folds[0][0].forms(), key=loss)
    whole = _Regression(_runs(estimates, record, validation.pieces)).fitted(form)
    return FittedNoise(whole, [(regression.fitted(form), runs) for regression, runs in folds])


def _runs(estimates: Sequence[Estimate], record: Record, stretches: Ints) -> list[Run]:
    each = [[run[0] for run in recut(fit, record, stretches).runs(record)] for fit in estimates]
    means = (np.mean(runs, axis=0) for runs in zip(*each, strict=True))
    return [Run.of(mean, record, end) for mean, end in zip(means, stretches[:, 1], strict=True)]


class _Regression:
    def __init__(self, runs: list[Run]) -> None:
        self._runs, self._grams = runs, dict[tuple[int, tuple[float, ...]], Floats]()
        self._outputs = runs[0].errors.shape[1]
        self._width = self._outputs + runs[0].known.shape[1]
        blanks = np.isnan(np.vstack([run.errors for run in runs])).mean(axis=0)
        self._is_sparse = blanks.max() > constants.SPARSE

    def forms(self) -> Iterator[Form]:
        """The simplest comes first, and is always among them."""
        shapes = product(constants.NOISE_MEMORIES, (False, True), (False, True))
        for number, ((lags, rates), reads_inputs, drifts) in enumerate(shapes):
            rows = sum(max(len(run.errors) - lags, 0) for run in self._runs)
            weights = (lags + len(rates)) * (self._width if reads_inputs else self._outputs)
            is_affordable = weights <= min(rows / constants.ROWS_PER_WEIGHT, constants.MOST_WEIGHTS)
            if number < 2 or (is_affordable and not self._is_sparse):
                yield Form(lags, rates, reads_inputs, drifts)

    def fitted(self, form: Form) -> NoiseModel:
        outputs, terms = self._outputs, 1 + form.lags + len(form.rates)
        fixed, free = self._constraints(form, terms)

        def model(chosen: Floats) -> NoiseModel:
            flat = fixed + free @ chosen.reshape(-1, outputs)
            weights = flat[:-1].reshape(terms, self._width, outputs)
            width = self._width if form.reads_inputs else outputs
            return NoiseModel(weights[:, :width], flat[-1], np.array(form.rates))

        if not self._is_sparse:
            gram, cross = np.hsplit(self._gram(form.lags, form.rates)[:-outputs], [-outputs])
            small = free.T @ gram @ free
            small += np.diag(constants.NOISE_RIDGE * np.abs(np.diag(small)) + 1e-14)
            return model(np.linalg.solve(small, free.T @ (cross - gram @ fixed)))

        # The regression would hold an error through a gap, where the predictor lets it fade.
        def misses(trial: Floats) -> Floats:
            each = [run.misses(model(trial), 1, 0) for run in self._runs[: constants.MOST_RUNS]]
            return np.nan_to_num(np.vstack(each)).ravel().clip(-100, 100)

        stays = self._constraints(form._replace(drifts=True), terms)[0]
        start = np.linalg.lstsq(free, stays - fixed, rcond=None)[0].ravel()
        return model(optimize.least_squares(misses, start, max_nfev=15).x)

    def _constraints(self, form: Form, terms: int) -> tuple[Floats, Floats]:
        """The weights and the offset are `fixed` plus `free` times anything."""
        outputs, each = self._outputs, np.eye(terms * self._width + 1)
        by_term = each[:-1].reshape(terms, self._width, -1)
        errors, known, offset = by_term[1:, :outputs], by_term[:, outputs:], each[-1:]
        fixed = np.zeros((len(each), outputs))
        if form.drifts:
            # Only changes are weighed, so an error that lasts is expected to stay as it is.
            fixed, errors, known, offset = (
                errors[0].T,
                errors[1:] - errors[0],
                known[1:] - known[0],
                each[:0],
            )
        parts = (errors, known, offset) if form.reads_inputs else (errors,)
        return fixed, np.vstack([part.reshape(-1, len(each)) for part in parts]).T

    def _gram(self, lags: int, rates: tuple[float, ...]) -> Floats:
        """Of every term of every signal, a constant, and last the errors themselves."""
        if (lags, rates) not in self._grams:
            rows = np.vstack([self._rows(run, lags, rates) for run in self._runs])
            self._grams[lags, rates] = rows.T @ rows
        return self._grams[lags, rates]

    def _rows(self, run: Run, lags: int, rates: tuple[float, ...]) -> Floats:
        held = pd.DataFrame(run.errors).ffill().fillna(0).to_numpy()
        signals, still = np.hstack([held, run.known]), np.append(0 * held[0], run.known[0])
        rows = np.arange(lags, len(signals))
        rows = rows[~np.isnan(run.errors[rows]).all(axis=1)]
        averages = (signal.lfilter([0, r], [1, r - 1], signals - still, 0) + still for r in rates)
        terms = [*(signals[rows - lag] for lag in range(lags + 1)), *(a[rows] for a in averages)]
        return np.hstack([*terms, np.ones((len(rows), 1)), held[rows]])
