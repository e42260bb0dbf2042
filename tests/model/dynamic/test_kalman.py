"""The filter of a free run's errors, under any pattern of blanks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import random_noise_model
from scipy import linalg, signal

from kaurysohn.model.dynamic.noise import NoiseModel

SEEDS = st.integers(0, 9999)


def model_with(weights, drift, spread):
    sizes = np.array([[drift], [spread]], dtype=float)
    return NoiseModel(weights, np.zeros(1), np.zeros(0), np.eye(1), *sizes)


def autoregression(rng, order):
    """A random stable one, whose poles may lie near the unit circle, with unit shocks."""
    poles = rng.uniform(0.5, 0.97, order) * np.exp(1j * rng.uniform(0, 1.5, order))
    polynomial = np.poly([*poles, *poles.conj()]).real
    spread = np.linalg.norm(signal.lfilter([1], polynomial, np.eye(1, 2000)[0]))
    weights = np.append(0, -polynomial[1:]).reshape(-1, 1, 1)
    return model_with(weights, 0, spread), polynomial


def pattern(rng, rows):
    """Whether each row is blank: all but every few, at random, or in bursts."""
    regular = np.arange(rows) % rng.integers(2, 25) > 0
    bursts = np.repeat(rng.random(rows) < 0.6, rng.geometric(0.1, rows))[:rows]
    return [regular, rng.random(rows) < rng.random(), bursts][rng.integers(3)]


@given(SEEDS, st.integers(1, 3))
def test_no_pattern_of_blanks_is_worse_than_no_measurement(seed, order):
    rng = np.random.default_rng(seed)
    noise, polynomial = autoregression(rng, order)
    errors = signal.lfilter([1], polynomial, rng.normal(size=4500))[500:, None]
    measured = np.where(pattern(rng, 4000)[:, None], np.nan, errors)
    expected, variances = noise.forecast(measured, np.zeros((4000, 2)), 1)
    assert np.std(errors - expected) < 1.03 * np.std(errors)
    assert np.sqrt(np.mean((errors - expected) ** 2 / variances)) == pytest.approx(1, abs=0.25)


@given(SEEDS, st.sampled_from(["numba", "numpy"]))
def test_it_gives_the_conditional_mean_and_variance_of_a_normal_vector(seed, engine):
    rng, rows = np.random.default_rng(seed), 14
    noise, polynomial = autoregression(rng, 2)
    noise = replace(noise, drifts=np.array([0.3]), spreads=None)
    passing = linalg.toeplitz(signal.lfilter([1], polynomial, np.eye(1, rows)[0]), np.zeros(rows))
    walk = 0.3 * np.tri(rows)
    covariance = passing @ passing.T + walk @ walk.T
    errors, seen = 0.01 * rng.normal(size=rows), np.flatnonzero(rng.random(rows - 1) < 0.5)
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, -1])
    measured = np.where(np.isin(np.arange(rows), seen), errors, np.nan)[:, None]
    found = noise.forecast(measured, np.zeros((rows, 2)), 1, engine)
    variance = covariance[-1, -1] - weights @ covariance[seen, -1]
    expected = [weights @ errors[seen], variance]
    np.testing.assert_allclose([each[-1, 0] for each in found], expected, rtol=1e-5, atol=1e-7)


@given(SEEDS, st.integers(1, 6), st.booleans())
def test_many_steps_are_one_step_with_the_latest_measurements_blank(seed, ahead, reads_inputs):
    rng = np.random.default_rng(seed)
    noise = random_noise_model(rng, 2, 5 if reads_inputs else 2)
    errors, known = rng.normal(size=(20, 2)), rng.normal(size=(20, 3))
    errors[rng.random(errors.shape) < 0.2] = np.nan
    for row in (2, 19):
        hidden = np.where(np.arange(20)[:, None] > row - ahead, np.nan, errors)
        found, expected = noise.forecast(errors, known, ahead), noise.forecast(hidden, known, 1)
        np.testing.assert_allclose(np.array(found)[:, row], np.array(expected)[:, row], atol=1e-9)


@given(SEEDS)
def test_even_an_unstable_noise_model_stays_near_its_measurements(seed):
    rng = np.random.default_rng(seed)
    noise = random_noise_model(rng, 2, 5)
    noise = replace(noise, weights=5 * noise.weights)
    errors = np.where(pattern(rng, 1000)[:, None], np.nan, rng.normal(size=(1000, 2)))
    assert np.abs(noise.forecast(errors, rng.normal(size=(1000, 3)), 1).errors).max() < 1e5


@pytest.mark.parametrize(("shift", "rows"), [(30, 50), (1000, 5), (-8, 20)])
def test_a_shift_of_the_plant_is_taken_in_within_a_few_measurements(shift, rows):
    noise = model_with(np.zeros((2, 1, 1)), 0.05, 1)
    errors = np.random.default_rng(0).normal(size=(40 * rows, 1))
    errors[20 * rows :] += shift
    measured = np.where(np.arange(len(errors))[:, None] % rows, np.nan, errors)
    misses = errors - noise.forecast(measured, np.zeros((len(errors), 2)), 1).errors
    assert np.sqrt(np.mean(misses[26 * rows :] ** 2)) < 1.4
