"""Whether a loss suits the targets."""

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.errors import InputError, quote


def check_targets(loss: Loss, data: Dataset, is_first: bool = True, is_whole: bool = True) -> None:
    """Unless the dataset `is_whole`, it is a part of a long table."""
    least = "" if is_whole else "at least "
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
                f"{least}{count:,} row(s), down to {np.nanmin(y):g}. Correct those, or use 'huber'."
            )
        if is_first and not y.any():
            raise InputError(f"loss: {name} is zero in every training row. Use 'squared'.")
        if loss.name == "gamma" and (count := np.count_nonzero(y == 0)):
            raise InputError(
                f"loss: 'gamma' needs a target above zero, and {name} is zero in {least}{count:,} "
                "row(s). Use 'poisson', which takes zeros."
            )


def check_exposure(loss: Loss, data: Dataset) -> None:
    if data.exposure is None:
        return
    if data.schema.classifies:
        raise InputError(
            "exposure: it is for counts and amounts, and the target is read as classes. If it is "
            "a count, give --task regression."
        )
    if loss.is_robust:
        raise InputError(
            f"exposure: only a mean grows in proportion to it, and the loss {quote(loss.name)} "
            "predicts none. Use 'poisson', 'gamma' or 'squared'."
        )
    if data.schema.uses_past_targets:
        raise InputError("exposure: it does not go with lags of the target. Drop one of the two.")
