import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, kau, predicted, refused, results_of, write
from sklearn import linear_model, metrics

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load

LOSSES = ("absolute", "huber", "poisson", "gamma", "quantile")


def amounts(rows=1500, seed=0):
    """Exponential noise: the median is 0.69 of the mean, and the 0.9 quantile 2.3 times it."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((rows, 3)), columns=[*"abc"])
    mean = 100 * np.exp(2 * x.a - x.b).to_numpy()
    return x, rng.exponential(mean), mean


def regressor(loss, **keys):
    keys |= {"quantile": 0.9} if loss == "quantile" else {}
    return UrysohnTreeRegressor(loss=loss, random_state=0, **keys)


@pytest.mark.parametrize("kind", ["tree", "compact", "urysohn"])
@pytest.mark.parametrize(
    ("loss", "share"),
    [("absolute", np.log(2)), ("quantile", np.log(10)), ("poisson", 1), ("gamma", 1)],
)
def test_each_loss_predicts_what_it_stands_for(loss, share, kind):
    (x, y, _), (new, _, mean) = amounts(3000), amounts(seed=1)
    ratios = regressor(loss, kind=kind).fit(x, y).predict(new) / (share * mean)
    assert np.median(ratios) == pytest.approx(1, abs=0.08)
    assert np.median(np.abs(ratios - 1)) < 0.15


@pytest.mark.parametrize(
    ("loss", "oracle", "tolerance"),
    [
        ("poisson", linear_model.PoissonRegressor(alpha=0, tol=1e-9), 1e-3),
        ("gamma", linear_model.GammaRegressor(alpha=0, tol=1e-9), 1e-3),
        ("quantile", linear_model.QuantileRegressor(quantile=0.9, alpha=0), 0.04),
    ],
)
def test_linear_models_agree_with_scikit_learn(loss, oracle, tolerance):
    x, y, _ = amounts(800)
    weights = np.arange(len(y)) % 3 + 0.5
    model = regressor(loss, kind="linear", solver={"smoothing": 0}).fit(x, y, weights)
    expected = oracle.fit(x, y, weights).predict(x)
    # A model of the mean adds up to the training total, which a gamma regression does not quite.
    expected *= weights @ y / (weights @ expected) if loss == "gamma" else 1
    assert np.abs(model.predict(x) - expected).max() < tolerance * expected.max()


@pytest.mark.parametrize("loss", ["absolute", "huber"])
@pytest.mark.parametrize("size", [50, 1e12])
def test_outliers_do_not_pull_a_robust_fit(loss, size):
    x, _, mean = amounts()
    truth, rng = np.log(mean), np.random.default_rng(1)
    y = truth + rng.normal(0, 0.05, len(x)) + size * (rng.random(len(x)) < 0.04)
    assert np.abs(regressor(loss).fit(x, y).predict(x) - truth).mean() < 0.03


@pytest.mark.parametrize("loss", LOSSES)
def test_engines_a_file_and_partial_fit_keep_the_loss(loss):
    x, y, _ = amounts(300)
    solver = QUICK | {"epochs": 2, "rules": True}
    model, other = (regressor(loss, solver=solver, engine=e).fit(x, y) for e in ("numba", "numpy"))
    np.testing.assert_allclose(model.predict(x), other.predict(x), rtol=1e-9)
    model.save("m.json")
    again = load("m.json")
    assert (again.loss, again.quantile) == (loss, model.quantile)
    np.testing.assert_array_equal(again.predict(x), model.predict(x))
    new, later, _ = amounts(3000, 1)
    after = again.set_params(random_state=0).partial_fit(new, 2 * later).predict(x).mean()
    assert after > 1.4 * model.predict(x).mean()
    # Two epochs leave the first model off its aim, so a whole fit on the new rows is the oracle.
    assert after == pytest.approx(regressor(loss).fit(new, 2 * later).predict(x).mean(), rel=0.2)
    with pytest.raises(InputError, match="another loss"):
        again.set_params(loss="squared", quantile=None).partial_fit(x, y)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("y", [np.full(30, 7.0), np.arange(1.0, 4), np.geomspace(1e-30, 1e30, 30)])
def test_odd_targets_give_finite_answers(loss, y):
    x = np.arange(len(y))[:, None]
    answers = regressor(loss).fit(x, y).predict(x)
    assert np.isfinite(answers).all()
    assert np.ptp(y) or answers == pytest.approx(7, rel=1e-3)


def test_counts_are_never_predicted_below_zero_and_contributions_multiply():
    x, _, mean = amounts()
    counts = np.random.default_rng(0).poisson((mean / 400) ** 3)
    model = regressor("poisson").fit(x, counts)
    assert model.predict(x * 9 - 4).min() > 0
    assert model.predict(x).mean() == pytest.approx(counts.mean(), rel=0.05)
    np.testing.assert_allclose(np.exp(model.contributions(x).sum(axis=1)), model.predict(x))


@pytest.mark.parametrize(
    ("flags", "change", "message"),
    [
        ("--loss poisson", -50, "takes no negative target"),
        ("--loss gamma", None, "Use 'poisson'"),
        ("--quantile 0.9", 0, "needs the loss 'quantile'"),
        ("--loss quantile --quantile 90", 0, "less than 1"),
        ("--loss huber --set models.default.solver=descent", 0, "only the loss 'squared'"),
        ("--loss huber --kind dynamic", 0, "only the loss 'squared'"),
    ],
)
def test_a_loss_that_does_not_suit_is_refused(flags, change, message):
    x, y, _ = amounts(100)
    table = write(x.assign(y=y * (y > 50) if change is None else y + change))
    for command in (("fit", "-o", "m.json"), ("cv",)):
        assert message in " ".join(
            refused(*command, table, "--target", "y", *flags.split()).split()
        )


def test_classes_take_no_other_loss():
    with pytest.raises(InputError, match="always fitted by log loss"):
        UrysohnTreeClassifier(loss="poisson").fit([[0], [1]], ["a", "b"])


@pytest.mark.parametrize(
    ("loss", "metric", "oracle"),
    [
        ("huber", "mae", metrics.mean_absolute_error),
        ("poisson", "poisson_deviance", metrics.mean_poisson_deviance),
        ("gamma", "gamma_deviance", metrics.mean_gamma_deviance),
        ("quantile", "pinball", lambda *pair: metrics.mean_pinball_loss(*pair, alpha=0.8)),
    ],
)
def test_a_run_is_scored_and_compared_by_its_loss(loss, metric, oracle):
    x, y, _ = amounts(200)
    flags = ("--target", "y", "--kind", "linear", "--loss", loss)
    flags += ("--quantile", 0.8) * (loss == "quantile")
    kau("init", write(x.assign(y=y)), *flags, "-o", "c.yaml")
    results = results_of("run", "c.yaml", "--set", "models.boosting={}")
    rows = pd.read_csv(results["folder"] / "predictions.csv").groupby("model")
    assert results["metric"] == metric
    ours = rows.get_group("default")
    found = results["models"]["default"]["metrics"][metric]["mean"]
    assert found == pytest.approx(oracle(y[ours.row - 1], ours.prediction))
    assert found < results["models"]["baseline"]["metrics"][metric]["mean"]
    assert results["models"]["boosting"]["metrics"][metric]["mean"] < 2 * found
    assert metric in Path(results["folder"] / "report.html").read_text(encoding="utf-8")
    kau("fit", "c.yaml", "-o", "m.json")
    scores = json.loads(kau("score", "m.json", "table.csv", "--json").stdout)["metrics"]
    assert scores[metric] == pytest.approx(oracle(y, predicted("m.json", "table.csv").prediction))


@pytest.mark.parametrize(
    ("make", "loss"),
    [
        (lambda rng: rng.poisson(0.8, 500), "poisson"),
        (lambda rng: rng.lognormal(5, 1, 500), "gamma"),
        (lambda rng: rng.lognormal(5, 1, 500) * (rng.random(500) < 0.6), "poisson"),
        (lambda rng: rng.standard_cauchy(500), "huber"),
        (lambda rng: rng.normal(50, 5, 500).round(), None),
    ],
)
def test_a_notice_suggests_a_loss_that_then_works(make, loss, caplog):
    x, y = amounts(500)[0], make(np.random.default_rng(0))
    with caplog.at_level(logging.WARNING):
        UrysohnTreeRegressor(kind="linear").fit(x, y)
    assert f'loss="{loss}"' in caplog.text if loss else "loss=" not in caplog.text
    fit = ("fit", write(x.assign(y=y)), "--target", "y", "--task", "regression", "--kind", "linear")
    said = " ".join(kau(*fit, "-o", "m.json").stderr.split())
    assert f"--loss {loss}" in said if loss else "--loss" not in said
    assert "--loss" not in kau(*fit, "-o", "m.json", "--loss", loss or "squared").stderr


@pytest.mark.parametrize("given", ["balanced", {"rare": 4}, [{"rare": 4, "usual": 0.5}]])
def test_class_weights_are_scikit_learns(given):
    from sklearn.utils.class_weight import compute_sample_weight

    x, y, _ = amounts(400)
    labels = np.where(y > 400, "rare", "usual")
    weights = compute_sample_weight(given[0] if isinstance(given, list) else given, labels)
    weighed = UrysohnTreeClassifier(kind="linear", class_weight=given, random_state=0).fit(
        x, labels
    )
    plain = UrysohnTreeClassifier(kind="linear", random_state=0).fit(x, labels, weights)
    np.testing.assert_allclose(weighed.predict_proba(x), plain.predict_proba(x), atol=1e-5)
    assert weighed.predict_proba(x)[:, 0].mean() > 1.5 * np.mean(labels == "rare")


@pytest.mark.parametrize(
    ("given", "message"),
    [("even", "or a dict"), ({"c": 2}, "no class 'c'"), ({"a": -1}, "from 0 up"), ([], "one dict")],
)
def test_bad_class_weights_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        UrysohnTreeClassifier(class_weight=given).fit([[0], [1]], ["a", "b"])
