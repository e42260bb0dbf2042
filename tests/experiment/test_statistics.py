import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as oracle

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.experiment import intervals
from kaurysohn.experiment.config import Figure
from kaurysohn.model import metrics

RNG = np.random.default_rng(0)


def score(y, answers, classes=None, weights=None):
    schema = Schema((), (Input("x"),), (Target("y", classes),))
    rows = np.arange(len(y))
    data = Dataset(schema, np.zeros((len(y), 1)), np.array(y, float)[:, None], rows, weights)
    return metrics.score(data, rows, np.array(answers, float).reshape(len(y), -1))


def test_run_to_run_is_the_papers():
    assert intervals.run_to_run([4] * 6 + [3] * 4) == pytest.approx(0.37, abs=0.005)
    assert intervals.run_to_run([4]) is None


def test_the_corrected_interval_is_nadeau_and_bengios():
    values = RNG.normal(size=30)
    plain = stats.t.interval(0.95, 29, scale=stats.sem(values))[1]
    assert intervals.corrected(values, 1 / 9) == pytest.approx(plain * np.sqrt(1 + 30 / 9))


@pytest.mark.parametrize(
    ("metric", "mean", "ci95", "figure", "expected"),
    [
        ("pearson", 0.876, None, "0.88", "consistent"),
        ("pearson", 0.874, 0.001, "0.88", "worse"),
        ("pearson", 0.874, 0.1, "0.88", "unclear"),
        ("pearson", 0.72, 0.254, {"mean": "0.9506", "ci95": 0.0049}, "unclear"),
        ("pearson", 0.95, 0.04, {"mean": "0.9506", "ci95": 0.0049}, "unclear"),
        ("pearson", 0.72, 0.1, {"mean": "0.9506", "ci95": 0.0049}, "worse"),
        ("pearson", 0.894, None, "0.90", "worse"),
        ("pearson", 0.886, None, "0.88", "consistent"),
        ("pearson", 0.891, None, "0.88", "better"),
        ("errors", 4.1, 0.2, {"mean": "3.60", "ci95": 0.37}, "consistent"),
        ("errors", 4.1, None, {"mean": "3.60", "ci95": 0.37}, "worse"),
        ("errors", 0.0, 0.0, {"mean": "3.60", "ci95": 0.37}, "better"),
        ("errors", None, None, {"mean": "3.60", "ci95": 0.37}, "worse"),
    ],
)
def test_verdicts(metric, mean, ci95, figure, expected):
    assert intervals.verdict(metric, mean, ci95, Figure.model_validate(figure)) == expected


def test_regression_metrics():
    y, guess, weights = RNG.random((3, 50))
    rmse = oracle.root_mean_squared_error(y, guess)
    expected = {"rmse": rmse, "nrmse": rmse / np.ptp(y), "r2": oracle.r2_score(y, guess)}
    expected["max_error"] = oracle.max_error(y, guess)
    assert score(y, guess) == pytest.approx(expected | {"pearson": stats.pearsonr(y, guess)[0]})
    weighted = oracle.r2_score(y, guess, sample_weight=weights)
    assert score(y, guess, weights=weights)["r2"] == pytest.approx(weighted)


@pytest.mark.parametrize("count", [2, 4])
def test_classification_metrics(count):
    y, shares = RNG.integers(0, count, 80), RNG.dirichlet(np.ones(count), 80)
    expected = {
        "accuracy": oracle.accuracy_score(y, shares.argmax(axis=1)),
        "errors": oracle.zero_one_loss(y, shares.argmax(axis=1), normalize=False),
        "log_loss": oracle.log_loss(y, shares),
        "auc": oracle.roc_auc_score(y, shares[:, 1] if count == 2 else shares, multi_class="ovr"),
    }
    if count == 2:
        expected["average_precision"] = oracle.average_precision_score(y, shares[:, 1])
        expected["recall"] = oracle.recall_score(y, shares[:, 1] > 0.5)
        expected["precision"] = oracle.precision_score(y, shares[:, 1] > 0.5)
    assert score(y, shares, tuple(range(count))) == pytest.approx(expected)


def test_undefined_is_none():
    assert score([1, 1], [1, 1]) == {
        "rmse": 0,
        "nrmse": None,
        "pearson": None,
        "r2": None,
        "max_error": 0,
    }
    assert score([1, 2], [3, 3])["pearson"] is None
    assert score([1, 1], [[0.2, 0.8]] * 2, (0, 1))["auc"] is None
