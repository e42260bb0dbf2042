"""The slopes of a model's predictions along its inputs.

A formula and kriging have exact ones. The exact slope of a piecewise-linear curve jumps at each
node, and that of a rule is zero wherever it exists. So such parts get the slope of a straight line
through their values around a row, which is several times nearer to the slope of what they learned.
"""

import numpy as np

from kaurysohn.model.model import Model
from kaurysohn.model.parts.part import Curves
from kaurysohn.support.arrays import Floats, Mask

# The line reaches to either side by this share of an input's typical values. Rules are coarser.
_CURVE_WINDOW, _RULE_WINDOW = 0.035, 0.1
_OFFSETS = np.linspace(-1, 1, 7)[:, None]
_SCORE_STEP = 1e-5


def gradient(model: Model, x: Floats) -> Floats:
    """[rows, outputs, inputs], for `Schema.score_names`. It is NaN by an input that is blank."""
    scores = model.scores(x)
    if model.curves:
        slopes = np.sum([_smoothed_slopes(model, part, x) for part in model.curves], axis=0)
    else:
        slopes = model.slopes(x)
    if model.link != "identity":
        slopes = np.stack([_through_link(model, scores, each) for each in slopes.T], axis=2)
    is_unknown = np.isnan(scores)[:, :, None] | (np.isnan(x) & _is_read(model))[:, None]
    return np.where(is_unknown, np.nan, slopes)


def _is_read(model: Model) -> Mask:
    """For each input, whether it is a number that the model reads."""
    counts = enumerate(model.schema.level_counts)
    return np.array([not levels and model.reads(index) for index, levels in counts])


def _smoothed_slopes(model: Model, part: Curves, x: Floats) -> Floats:
    """They are 0 outside the training range, where the model is level."""
    slopes, rescore = np.zeros((len(x), len(model.intercept), x.shape[1])), part.rescorer(x)
    window = _RULE_WINDOW if part.addend_count and part.conditions(0) else _CURVE_WINDOW
    for index in np.flatnonzero(_is_read(model)).tolist():
        typical, values = model.typical_values(index), x[:, index]
        low, high = typical[[0, -1]]
        if low == high or not part.reads(index):
            continue
        ranks = np.linspace(0, 1, len(typical))
        around = np.interp(values, typical, ranks) + np.array([[-window], [window]])
        sides = np.abs(np.interp(around, ranks, typical, np.inf, np.inf) - values)
        # The shorter side, since a skewed input's curve bends fastest there.
        reach = sides.min(axis=0)
        points = (values + reach * _OFFSETS).clip(low, high)
        scores = np.array([rescore({index: line}) for line in points])
        offsets = (points - points.mean(axis=0)) / (high - low)
        is_inside = (values >= low) & (values <= high)
        squares = np.where(is_inside, (offsets**2).sum(axis=0), np.inf) * (high - low)
        slopes[:, :, index] = (
            np.einsum("pr,prs->rs", offsets, scores - scores[0]) / squares[:, None]
        )
    return slopes


def _through_link(model: Model, scores: Floats, slopes: Floats) -> Floats:
    """A central difference of the link alone, which is smooth. `slopes` is [scores, rows]."""
    sizes = np.abs(slopes).max(axis=0)[:, None]
    step = _SCORE_STEP * slopes.T / np.where(sizes > 0, sizes, 1)
    change = model.answers_from(scores + step) - model.answers_from(scores - step)
    return np.asarray(change[:, model.schema.scored_answers] * sizes / (2 * _SCORE_STEP))
