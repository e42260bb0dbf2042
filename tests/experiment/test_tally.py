"""Scores that are added up part by part, against those of all rows at once."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kaurysohn.experiment.tally import Tally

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
    tallies = (
        Tally.of(data.take(part), np.arange(len(part)), answers[part], data.y[0])
        for part in np.array_split(data.origin, parts)
    )
    expected = metrics.score_targets(data, data.origin, answers)
    for found, scores in zip(reduce(Tally.joined, tallies).scores(data), expected, strict=True):
        assert found.keys() == scores.keys()
        for name, value in scores.items():
            ties = 0.004 if name == "auc" else 1e-9
            assert found[name] == (None if value is None else pytest.approx(value, 1e-5, ties))
