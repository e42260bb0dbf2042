"""How large the errors of cross-validation were, by their distance from the last measurement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import signal, stats
from sklearn.isotonic import isotonic_regression

from kaurysohn.model.dynamic.growth import Growth
from kaurysohn.model.uncertainty.residuals import MOST_RANKS, Residuals, signs_of
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.drift import drifts
from kaurysohn.train.dynamic.noise import FittedNoise
from kaurysohn.train.dynamic.validation import root_mean_square


def growth_of_free_runs(winner: Contender, units: Floats, ahead: Growth) -> Growth:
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
    is_linear = not winner.by_fold[0][0].system.addends
    optimism = constants.LINEAR_OPTIMISM if is_linear else constants.NONLINEAR_OPTIMISM
    wider = growth.sizes * optimism * _allowance(np.vstack(winner.residuals))
    if not is_linear and drifts(winner):
        wider = np.maximum(wider, _random_walk(ahead, growth))
    return replace(growth, sizes=wider.clip(max=np.maximum(growth.sizes, units)))


def _random_walk(ahead: Growth, free: Growth) -> Floats:
    """The sizes of errors whose variance goes on rising as it does over short distances.

    A linear model has offsets for a drift. Curves take some of it for the plant, and so hide it.
    """
    near = free.longest * np.array(constants.WALK_DISTANCES)
    rate = np.diff(ahead.at(near) ** 2, axis=0) / np.diff(near)
    return np.asarray(np.sqrt(rate.clip(0) * free.distances[:, None]))


def _allowance(errors: Floats) -> Floats:
    """Student's factor, for a size that is itself known from few independent errors.

    A slow disturbance makes many rows one error. Bartlett's formula counts the independent ones.
    """
    factors = []
    for column in np.nan_to_num(errors).T:
        products = signal.correlate(column, column)[len(column) - 1 :]
        correlations = products / max(products[0], 1e-300)
        lasting = correlations[: np.argmax(np.append(correlations, 0) <= 0)]
        count = len(column) / max(2 * (lasting**2).sum() - 1, 1)
        factors.append(
            stats.t.ppf(0.95, max(count * constants.INDEPENDENT, 2)) / stats.norm.ppf(0.95)
        )
    return np.array(factors)


def growth_ahead(noise: FittedNoise, winner: Contender, units: Floats) -> Growth:
    """Each row is predicted from 1, 2, 4 and more rows before it."""
    validation, distances, errors = winner.validation, [], []
    longest = min(constants.LONGEST_AHEAD, max(np.diff(validation.held_out).max() // 2, 1))
    for steps in 2 ** np.arange(int(np.log2(longest)) + 1):
        validation.tick()
        for model, runs in noise.by_fold:
            errors += [run.misses(model, int(steps), validation.warm_up) for run in runs]
            distances += [np.full(len(run), float(steps)) for run in errors[-len(runs) :]]
    count = sum(len(run) for run in distances if 1 in run)
    return _growth(np.concatenate(distances), np.vstack(errors) * units, units, count)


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
