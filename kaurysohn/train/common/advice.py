"""Notices around a fit: settings that may not do what was meant, and results to doubt."""

import math

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dates import is_clock
from kaurysohn.columns.levels import are_yes_or_no
from kaurysohn.errors import listing, quote, shell_word
from kaurysohn.model.held_out import HeldOut
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log
from kaurysohn.train.common import constants
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.drift import announce_drift

# A sensor's reading and a correction or two. That the reading tells the target is their purpose.
_CALIBRATION_COLUMNS = 3


def advise(design: Design, data: Dataset, in_python: bool = False, is_long: bool = False) -> None:
    """Before a fit. The advice names flags, or with `in_python` the estimators' arguments."""
    announce_settings(design, data, in_python, is_long)
    suggest_loss(design, data, in_python)
    if not design.has_state:
        announce_drift(data, in_python)


def announce_settings(
    design: Design, data: Dataset, in_python: bool = False, is_long: bool = False
) -> None:
    """`data` may be a sample of a table that `is_long`."""
    if idle := design.idle_solver_keys:
        log.warning(f"solver: {listing(idle)} changes nothing in this kind of model.")
    is_long |= len(data) >= constants.LONG_TABLE_ROWS
    if getattr(design.solver, "replicas", None) and not (is_long and design.is_forest):
        log.warning("solver: 'replicas' changes nothing here. It is for a tree on a long table.")
    if data.sigma is not None and not design.takes_sigma:
        log.warning(
            f"sigma changes nothing in a model of the kind '{design.kind}'. Only kriging, a "
            "formula and a response surface use it."
        )
    for target in data.schema.targets if design.increasing or design.decreasing else ():
        if target.positive is not None or len(target.classes or ()) != 2:
            continue
        first, second = target.classes or ()
        if (first, second) != (0, 1) and not are_yes_or_no(map(str, (first, second))):
            other = f"pos_label={first!r}" if in_python else f"--positive {shell_word(first)}"
            log.warning(
                f"The constraints are on the probability of {quote(second)}. If you meant that of "
                f"{quote(first)}, give {other}."
            )


def suggest_loss(design: Design, data: Dataset, in_python: bool = False) -> None:
    if design.loss != "squared" or data.schema.classifies or not design.takes_any_loss:
        return
    for target, y in zip(data.schema.targets, data.y.T, strict=True):
        advice = _advice(y[~np.isnan(y)])
        if advice and not (advice[1] == "huber" and data.exposure is not None):
            looks, name, gain = advice
            how = f'loss="{name}"' if in_python else f"--loss {name}"
            which = f"Target {quote(target.name)}" if data.schema.targets[1:] else "The target"
            log.warning(f"{which} {looks}. {how} {gain}.")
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


def announce_doubts(held_out: HeldOut, data: Dataset, may_be_exact: bool) -> None:
    """After a fit: that it is hardly any use, or that it may be too good to be true."""
    gains = []
    for name, errors in held_out.targets or [("", held_out.errors)]:
        gains.append(1 - errors.model / errors.constant if errors.constant else 0.0)
        if gains[-1] < constants.LEAST_GAIN + 0.5 / len(data) ** 0.5:
            log.warning(
                f"The model is hardly better than a constant{f' for {quote(name)}' * bool(name)}: "
                f"its held-out {held_out.metric} is {errors.model:.4g}, and a constant's is "
                f"{errors.constant:.4g}. The inputs say little about the target, or there are too "
                "few rows to show it."
            )
    inputs, targets = data.schema.inputs, {target.name for target in data.schema.targets}
    columns = len({item.column for item in inputs})
    if may_be_exact or max(gains) < 0.5 or columns < 2:
        return
    left = _left_by_neighbours(data, [j for j, i in enumerate(inputs) if i.column not in targets])
    names = [
        inputs[j].name for j in sorted(left, key=left.__getitem__) if left[j] < constants.GIVEAWAY
    ]
    if names and columns <= _CALIBRATION_COLUMNS:
        log.info(f"One input alone accounts for nearly all of the target: {listing(names, 3)}.")
    elif names:
        log.warning(
            f"One input alone nearly gives the target away: {listing(names, 3)}. If that is worked "
            "out from the target, or is not known when you predict, ignore the column."
        )


def announce_grid(data: Dataset) -> None:
    """On a full grid, every held-out row lies on lines that training has seen."""
    numbers = [j for j, item in enumerate(data.schema.inputs) if not (item.levels or item.part)]
    counts = [len(pd.unique(data.x[:, index])) for index in numbers]
    cells = math.prod(counts)
    if sum(count > 2 for count in counts) < 2 or cells > len(data) / constants.FULL_GRID:
        return
    if len(np.unique(data.x[:, numbers], axis=0)) >= constants.FULL_GRID * cells:
        log.warning(
            f"The rows form a grid of {' × '.join(str(n) for n in counts if n > 1)} values, so the "
            "held-out error is that on its lines. Between them it can be several times as large. "
            "If inputs will lie there, measure a few such rows, and score the model on them."
        )


def announce_better_kind(kind: str, error: float, its_error: float, rows: int) -> None:
    """If that kind's held-out error is lower by a share that matters, and that chance is not."""
    if its_error < error * (1 - constants.CLEAR_LEAD - 1 / rows**0.5):
        log.warning(
            f"The kind '{kind}' is clearly better on the held-out rows: its error is about "
            f"{its_error:.3g}, against {error:.3g}. Fit again with that kind."
        )


def drifting_date(data: Dataset) -> str | None:
    """A column of dates in which neighbours have like targets, so random folds would flatter."""
    inputs = enumerate(data.schema.inputs)
    dates = [j for j, item in inputs if item.part == "time" and not is_clock(data.x[:, j])]
    left = _left_by_neighbours(data, dates)
    bar = min(constants.DRIFT, 1 - 3 / len(data) ** 0.5)
    return next((data.schema.inputs[j].column for j in dates if left[j] < bar), None)


def _left_by_neighbours(data: Dataset, inputs: list[int]) -> dict[int, float]:
    """For each input, the least share of a target's variance that the input leaves unexplained.

    As in Chatterjee's correlation, rows are sorted by the input, and neighbours are compared.
    """
    rows = np.random.default_rng(0).permutation(len(data))[: constants.REFERENCE_ROWS]
    y = data.y[rows] if data.schema.classifies else pd.DataFrame(data.y[rows]).rank().to_numpy()

    def difference(order: Floats) -> Floats:
        steps = np.diff(order, axis=0)
        return np.asarray((steps != 0 if data.schema.classifies else steps**2).mean(axis=0))

    by_chance, left = difference(y), {}
    for index in inputs:
        by_input = difference(y[np.argsort(data.x[rows, index], kind="stable")])
        left[index] = float((by_input / by_chance.clip(1e-300))[by_chance > 0].min(initial=1))
    return left
