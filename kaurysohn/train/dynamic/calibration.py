"""How large the errors of cross-validation were, by their distance from the last measurement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats
from sklearn.isotonic import isotonic_regression

from kaurysohn.model.dynamic.growth import Growth
from kaurysohn.model.uncertainty.residuals import MOST_RANKS, Residuals, signs_of
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender, independent_counts
from kaurysohn.train.dynamic.noise import FittedNoise
from kaurysohn.train.dynamic.validation import root_mean_square


def growth_of_free_runs(winner: Contender, units: Floats) -> Growth:
    """Runs start at several places in each held-out stretch, and go on to its end."""
    validation, errors = winner.validation, []
    goals, warm_up = validation.record.goals, validation.warm_up
    for number, fold in enumerate(validation.folds):
        stretches, runs = fold.held_out, winner.held_out_runs[number]
        more = constants.RESTARTS // len(stretches)
        for share in np.arange(1, more) / max(more, 1):
            later = fold.held_out + (share * np.diff(fold.held_out)).astype(np.int64) * [1, 0]
            stretches, runs = np.vstack([stretches, later]), runs + winner.runs(number, later)
        errors += [goals[a:b] - run[warm_up:] for (a, b), run in zip(stretches, runs, strict=True)]
    distances = np.concatenate([np.arange(len(run)) + 1.0 for run in errors])
    growth = _growth(distances, np.vstack(errors) * units, units, sum(map(len, winner.outputs)))
    is_linear = not any(fit.system.addends for fit in winner.by_fold[0])
    optimism = constants.LINEAR_OPTIMISM if is_linear else constants.NONLINEAR_OPTIMISM
    wider = growth.sizes * optimism * _allowance(np.vstack(winner.residuals))
    return replace(growth, sizes=wider.clip(max=np.maximum(growth.sizes, units)))


def _allowance(errors: Floats) -> Floats:
    """Student's factor, for a size that is itself known from few independent errors."""
    freedom = (constants.INDEPENDENT * independent_counts(errors)).clip(2)
    return np.asarray(stats.t.ppf(0.95, freedom) / stats.norm.ppf(0.95))


def growth_ahead(noise: FittedNoise, winner: Contender, units: Floats) -> Growth:
    """By the filter's variance. Each row is predicted from 1, 2, 4 and more rows before it."""
    validation, forecasts = winner.validation, []
    longest = min(constants.LONGEST_AHEAD, max(np.diff(validation.held_out).max() // 2, 1))
    for steps in 2 ** np.arange(int(np.log2(longest)) + 1):
        validation.tick()
        for model, runs in noise.by_fold:
            forecasts += [run.misses(model, int(steps), validation.warm_up) for run in runs]
    errors, variances = map(np.vstack, zip(*forecasts, strict=True))
    ratios = np.exp(np.log(variances).mean(axis=1))
    growth = _growth(ratios, errors * units, units, sum(map(len, winner.outputs)))
    # Beyond the variances that were seen, the filter is taken at its word.
    growth.distances[-1] = growth.distances[-2] * 1e6
    growth.sizes[-1] = growth.sizes[-2] * 1e3
    return growth


def _growth(distances: Floats, errors: Floats, units: Floats, count: int) -> Growth:
    """A size for each doubling of the distance, never falling, and the errors in those sizes."""
    octaves = np.log2(distances).astype(np.int64)
    groups = [octaves == octave for octave in np.unique(octaves)]
    nodes = np.array([np.exp(np.log(distances[group]).mean()) for group in groups])
    sizes = np.column_stack([_rising(column, groups) for column in errors.T]).clip(1e-7 * units)
    # Errors that still grow at the longest distance are taken to go on so for a while, but
    # not past the output's own spread.
    back = max(len(nodes) - 3, 0)
    slopes = np.log(sizes[-1] / sizes[back]) / max(np.log(nodes[-1] / nodes[back]), 1)
    beyond = sizes[-1] * constants.BEYOND ** slopes.clip(max=1)
    beyond = beyond.clip(max=np.maximum(sizes[-1], units))
    nodes, sizes = np.append(nodes, nodes[-1] * constants.BEYOND), np.vstack([sizes, beyond])
    shares = errors / Growth(nodes, sizes, Residuals.of(errors[:1])).at(distances)
    ranks, ranked, signs = np.linspace(0, 1, min(count, MOST_RANKS)), [], []
    for column in shares.T:
        known = np.zeros(1) if np.isnan(column).all() else column[~np.isnan(column)]
        ranked.append(np.quantile(np.abs(known), ranks))
        signs.append(signs_of(known[np.argsort(np.abs(known))], len(ranks)))
    return Growth(nodes, sizes, Residuals(np.transpose(ranked), count, (), np.transpose(signs)))


def _rising(errors: Floats, groups: Sequence[Mask]) -> Floats:
    variances = np.array([root_mean_square(errors[group]) ** 2 for group in groups])
    counts = np.array([np.count_nonzero(~np.isnan(errors[group])) + 1e-9 for group in groups])
    return np.asarray(np.sqrt(isotonic_regression(variances, sample_weight=counts)))
