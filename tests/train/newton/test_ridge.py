import numpy as np
import pytest
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor
from kaurysohn.train.newton.ridge import _held_out_errors


def spectra(rows, seed):
    """A faint narrow band carries the target, under broad ones that are far stronger."""
    rng, bands = np.random.default_rng(seed), np.linspace(0, 1, 60)
    pure = np.exp(-(((bands - [[0.2], [0.5], [0.8], [0.55]]) / [[0.4], [0.4], [0.4], [0.1]]) ** 2))
    amounts = rng.normal(size=(rows, 4))
    x = amounts * [1, 1, 1, 0.01] @ pure + rng.normal(0, 0.001, (rows, 60))
    return x, amounts[:, 3] + rng.normal(0, 0.1, rows)


def test_the_errors_are_those_of_leaving_each_part_out():
    (x, y), parts = spectra(50, 0), np.arange(50) % 8
    left, sizes, _ = np.linalg.svd(x, full_matrices=False)
    errors = _held_out_errors(left, sizes**2 / (sizes**2 + 0.01), y[:, None], parts)
    oracle = cross_val_predict(Ridge(0.01, fit_intercept=False), x, y, cv=PredefinedSplit(parts))
    np.testing.assert_allclose(errors[:, 0], y - oracle, atol=1e-8)


def test_spectra_are_fitted_as_well_as_by_ridge_regression():
    (x, y), (new, later) = spectra(200, 0), spectra(2000, 1)
    x[:3, 5] = np.nan
    model = UrysohnTreeRegressor(random_state=0).fit(x, y)
    oracle = RidgeCV(np.geomspace(1e-8, 1, 17)).fit(x[3:], y[3:])
    ours, theirs = (root_mean_squared_error(later, m.predict(new)) for m in (model, oracle))
    assert ours < 1.2 * theirs
    assert model.held_out_["model"] == pytest.approx(ours, rel=0.25)
    # One faulty band is a huge difference from its neighbours.
    new[:, 33] += 1
    assert np.abs(model.predict(new)).max() < 2 * np.abs(y).max()


@pytest.mark.parametrize("classes", [2, 3])
def test_classes_of_spectra(classes):
    (x, y), (new, later) = spectra(300, 0), spectra(2000, 1)
    edges = [0] if classes == 2 else [-0.5, 0.5]
    model = UrysohnTreeClassifier(random_state=0).fit(x, np.digitize(y, edges))
    assert model.score(new, np.digitize(later, edges)) > 0.8
