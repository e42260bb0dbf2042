"""Scores, whole and joined from chunks, against scikit-learn's."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics as oracle

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import Loss
from kaurysohn.columns.schema import Input, Schema, Target
from kaurysohn.model import metrics

LOSSES = Loss("poisson"), Loss("absolute"), Loss("quantile", 0.8), Loss("gamma")


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from([0, 2, 4]),
    st.sampled_from([0, 1e9]),
    st.sampled_from([1, 7, 70]),
)
def test_a_tally_of_any_parts_has_the_scores_of_the_whole(seed, classes, offset, parts):
    rng, rows = np.random.default_rng(seed), 60
    if classes:
        y, answers = rng.integers(classes, size=(rows, 2)), rng.dirichlet([1] * classes, (rows, 2))
    else:
        y, answers = offset + rng.poisson(3, (rows, 2)), offset + rng.gamma(3, size=(rows, 2))
        answers[:, 1] = answers[0, 1]
    targets = tuple(Target(name, tuple(range(classes)) or None) for name in "yz")
    schema, answers = Schema((), (Input("x"),), targets), answers.reshape(rows, -1)
    weights, losses = rng.integers(3, size=rows) * 1.0, LOSSES[1:3] if offset else LOSSES
    data = Dataset(schema, y * 0.0, y * 1.0, np.arange(rows), weights, losses=losses)
    chunks = (
        metrics.tally(data.take(part), np.arange(len(part)), answers[part])
        for part in np.array_split(data.origin, parts)
    )
    whole = metrics.target_scores(data, metrics.tally(data, data.origin, answers))
    joined = metrics.target_scores(data, reduce(metrics.joined, chunks))
    for found, scores in zip(joined, whole, strict=True):
        assert found.keys() == scores.keys()
        for name, value in scores.items():
            assert found[name] == (value and pytest.approx(value, 1e-5 if offset else 1e-11))
    actual, first, weighed = y[:, 0], answers[:, : classes or 1], {"sample_weight": weights}
    if classes:
        expected = {
            "log_loss": oracle.log_loss(actual, first, **weighed),
            "auc": oracle.roc_auc_score(
                actual, first[:, 1] if classes == 2 else first, multi_class="ovr", **weighed
            ),
        }
        if classes == 2:
            chances = first[:, 1]
            expected |= {
                "average_precision": oracle.average_precision_score(actual, chances, **weighed),
                "recall": oracle.recall_score(actual, chances > 0.5, **weighed),
                "precision": oracle.precision_score(actual, chances > 0.5, **weighed),
            }
    else:
        expected = {
            "r2": oracle.r2_score(actual, first, **weighed),
            "mae": oracle.mean_absolute_error(actual, first, **weighed),
            "pinball": oracle.mean_pinball_loss(actual, first, alpha=0.8, **weighed),
        }
        assert whole[1]["pearson"] is None
    assert {name: whole[0][name] for name in expected} == pytest.approx(expected, rel=1e-5)


def test_one_chunk_has_the_exact_auc_and_joined_ones_a_bounded_size():
    rng, rows = np.random.default_rng(0), 60_000
    chance = rng.random(rows)
    y = 1.0 * (rng.random((rows, 1)) < chance[:, None])
    data = Dataset(Schema((), (Input("x"),), (Target("y", (0, 1)),)), y, y, np.arange(rows))
    exact = oracle.roc_auc_score(y, chance)
    # Only their order matters, even where no bins could tell these apart.
    squeezed = np.column_stack([1 - chance * 1e-30, chance * 1e-30])
    assert metrics.score(data, data.origin, squeezed)["auc"] == pytest.approx(exact, abs=1e-12)
    answers = np.column_stack([1 - chance, chance])
    chunks = [metrics.tally(data, part, answers[part]) for part in np.split(data.origin, 6)]
    [tally] = reduce(metrics.joined, chunks)
    assert tally.ranks[1].shape[1] <= 2**14 + 1
    assert metrics.target_scores(data, [tally])[0]["auc"] == pytest.approx(exact, abs=1e-5)
