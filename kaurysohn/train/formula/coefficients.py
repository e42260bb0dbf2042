"""The coefficients of a linear model, with their errors.

The model's own slopes are shrunk by a penalty, and an interval around those would not hold. So
these are fitted without one: by least squares, or by Fisher scoring under a link.
"""

import numpy as np
import scipy

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.model import Model
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.rows import measurements
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.surface import intercept_name


@one_blas_thread()
def coefficients_of(model: Model, data: Dataset, has_intercept: bool) -> tuple[FittedConstant, ...]:
    """There are none where such a fit would not describe the model, or would take too long."""
    schema, data = data.schema, data.as_rates()
    width = len(schema.inputs) + sum(schema.level_counts)
    is_large = width > limits.COEFFICIENTS or width * len(data) > limits.COEFFICIENT_CELLS
    has_cycles = any(item.part not in (None, "time") for item in schema.inputs)
    has_more_classes = any(target.answer_count > 2 for target in schema.targets)
    is_other_fit = model.loss.is_robust or model.directions or model.link == "clip"
    if is_large or has_cycles or has_more_classes or is_other_fit or np.isinf(data.x).any():
        return ()
    rows = measurements(data)
    data = data.take(rows.index)
    columns = _columns(data, has_intercept)
    if not 0 < len(columns) < len(data):
        return ()
    found = []
    for place, target in enumerate(schema.targets):
        prefix = f"{target.name}: " if schema.targets[1:] else ""
        covariance = _fitted(model, data, place, rows.weights, columns)
        if covariance is None:
            return ()
        gradients = np.diag(covariance.scales)
        for (name, value), gradient in zip(covariance.values.items(), gradients, strict=True):
            found.append(covariance.coefficient(prefix + name, value, gradient))
    return tuple(found)


def _columns(data: Dataset, has_intercept: bool) -> dict[str, Floats]:
    """A level is measured from the first, and a blank from the mean."""
    columns, needs_every_level = {}, not has_intercept
    for item, x in zip(data.schema.inputs, data.x.T, strict=True):
        is_blank = np.isnan(x)
        if len(known := np.unique(x[~is_blank])) < 2 - is_blank.any():
            continue
        if item.levels:
            for number in known[not needs_every_level :]:
                columns[f"{item.name}[{item.levels[int(number)]}]"] = 1.0 * (x == number)
            needs_every_level = False
        elif len(known) > 1:
            columns[item.name] = np.where(is_blank, x[~is_blank].mean(), x)
        if is_blank.any():
            columns[f"{item.name} is blank"] = 1.0 * is_blank
    return {intercept_name([*columns]): np.ones(len(data))} | columns if has_intercept else columns


@np.errstate(all="ignore")
def _fitted(
    model: Model, data: Dataset, target: int, weights: Floats, columns: dict[str, Floats]
) -> Covariance | None:
    """There is none if a coefficient runs off, as where an input parts two classes perfectly."""
    matrix, y = np.column_stack([*columns.values()]), data.y[:, target]
    sizes = np.abs(matrix).max(axis=0)
    matrix, scores = matrix / sizes, model.scores(data.x)[:, target]
    for _ in range(constants.REWEIGHTINGS):
        means, slopes, deviations = _link(model, scores)
        roots = np.sqrt(weights) * slopes / deviations
        errors = np.sqrt(weights) * (y - means) / deviations
        if not np.isfinite(errors).all():
            return None
        fitted = np.linalg.lstsq(matrix * roots[:, None], scores * roots + errors)[0]
        before, scores = scores, matrix @ fitted
        if np.abs(scores - before).max() <= 1e-7 * (
            np.abs(scores).max() if model.link == "identity" else 1
        ):
            values = dict(zip(columns, (fitted / sizes).tolist(), strict=True))
            return Covariance.of_jacobian(
                values, matrix * sizes * roots[:, None], errors, data.groups
            )
    return None


def _link(model: Model, scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, their slopes by the scores, and how the errors' sizes vary."""
    if model.link == "identity":
        return scores, np.ones(len(scores)), np.ones(len(scores))
    if model.link == "log":
        means = np.exp(scores)
        return means, means, means if model.loss.name == "gamma" else np.sqrt(means)
    means = scipy.special.expit(scores)
    return means, means * (1 - means), np.sqrt(means * (1 - means))
