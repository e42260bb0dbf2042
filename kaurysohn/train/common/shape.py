"""Held-out errors that wait to be turned into a distribution.

That takes a fair share of a fit's time, and most fits are never asked for quantiles. So a fit only
keeps these rows, and the work is done when the model first gives quantiles or is stored.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.uncertainty.residuals import Widths
from kaurysohn.model.uncertainty.shape import Partner, Shape, features_of
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.error_forest import error_forest


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """`data` was drawn by weight, and `rows` tells its copies by their equal numbers.

    Rows with equal `units` would give each other away. `find_partner` gives a partner, if one
    helps, and the centres that the rows got while they were held out.
    """

    data: Dataset
    predictions: Floats
    rows: Ints
    units: Ints
    widths: tuple[Widths, ...]
    find_partner: Callable[["HeldOutRows"], tuple[Partner | None, Floats]] | None = None

    @one_blas_thread()
    def __call__(self) -> Shape:
        data, rng = self.data, np.random.default_rng(0)
        partner, centres = None, self.predictions
        if self.find_partner:
            partner, centres = self.find_partner(self)
        exposure = np.ones(len(data)) if data.exposure is None else data.exposure
        units = np.unique(self.units, return_inverse=True)[1]
        forests = []
        for target, widths in enumerate(self.widths):
            y, predictions = data.y[:, target], self.predictions[:, target]
            width = widths.mean_at(predictions, data.x) / np.sqrt(exposure)
            errors = (y - centres[:, target]) / np.maximum(width, 1e-200)
            is_zero = (y == 0) & widths.has_zeros & y.any()
            features = features_of(predictions, exposure, data.x)
            forests.append(error_forest(features, errors, is_zero, units, rng))
        return Shape(tuple(forests), partner)
