import numpy as np
import pandas as pd
import pytest
from helpers import predicted, write

from kaurysohn import UrysohnTreeRegressor


def table(noise, rows, seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((rows, 3)), columns=[*"abc"])
    x["shop"] = rng.choice([*"pqr"], rows)
    mean = np.exp(3 * x.a + x.b).to_numpy()
    return x, {
        "skewed": rng.gamma(2, mean),
        "counts": rng.poisson(mean / 6).astype(float),
        "by a number": mean + rng.normal(0, 0.2 + 4 * x.c),
        "by a level": mean + rng.normal(0, np.where(x.shop == "q", 5, 1)),
    }[noise]


@pytest.mark.parametrize(
    ("noise", "keys"),
    [
        ("skewed", {}),
        ("skewed", {"loss": "gamma"}),
        ("skewed", {"kind": "urysohn"}),
        ("skewed", {"kind": "compact"}),
        ("counts", {"loss": "poisson"}),
    ],
)
def test_intervals_hold_in_every_tenth_of_the_predictions(noise, keys):
    model = UrysohnTreeRegressor(**keys, random_state=0).fit(*table(noise, 5000, 0))
    x, y = table(noise, 10_000, 1)
    (lower, upper), answers = model.predict_interval(x), model.predict(x)
    held = ((lower <= y) & (y <= upper))[np.argsort(answers)].reshape(10, -1).mean(axis=1)
    assert 0.87 < held.mean() < 0.93
    # A compact model borrows its teacher's widths, which suit it less well.
    assert held.min() > (0.75 if keys.get("kind") == "compact" else 0.8)
    assert ((lower <= answers) & (answers <= upper) & (lower >= np.minimum(answers, 0))).all()


@pytest.mark.parametrize("noise", ["by a number", "by a level"])
def test_widths_follow_an_input_that_sets_only_the_noise(noise):
    model = UrysohnTreeRegressor(random_state=0).fit(*table(noise, 4000, 0))
    x, y = table(noise, 6000, 1)
    model.save("m.json")
    found = predicted("m.json", write(x), "--interval", 0.9)
    np.testing.assert_allclose(found[["lower", "upper"]].T, model.predict_interval(x))
    is_loud = x.c > 0.5 if noise == "by a number" else x.shop == "q"
    quiet, loud = (found.upper - found.lower).groupby(is_loud).mean()
    assert loud > 2 * quiet
    assert (found.lower.le(y) & found.upper.ge(y)).groupby(is_loud).mean().between(0.85, 0.95).all()


def coverages(target, rows, seeds, inputs=lambda x: x, **keys):
    held = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        x = inputs(rng.normal(size=(rows + 4000, 3)))
        y = target(rng, x)
        model = UrysohnTreeRegressor(random_state=seed, **keys).fit(x[:rows], y[:rows])
        lower, upper = model.predict_interval(x[rows:], 0.9)
        held.append(np.mean((lower <= y[rows:]) & (y[rows:] <= upper)))
    return np.array(held)


def test_an_interval_holds_where_the_model_is_a_constant():
    held = coverages(lambda rng, x: rng.normal(size=len(x)), 1000, 8)
    np.testing.assert_allclose(held, 0.9, atol=0.05)


def test_an_interval_holds_where_kriging_has_taught_a_constant():
    """On more rows, teaching that gains nothing would be dropped."""
    held = coverages(lambda rng, x: rng.normal(size=len(x)), 195, 8)
    np.testing.assert_allclose(held, 0.9, atol=0.07)


def test_an_interval_holds_for_a_target_of_pure_noise_beside_a_real_one():
    def targets(rng, x):
        return np.column_stack([np.sin(x[:, 0]), 0 * x[:, 0]]) + rng.normal(0, 0.2, (len(x), 2))

    np.testing.assert_allclose(coverages(targets, 300, 3), 0.9, atol=0.05)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_an_interval_holds_where_many_rows_share_a_prediction(loss):
    def target(rng, x):
        return rng.gamma(4, 1 + x[:, 0])

    held = coverages(target, 4000, 3, lambda x: 1.0 * (x[:, :1] > 0), kind="linear", loss=loss)
    np.testing.assert_allclose(held, 0.9, atol=0.035)


@pytest.mark.parametrize("kind", ["tree", "linear"])
@pytest.mark.parametrize("values", [[0, 0, 1], [1, 2, 3, 4, 5, 6]])
def test_an_interval_holds_for_a_target_of_few_values(values, kind):
    held = coverages(lambda rng, x: 1.1 * rng.choice(values, len(x)), 4000, 3, kind=kind)
    assert held.mean() > 0.88


def test_an_interval_holds_where_only_rounding_is_left():
    assert (
        coverages(lambda _, x: 3.0 * (x[:, 0] > 0) + (x[:, 1] > 1), 500, 3, np.round).min() > 0.88
    )
