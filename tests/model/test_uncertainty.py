"""Quantiles and intervals from held-out residuals, against known distributions."""

import numpy as np
import pytest
from scipy import stats

from kaurysohn import InputError
from kaurysohn.model.uncertainty.residuals import Residuals

LEVELS = [0.02, 0.25, 0.5, 0.75, 0.98]
SKEWED = stats.expon(-1)


def offsets(bounds):
    return bounds(np.zeros((1, 1)), np.zeros((1, 1)), np.ones((1, 1)))[:, 0, 0]


@pytest.mark.parametrize("count", [400, 1001, 30_000])
def test_the_signs_give_the_quantiles_of_skewed_errors(count):
    errors = SKEWED.ppf((np.random.default_rng(0).permutation(count) + 0.5) / count)
    residuals = Residuals.of(errors[:, None])
    np.testing.assert_allclose(SKEWED.cdf(offsets(residuals.quantiles(LEVELS))), LEVELS, atol=0.005)
    assert np.ptp(SKEWED.cdf(offsets(residuals.interval(0.8)))) == pytest.approx(0.8, abs=0.005)


def test_without_signs_the_quantiles_are_the_ends_of_intervals():
    residuals = Residuals(np.linspace(0, 1, 1001)[:, None], 1001)
    found = offsets(residuals.quantiles([0.05, 0.95]))
    np.testing.assert_allclose(found, offsets(residuals.interval(0.9)), atol=0.003)


@pytest.mark.parametrize("level", [0, 0.01, 0.99, 1.5])
def test_a_level_that_the_residuals_cannot_support_is_refused(level):
    with pytest.raises(InputError, match="level"):
        Residuals.of(np.linspace(-1, 1, 20)[:, None]).quantiles([level])
