"""Fitting a process to each target, and finding out how well it predicts."""

from typing import NamedTuple

import numpy as np

from kaurysohn.model.kriging.process import Process
from kaurysohn.model.model import Model
from kaurysohn.model.parts.kriging import Kriging
from kaurysohn.model.uncertainty.posterior import Calibration, Posterior
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.kriging import constants
from kaurysohn.train.kriging.evidence import Evidence, Target, maximised
from kaurysohn.train.kriging.hyperparameters import Hyperparameters
from kaurysohn.train.kriging.sites import Measurements, measurements_of


class LeftOut(NamedTuple):
    """A process, with each site's latent mean and variance when its unit is left out."""

    process: Process
    latent: Floats
    variances: Floats

    @property
    def medians(self) -> Floats:
        return self.process.transform.back(self.latent)

    @property
    def means(self) -> Floats:
        return self.process.transform.back(self.latent + self.process.mean_shift)


@one_blas_thread()
def fit_kriging(
    problem: Problem, effort: float, control: Control, sigma: Floats | None = None,
    candidates: Floats | None = None,
) -> Fit[Model]:  # fmt: skip
    """`sigma` is each row's measurement error, if known. A campaign has `candidates` to run."""
    measured, targets = (
        measurements_of(problem, sigma, candidates),
        len(problem.data.schema.targets),
    )
    unit_count = int(measured.units.max()) + 1
    fold_count = min(constants.FOLDS, unit_count)
    folds = (problem.rng.permutation(unit_count) % fold_count)[measured.units]
    search = _Search(measured, problem.rng.permutation(len(folds)), effort)
    is_held_out = [folds == fold for fold in range(fold_count) if fold_count > 1]
    found = [
        search.fitted(column, is_held_out, control.part(column / targets, (column + 1) / targets))
        for column in range(targets)
    ]
    part = Kriging(tuple(final.process for final, _ in found))
    if not is_held_out:
        return Fit(problem.model((part,), np.zeros(targets), "marquardt"))

    sites, answers, calibrations = np.arange(len(folds)), [], []
    for column, (final, by_fold) in enumerate(found):
        answers.append(np.array([each.means for each in by_fold])[folds, sites][measured.site_of])
        calibrations.append(_calibration(measured, column, final, by_fold, folds))
    exposure = problem.data.exposure
    usual_exposure = 1.0 if exposure is None else float(exposure[problem.rows.index].mean())
    posterior = Posterior(part.processes, tuple(calibrations), unit_count, usual_exposure)
    model = problem.model((part,), np.zeros(targets), "marquardt", posterior)
    held = HoldOut(problem.rows, folds[measured.site_of], fold_count)
    members = np.arange(len(problem.rows))
    return Fit(model, validation=Validation(problem, held, members, np.transpose(answers)))


class _Search:
    """Hyperparameters are fitted to the first sites of the `order`, if there are too many."""

    def __init__(self, measured: Measurements, order: Ints, effort: float) -> None:
        self._measured, self._order, self._effort = measured, order, effort

    def _target(self, column: int, is_usable: Mask, share: int = 1) -> Target:
        most = share * max(
            round(constants.TUNING_SITES * self._effort), constants.LEAST_TUNING_SITES
        )
        is_kept = np.zeros(len(is_usable), dtype=bool)
        is_kept[self._order[is_usable[self._order]][:most]] = True
        return Target(self._measured.at_sites(is_kept), column)

    def fitted(
        self, column: int, is_held_out: list[Mask], control: Control
    ) -> tuple[LeftOut, list[LeftOut]]:
        """With hyperparameters from all sites, and then from all but each fold's.

        Every fold starts from the prior, so that nothing of its rows reaches its hyperparameters.
        """
        whole = self._target(column, np.ones(len(self._order), dtype=bool), 2)
        vectors, by_fold, fits = [], [], len(is_held_out) + 1
        for fold, is_in_fold in enumerate(is_held_out):
            target = self._target(column, ~is_in_fold)
            progress = control.part(fold / fits, fold / fits)
            vectors.append(maximised(target, target.prior.mean, self._effort, progress))
            by_fold.append(self._left_out(column, target, vectors[-1]))
        if self._is_pure_noise(column, is_held_out, by_fold):
            noise = Hyperparameters.of_pure_noise(self._measured.sites.x.shape[1])
            constant = self._left_out(column, whole, noise)
            return constant, [constant] * len(by_fold)
        start = min(vectors or [whole.prior.mean], key=lambda vector: Evidence(whole, vector).cost)
        vector = maximised(whole, start, self._effort, control.part(1 - 1 / fits, 1))
        return self._left_out(column, whole, vector), by_fold

    def _is_pure_noise(self, column: int, is_held_out: list[Mask], by_fold: list[LeftOut]) -> bool:
        """The priors expect a signal, and would find one. Held-out errors show if it is real."""
        measured = self._measured
        if measured.sites.groups is not None or measured.units.max() + 1 < constants.NOISE_UNITS:
            return False
        answers = np.select(is_held_out, [each.means for each in by_fold])[measured.site_of]
        y, weights = measured.y[:, column], measured.weights
        mean = np.average(y, weights=weights)
        return bool(weights @ (y - answers) ** 2 > weights @ (y - mean) ** 2 > 0)

    def _left_out(self, column: int, like: Target, vector: Floats) -> LeftOut:
        return left_out(Evidence(Target(self._measured, column, like), vector))


def left_out(evidence: Evidence) -> LeftOut:
    """Rasmussen and Williams, equation 5.12, and its form for a block of sites."""
    process, inverse = evidence.process, evidence.lower_inverse()
    units, variances = evidence.target.measured.units, 1 / inverse.diagonal()
    errors = process.weights * variances
    for unit in np.flatnonzero(np.bincount(units) > 1):
        members = np.flatnonzero(units == unit)
        lower = inverse[np.ix_(members, members)]
        covariance = np.linalg.inv(lower + np.tril(lower, -1).T)
        errors[members] = covariance @ process.weights[members]
        variances[members] = covariance.diagonal()
    variances = (variances - process.noise / process.sites.precisions).clip(0)
    return LeftOut(process, process.centre + evidence.means - errors, variances)


def _calibration(
    measured: Measurements, column: int, final: LeftOut, by_fold: list[LeftOut], folds: Ints
) -> Calibration:
    """The scale is the held-out errors' size, in their own standard deviations, but at least 1."""
    process, site_of = final.process, measured.site_of
    latent = process.transform.forward(np.array([each.medians for each in by_fold]))
    scatter = np.mean((latent - final.latent) ** 2, axis=0)
    variances = (final.variances + scatter)[site_of] + process.noise / measured.weights
    errors = process.transform.forward(measured.y[:, column]) - latent[folds[site_of], site_of]
    scale = float(np.sqrt(np.mean(errors**2 / variances)))
    return Calibration(tuple(each.process for each in by_fold), max(scale, 1.0))
