"""Sobol indices: the shares of a prediction's variance that inputs cause, alone and together.

Each input is drawn as it was spread in training, and independently of the others. SciPy's
estimators are those of Saltelli and others (2010). Their sampling error is told from several
scrambled Sobol sequences, since a bootstrap would overstate the error of such a sequence.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from kaurysohn.errors import quote
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats

_REPLICATES = 8
_LEVEL = 0.95
_PAIRED_INPUTS = 6
# Two inputs share a quarter of their variance at this correlation.
_STRONG_CORRELATION = 0.5
# Independent inputs of few rows are correlated by chance, by up to about so many standard errors.
_CHANCE = 3.0


class Sensitivity(NamedTuple):
    """Frames by output and input, and by output and pair. `doubts` are sentences on their worth."""

    inputs: pd.DataFrame
    pairs: pd.DataFrame
    doubts: list[str]


class _Samples:
    """Two independent samples, and the outputs of mixes of them, as [replicates, outputs, rows]."""

    def __init__(self, model: Model, rows: int) -> None:
        self._model, rng, inputs = model, np.random.default_rng(0), len(model.spreads)
        # This sequence has at most 21,201 dimensions, and so the second sample may be random.
        width = min(2 * inputs, scipy.stats.qmc.Sobol.MAXDIM)
        draws = [scipy.stats.qmc.Sobol(width, seed=rng).random(rows) for _ in range(_REPLICATES)]
        ranks = np.hstack([np.vstack(draws), rng.random((_REPLICATES * rows, 2 * inputs - width))])
        columns = zip(model.spreads * 2, ranks.T, strict=True)
        first, self._second = np.hsplit(np.transpose([s.at_ranks(r) for s, r in columns]), 2)
        self._rescore = model.rescorer(first)

    def outputs(self, swapped: Sequence[int]) -> Floats:
        """With the `swapped` inputs from the second sample, and the others from the first."""
        scores = self._rescore({index: self._second[:, index] for index in swapped})
        answers = self._model.answers_from(scores)[:, self._model.schema.scored_answers]
        return answers.reshape(_REPLICATES, -1, answers.shape[1]).transpose(0, 2, 1)


def sensitivity(model: Model, rows: int = 1024) -> Sensitivity:
    """`rows` is a power of two, and is the length of each sequence."""
    schema, samples, doubts = model.schema, _Samples(model, rows), _dependence(model)
    inputs = range(len(schema.inputs))
    first, second = samples.outputs([]), samples.outputs(inputs)
    if undefined := np.isnan(first).mean():
        doubts.append(
            f"The model has no value at {undefined:.1%} of the combinations of its inputs. Those "
            "count as its mean, so the indices are rough."
        )
    known = np.ma.masked_invalid(np.concatenate([first, second], axis=2))
    mean = known.mean(axis=2, keepdims=True).filled(0)
    # An output that varies only by rounding has no indices.
    deviation = known.std(axis=2, keepdims=True).filled(0)
    deviation = np.where(deviation > 1e-12 * np.abs(mean), deviation, np.inf)

    def standard(outputs: Floats) -> Floats:
        return np.nan_to_num((outputs - mean) / deviation)

    first, second = standard(first), standard(second)
    mixed = np.array([standard(samples.outputs([j])) if model.reads(j) else first for j in inputs])
    alone, total = _indices(first, second, mixed)
    columns = _estimates("first", alone) | _estimates("total", total)
    index = pd.MultiIndex.from_product([schema.score_names, schema.input_names])
    by_input = pd.DataFrame(columns, index.set_names(["output", "input"]))

    leading = np.argsort(-(total - alone).mean(axis=0).max(axis=0), kind="stable")
    pairs = list(combinations(sorted(leading[:_PAIRED_INPUTS].tolist()), 2))
    shares: Floats = np.zeros((_REPLICATES, len(schema.score_names), len(pairs)))
    for place, (a, b) in enumerate(pairs):
        joint = standard(samples.outputs([a, b])) - mixed[a] - mixed[b] + first
        shares[..., place] = np.mean(second * joint, axis=2)
    names = schema.input_names
    labels = [(output, names[a], names[b]) for output in schema.score_names for a, b in pairs]
    index = pd.MultiIndex.from_tuples(labels, names=["output", "input", "partner"])
    by_pair = pd.DataFrame(_estimates("second", shares), index)
    return Sensitivity(by_input, by_pair.sort_values("second", ascending=False), doubts)


def _indices(first: Floats, second: Floats, mixed: Floats) -> tuple[Floats, Floats]:
    """First-order and total, as [replicates, outputs, inputs]."""
    rows, inputs = first.shape[2], len(mixed)
    # Each replicate counts as further outputs.
    outputs = {
        "f_A": first.reshape(-1, rows),
        "f_B": second.reshape(-1, rows),
        "f_AB": mixed.reshape(inputs, -1, rows),
    }
    with np.errstate(invalid="ignore", divide="ignore"):
        found = scipy.stats.sobol_indices(func=outputs, n=rows)
    shape = (*first.shape[:2], inputs)
    return np.reshape(found.first_order, shape), np.reshape(found.total_order, shape)


def _estimates(name: str, replicates: Floats) -> dict[str, Floats]:
    """The mean and its interval, held within 0 and 1 as every index is."""
    mean = replicates.mean(axis=0).ravel()
    error = replicates.std(axis=0, ddof=1).ravel() / _REPLICATES**0.5
    reach = scipy.special.stdtrit(_REPLICATES - 1, (1 + _LEVEL) / 2) * error
    found = {name: mean, f"{name}_lower": mean - reach, f"{name}_upper": mean + reach}
    return {key: values.clip(0, 1) for key, values in found.items()}


def _dependence(model: Model) -> list[str]:
    region, names = model.region, model.schema.input_names
    meaning = (
        "Sobol indices assume independent inputs. These also describe combinations that never "
        "occurred, and mean little."
    )
    if region and region.sums:
        return [f"In training, {region.sums[0].text(names)}. {meaning}"]
    numbers = sum(not (item.levels or item.part) for item in model.schema.inputs)
    if not (region and region.centres):
        unknown = "This model does not record whether its inputs were independent in training"
        return [f"{unknown}, which Sobol indices assume."] * (numbers > 1)
    correlations = np.triu(region.correlations, 1)
    a, b = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    by_chance = np.tanh(_CHANCE / max(model.rows - 3, 1) ** 0.5)
    if abs(correlations[a, b]) <= max(_STRONG_CORRELATION, by_chance):
        return []
    pair = f"{quote(names[region.covered[a]])} and {quote(names[region.covered[b]])}"
    return [f"In training, {pair} were correlated, at {correlations[a, b]:.2f}. {meaning}"]
