"""Whether a loss suits the targets, and whether another would suit them better."""

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.errors import InputError, quote
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log
from kaurysohn.train.common import constants
from kaurysohn.train.common.design import Design


def check_targets(loss: Loss, data: Dataset, is_first: bool = True) -> None:
    if loss != SQUARED and data.schema.classifies:
        raise InputError(
            f"loss: {quote(loss.name)} is for quantities, and classes are always fitted by log "
            "loss. Leave it out or, if the target is a quantity, fit it as a regression."
        )
    for target, y in zip(data.schema.targets if loss.is_log else (), data.y.T, strict=False):
        name = quote(target.name)
        if count := np.count_nonzero(y < 0):
            raise InputError(
                f"loss: {quote(loss.name)} takes no negative target, and {name} is below zero in "
                f"{count:,} row(s), down to {np.nanmin(y):g}. Correct those, or use 'huber'."
            )
        if is_first and not y.any():
            raise InputError(f"loss: {name} is zero in every training row. Use 'squared'.")
        if loss.name == "gamma" and (count := np.count_nonzero(y == 0)):
            raise InputError(
                f"loss: 'gamma' needs a target above zero, and {name} is zero in {count:,} "
                "row(s). Use 'poisson', which takes zeros."
            )


def suggest_loss(design: Design, data: Dataset, how: str) -> None:
    """`how` is the user's way to name a loss, with {} in place of the name."""
    if design.loss != "squared" or data.schema.classifies or not design.takes_any_loss:
        return
    for target, y in zip(data.schema.targets, data.y.T, strict=True):
        if advice := _advice(y[~np.isnan(y)]):
            looks, name, gain = advice
            log.warning(f"Target {quote(target.name)} {looks}. {how.format(name)} {gain}.")
            return


def _advice(y: Floats) -> tuple[str, str, str] | None:
    if len(y) < constants.ADVICE_ROWS or len(np.unique(y[:10_000])) < 3:
        return None
    unit = (y - y.mean()) / np.ptp(y)
    skew = np.mean(unit**2 * unit) / unit.std() ** 3
    low, high = np.quantile(y, [0.25, 0.75])
    if y.min() >= 0:
        if skew > constants.SKEWED / 2 and y.min() <= 1 and (y == y.round()).all():
            return "looks like counts", "poisson", "suits them, and never predicts below zero"
        if skew > constants.SKEWED:
            gain = "suits such amounts, and never predicts below zero"
            return "is skewed, and never negative", "gamma" if y.min() > 0 else "poisson", gain
    reach = constants.OUTLIER_RANGES * (high - low)
    far = (y < low - reach) | (y > high + reach)
    if low < high and far.mean() > 0.005:
        return "has far outliers", "huber", "keeps them from pulling the model"
    return None
