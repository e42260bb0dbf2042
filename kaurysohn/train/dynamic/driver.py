"""From a dataset to a dynamic model: standardise, identify, and return to the table's units."""

import numpy as np
from scipy import linalg

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import runs_of, usual_warm_up
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.held_out import HeldOut
from kaurysohn.model.intervals import Residuals
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.notices import log
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.checks import usable_runs, without_idle_inputs
from kaurysohn.train.dynamic.free_run import Record, rows_of
from kaurysohn.train.dynamic.identify import identify
from kaurysohn.train.dynamic.search import FixedSize


def fit_dynamic(
    data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control
) -> Fit[DynamicModel]:
    runs = usable_runs(data)
    if left_out := len(data) - int(np.diff(runs).sum()):
        log.warning(
            f"{left_out:,} rows are left out: they stand in runs that are too short, or have no "
            "target."
        )
    data = without_idle_inputs(data.take(rows_of(runs)))
    series, x, y = runs_of(data.origin), data.x, data.y
    x_mean = x.mean(axis=0)
    x_unit = x.std(axis=0)
    y_mean = np.nanmean(y, axis=0)
    y_unit = np.nanstd(y, axis=0)
    rounding = 1e-12 * np.abs(y_mean)
    y_unit = np.where(y_unit > rounding, y_unit, np.maximum(rounding, 1e-30))
    record = Record(*map(np.ascontiguousarray, ((x - x_mean) / x_unit, (y - y_mean) / y_unit)))
    size = FixedSize(design.states, design.addends, design.outer_nodes)
    rng = np.random.default_rng(seed)
    # The search has its own threads, and a threaded BLAS would round differently.
    with one_blas_thread():
        found = identify(record, series, size, design.effort, rng, control)

    members, settling = [], 1
    for estimate in found.estimates:
        system, order = estimate.system, estimate.system.states
        sums = system.sums(estimate.states(found.record), found.record.inputs)
        integrators = 0 if estimate.frozen is None else system.outputs
        settling = max(settling, _settling_steps(system, integrators, int(np.diff(series).max())))
        given = linalg.block_diag(np.eye(order), np.diag(1 / x_unit), 1.0)
        given[order:-1, -1] = -x_mean / x_unit
        units, means = np.append(np.ones(order), y_unit), np.append(np.zeros(order), y_mean)
        taken = np.column_stack([np.diag(units), means])
        seen = np.column_stack([sums.min(axis=0), sums.max(axis=0)])
        members.append(Member(system.recoded(given, taken), seen, integrators))
    known = [np.resize(column[~np.isnan(column)], len(column)) for column in found.errors.T]
    errors = np.column_stack(known)
    compared = found.errors, found.constant_errors, found.linear_errors
    model = DynamicModel(
        data.schema,
        tuple(members),
        found.delay,
        usual_warm_up(int(np.median(np.diff(series)))),
        settling + found.delay,
        np.column_stack([x.min(axis=0), x_mean, x.max(axis=0)]),
        np.sqrt((errors**2).mean(axis=0)).clip(1e-6) * y_unit,
        len(data),
        Residuals.of(errors * y_unit),
        HeldOut._make(("rmse", *(_rmse(residuals * y_unit) for residuals in compared), ())),
    )
    loss_name = "held-out free-run RMSE / standard deviation"
    return Fit(model, list(range(len(found.losses))), found.losses, loss_name)


def _rmse(errors: Floats) -> float:
    """The mean over the outputs, each on the rows where it was measured."""
    counts = (~np.isnan(errors)).sum(axis=0).clip(1)
    return float(np.sqrt(np.nansum(errors**2, axis=0) / counts).mean())


def _settling_steps(system: System, integrators: int, longest: int) -> int:
    """Enough for the slowest mode to die away, but no longer than the record could vouch for."""
    order = system.states - integrators
    slopes = system.slopes(np.zeros(system.states), np.zeros(system.inputs))[:order, :order]
    slowest = float(np.clip(np.abs(np.linalg.eigvals(slopes)).max(), 0.9, 1 - 1e-9))
    return int(min(40 / -np.log(slowest), max(longest, 400), constants.MOST_SETTLING))
