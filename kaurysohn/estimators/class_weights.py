"""The argument `class_weight`, as weights of rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Target
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


def with_class_weights(data: Dataset, given: Any) -> Dataset:
    """As in scikit-learn: "balanced", a dict by class, or a list of those, one for each target."""
    if given is None:
        return data
    before = weights = np.ones(len(data)) if data.weights is None else data.weights
    targets = data.schema.targets
    codes = list(data.y.T.astype(np.int64) if data.schema.classifies else ())
    pairs = zip(codes, targets, strict=False)
    totals = [np.bincount(own, before, target.answer_count).astype(float) for own, target in pairs]
    for factors, own in zip(class_factors(given, targets, totals), codes, strict=True):
        weights = weights * factors[own]
    if before.any() and not weights.any():
        raise InputError("class_weight gives every row a weight of zero. Give a class more.")
    return replace(data, weights=weights)


def class_factors(given: Any, targets: Sequence[Target], totals: Sequence[Floats]) -> list[Floats]:
    """For each target, each class's factor. `totals` has the weight that each class has so far."""
    if given is None:
        return []
    if targets[0].classes is None:
        raise InputError("class_weight is for the classifier. Give sample_weight to fit instead.")
    each = given if isinstance(given, list) else [given] * len(targets)
    if len(each) != len(targets):
        raise InputError(f"class_weight needs one dict for each of the {len(targets)} target(s).")
    return list(map(_factors, each, targets, totals))


def _factors(given: Any, target: Target, totals: Floats) -> Floats:
    if isinstance(given, str) and given == "balanced":
        return np.asarray(totals.sum() / np.count_nonzero(totals) / np.where(totals, totals, 1))
    if not isinstance(given, Mapping):
        raise InputError(
            f"class_weight is 'balanced' or a dict such as {{'yes': 5}}, not {quote(given)}."
        )
    classes = target.classes or ()
    for label, weight in given.items():
        # A fold may lack a class, so a stranger is a mistake only where some class has no weight.
        if label not in classes and not all(known in given for known in classes):
            raise InputError(
                f"class_weight: y has no class {label!r}. It has {listing(map(repr, classes), 10)}."
            )
        if not (isinstance(weight, Real) and 0 <= float(weight) <= limits.MAGNITUDE):
            raise InputError(f"class_weight: {label!r} has {weight!r}. Give a number from 0 up.")
    return np.array([given.get(label, 1) for label in classes], dtype=float)
