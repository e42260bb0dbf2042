"""The arithmetic of kriging, against scikit-learn, SciPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern

from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.process import Sites
from kaurysohn.train.common.control import Control
from kaurysohn.train.kriging.driver import left_out
from kaurysohn.train.kriging.evidence import Evidence, Target, maximised
from kaurysohn.train.kriging.hyperparameters import Hyperparameters
from kaurysohn.train.kriging.sites import Measurements


def measurements(is_plain=False, count=25):
    """Unless plain, with a symbolic input, blanks, weights, replicates and groups."""
    rng = np.random.default_rng(0)
    x, site_of = rng.uniform(size=(count, 3)), np.arange(count)
    levels, weights, groups = (0, 0, 0), np.ones(count), None
    if not is_plain:
        x[:, 2], levels, groups = rng.integers(3, size=count), (0, 0, 3), site_of // 4
        site_of = np.append(site_of, [0, 0, 5, 9])
        weights = rng.uniform(0.5, 2, len(site_of))
    y = np.exp(np.sin(4 * x[:, 0]) + x[:, 1] * x[:, 2])[site_of] + rng.normal(0, 0.1, len(site_of))
    x[:3, 1] = x[:3, 1] if is_plain else np.nan
    sites = Sites.of(x, levels, np.bincount(site_of, weights), groups)
    return Measurements(sites, site_of if is_plain else groups, site_of, weights, y[:, None])


def somewhere(target, seed=1):
    return target.prior.mean + np.random.default_rng(seed).normal(0, 0.5, len(target.prior.mean))


@given(st.floats(-12, 12), st.floats(-3, 4))
def test_a_warp_rises_and_is_undone(bend, unit):
    bend, units = float(warp.usable(bend)), np.array([unit, unit + 0.01, 0, 1])
    values = warp.warped(units, bend)
    assert values[0] < values[1]
    np.testing.assert_allclose(values[2:], [0, 1], atol=1e-9)
    np.testing.assert_allclose(warp.unwarped(values, bend), units, atol=1e-7)


def test_one_bend_is_the_logarithm():
    x = np.geomspace(3, 700, 20)
    found = warp.warped((x - 3) / 697, np.log(700 / 3))
    np.testing.assert_allclose(found, np.log(x / 3) / np.log(700 / 3), atol=1e-12)


def test_the_mean_and_the_variance_are_scikit_learns():
    target = Target(measurements(is_plain=True), 0)
    vector = somewhere(target)
    Hyperparameters.of(vector).additive[:] = -200
    process = Evidence(target, vector).process
    kernel, scaling = process.kernel, process.sites.scaling
    theirs = (
        ConstantKernel(kernel.smooth) * RBF(kernel.lengths)
        + ConstantKernel(kernel.rough) * Matern(kernel.lengths, nu=1.5)
        + ConstantKernel(kernel.linear) * DotProduct(1e-9)
        + ConstantKernel(kernel.constant)
    )

    def warped(x):
        return warp.warped((x - scaling.lows) / scaling.spans, kernel.bends) - 0.5

    oracle = GaussianProcessRegressor(theirs, alpha=process.noise, optimizer=None)
    oracle.fit(warped(process.sites.x), process.transform.forward(target.y) - process.centre)
    new = np.random.default_rng(2).uniform(-0.5, 1.5, (40, 3))
    means, deviations = oracle.predict(warped(new), return_std=True)
    np.testing.assert_allclose(process.latent(new), means + process.centre, atol=1e-7)
    np.testing.assert_allclose(process.variances(new), deviations**2, rtol=1e-5)


def test_merging_replicates_keeps_the_likelihood_of_all_rows():
    measured = measurements()
    target, gaps = Target(measured, 0), []
    for seed in range(3):
        evidence = Evidence(target, vector := somewhere(target, seed))
        process, groups = evidence.process, measured.sites.groups[measured.site_of]
        rows = process.embed(process.sites.scaling.points(measured.sites.x[measured.site_of]))
        covariance = process.kernel.covariance(rows, rows)
        covariance += np.diag(process.noise / measured.weights)
        covariance += process.group_noise * (groups[:, None] == groups)
        latent = process.transform.forward(target.y) - process.centre
        log_density = stats.multivariate_normal(cov=covariance).logpdf(latent)
        prior = stats.multivariate_normal(target.prior.mean, np.linalg.inv(target.prior.precision))
        jacobian = target.log_jacobian(process.transform.bend)
        gaps.append(evidence.cost + log_density + prior.logpdf(vector) + jacobian)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("is_plain", [True, False])
def test_the_gradient_is_right_and_the_search_ends_where_scipys_does(is_plain):
    target = Target(measurements(is_plain), 0)

    def cost(vector):
        return Evidence(target, vector).cost

    vector = somewhere(target)
    expected = optimize.approx_fprime(vector, cost, 1e-6)
    np.testing.assert_allclose(Evidence(target, vector).derivatives()[0], expected, atol=2e-3)
    found = maximised(target, target.prior.mean, 1, Control("numpy"))
    best = optimize.minimize(cost, found, method="BFGS", options={"maxiter": 20})
    assert cost(found) < min(best.fun + 0.5, cost(target.prior.mean) - 3)


def test_leaving_a_group_out_is_fitting_without_it():
    measured = measurements()
    target = Target(measured, 0)
    found = left_out(Evidence(target, vector := somewhere(target)))
    for unit in (0, 2, 6):
        is_left_out = measured.units == unit
        others = Evidence(Target(measured.at_sites(~is_left_out), 0, like=target), vector).process
        x = measured.sites.x[is_left_out]
        np.testing.assert_allclose(found.latent[is_left_out], others.latent(x), atol=1e-7)
        expected = others.variances(x) + others.group_noise
        np.testing.assert_allclose(found.variances[is_left_out], expected, rtol=1e-5)


def test_a_constant_target_is_met_exactly():
    measured = replace(measurements(is_plain=True), y=np.full((25, 1), 7.5))
    target = Target(measured, 0)
    process = Evidence(target, maximised(target, target.prior.mean, 1, Control("numpy"))).process
    assert process.means(np.array([[0.2, 5, np.nan]])) == 7.5
