"""Tests of a fitted formula: its lack of fit, whether levels differ, and its AICc."""

from dataclasses import replace

import numpy as np
from scipy import stats

from kaurysohn.model.estimate import LACK_OF_FIT, Significance
from kaurysohn.model.expression.levels import ByLevel
from kaurysohn.model.expression.nodes import Constant, call, substituted
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Solution


def _tested(name: str, statistic: float, freedom: int, error_freedom: float) -> Significance | None:
    if not (freedom > 0 and error_freedom > 0 and np.isfinite(statistic)):
        return None
    statistic, is_known = max(float(statistic), 0.0), np.isinf(error_freedom)
    if is_known:
        p_value = stats.chi2.sf(statistic * freedom, freedom)
    else:
        p_value = stats.f.sf(statistic, freedom, error_freedom)
    return Significance(
        name=name, statistic=statistic, freedom=freedom, p_value=float(p_value),
        error_freedom=None if is_known else float(error_freedom),
    )  # fmt: skip


def lack_of_fit(solution: Solution, covariance: Covariance) -> Significance | None:
    """How far the means of replicates lie from the curve, against their own scatter."""
    rows, settings = solution.rows, solution.settings
    means = np.bincount(settings, rows.weights * rows.goals) / np.bincount(settings, rows.weights)
    pure_error = float(np.sum(((rows.goals - means[settings]) * rows.roots) ** 2))
    replicates = len(rows) - len(means)
    freedom = covariance.freedom - replicates
    # The rows of a group are not independent replicates, and one chance pair shows no scatter.
    if covariance.clusters or replicates < 2 or freedom < 1 or pure_error < rows.rounding_loss:
        return None
    statistic = (solution.loss - pure_error) / freedom / (pure_error / replicates)
    return _tested(LACK_OF_FIT, statistic, freedom, replicates)


def levels_differ(
    by_level: ByLevel, solution: Solution, covariance: Covariance
) -> Significance | None:
    """By the extra sum of squares under one shared constant or, with groups, by Wald's test."""
    first, *others = by_level.members
    differences = [call("-", Constant(name), Constant(first)) for name in others]
    gradients = np.array([covariance.gradient(difference) for difference in differences])
    if not (others and covariance.variance > 0 and all(map(covariance.tells, gradients))):
        return None
    count, error_freedom = len(others), covariance.error_freedom(gradients)
    if covariance.clusters is None:
        extra = _shared(first, others, solution).loss - solution.loss
        return _tested(by_level.name, extra / count / covariance.variance, count, error_freedom)
    found = np.array([solution.value_of(difference) for difference in differences])
    whitened = np.linalg.lstsq((covariance.factor @ gradients.T).T, found)[0]
    # Hotelling's T squared, as an F.
    left = error_freedom - count + 1
    return _tested(by_level.name, whitened @ whitened * left / error_freedom / count, count, left)


def _shared(first: str, others: list[str], solution: Solution) -> Solution:
    expression = substituted(solution.expression, dict.fromkeys(others, Constant(first)))
    values = {name: value for name, value in solution.values.items() if name not in others}
    values[first] = float(np.median([solution.values[name] for name in (first, *others)]))
    return replace(solution, expression=expression, values=values).refined()


def aicc(solution: Solution, covariance: Covariance) -> float | None:
    """Akaike's criterion with Hurvich and Tsai's correction. An estimated variance counts too."""
    rows = len(solution.rows)
    count = rows - covariance.freedom + (not covariance.is_stated)
    if covariance.clusters or rows - count < 2:
        return None
    penalty = 2 * count * rows / (rows - count - 1)
    return penalty - 2 * _log_likelihood(solution, covariance)


def _log_likelihood(solution: Solution, covariance: Covariance) -> float:
    """Under normal errors. It compares fits of the same rows under any weights."""
    rows = solution.rows
    deviations = rows.stretch(rows.y) / rows.roots
    variance = covariance.variance if covariance.is_stated else solution.loss / len(rows)
    constant = len(rows) * np.log(2 * np.pi * variance) / 2 + np.log(deviations).sum()
    return float(-constant - solution.loss / variance / 2)
