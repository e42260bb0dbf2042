"""From a dataset to a dynamic model: standardise, identify, and return to the table's units."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import usual_warm_up
from kaurysohn.model.dynamic.growth import swings
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.noise import NoiseModel
from kaurysohn.model.dynamic.signals import signal_sources
from kaurysohn.model.dynamic.summary import Summary
from kaurysohn.model.held_out import HeldOut
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.dynamic import constants, doubts
from kaurysohn.train.dynamic.calibration import growth_ahead, growth_of_free_runs
from kaurysohn.train.dynamic.checks import given_delays, learnable, sample_time_of
from kaurysohn.train.dynamic.free_run import Estimate, Record, rows_of
from kaurysohn.train.dynamic.identify import Identified, identify
from kaurysohn.train.dynamic.noise import fit_noise
from kaurysohn.train.dynamic.process import Summaries
from kaurysohn.train.dynamic.spikes import spikes_of
from kaurysohn.train.dynamic.steps import at_even_steps
from kaurysohn.train.dynamic.task import FixedSize, Task
from kaurysohn.train.dynamic.validation import root_mean_square


@dataclass(frozen=True)
class _Units:
    """The mean and the standard deviation of each signal and each output."""

    x_mean: Floats
    x_unit: Floats
    y_mean: Floats
    y_unit: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "_Units":
        y_mean, y_unit = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
        rounding = 1e-12 * np.abs(y_mean)
        y_unit = np.where(y_unit > rounding, y_unit, np.maximum(rounding, 1e-30))
        # A level that these rows lack has a signal that stays 0.
        return cls(x.mean(axis=0), np.where(np.ptp(x, axis=0), x.std(axis=0), 1), y_mean, y_unit)

    def record(self, x: Floats, y: Floats) -> Record:
        signals = (x - self.x_mean) / self.x_unit, (y - self.y_mean) / self.y_unit
        return Record(*map(np.ascontiguousarray, signals))

    def member(self, estimate: Estimate, record: Record) -> Member:
        system, order = estimate.system, estimate.system.states
        sums = system.sums(estimate.states(record), record.inputs)
        given = linalg.block_diag(np.eye(order), np.diag(1 / self.x_unit), 1.0)
        given[order:-1, -1] = -self.x_mean / self.x_unit
        units = np.append(np.ones(order), self.y_unit)
        taken = np.column_stack([np.diag(units), np.append(np.zeros(order), self.y_mean)])
        seen = np.column_stack([sums.min(axis=0), sums.max(axis=0)])
        return Member(system.recoded(given, taken), seen, estimate.integrators, estimate.weight)

    def noise_model(self, noise: NoiseModel) -> NoiseModel:
        width = noise.weights.shape[1]
        units = np.r_[self.y_unit, self.y_unit, self.x_unit][:width]
        means = np.r_[0 * self.y_mean, self.y_mean, self.x_mean][:width]
        weights = noise.weights / units[:, None] * self.y_unit
        offset = noise.offset * self.y_unit - means @ weights.sum(axis=0)
        assert noise.spreads is not None
        covariance = noise.covariance * np.outer(self.y_unit, self.y_unit)
        drifts, spreads = noise.drifts * self.y_unit, noise.spreads * self.y_unit
        return NoiseModel(weights, offset, noise.rates, covariance, drifts, spreads)

    def processes(self, found: Summaries, step: float) -> tuple[tuple[Summary, ...], ...]:
        """By signal and output."""
        return tuple(
            tuple(
                Summary.of(*by_signal[signal], float(y_unit / x_unit), step)
                for by_signal, y_unit in zip(found, self.y_unit, strict=True)
            )
            for signal, x_unit in enumerate(self.x_unit)
        )


def fit_dynamic(
    data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control
) -> Fit[DynamicModel]:
    data = learnable(data)
    schema, (x, y, series) = data.schema, at_even_steps(data)
    targets, y = [target.name for target in schema.targets], y.copy()
    with one_blas_thread():
        y[spikes_of(_Units.of(x, y).record(x, y), series, targets)] = np.nan
    units, sources = _Units.of(x, y), signal_sources(schema.inputs)[0]
    record, columns = units.record(x, y), [schema.inputs[index].column for index in sources]
    size = FixedSize(design.states, design.addends, design.outer_nodes)
    zeros, delays = -units.x_mean / units.x_unit, given_delays(design, schema)
    task = Task(
        record, series, zeros, sources, delays, size, design.effort, design.parameters or np.inf
    )
    # The search has its own threads, and a threaded BLAS would round differently.
    with one_blas_thread():
        found = identify(task, np.random.default_rng(seed), control)
        noise = fit_noise(found.winner, found.estimates)
        ahead = growth_ahead(noise, found.winner, units.y_unit)
        growth = growth_of_free_runs(found.winner, units.y_unit)

    def announce_doubts() -> None:
        doubts.announce_poor_inputs(record.inputs, series, columns)
        doubts.announce_feedback(noise, columns)
        doubts.announce_poor_run(found.winner, targets)

    late, longest = found.winner.validation.record, int(np.diff(series).max())
    warm_up, dead_time = usual_warm_up(int(np.median(np.diff(series)))), int(found.delays.max())
    sample_time = sample_time_of(design, schema)
    model = DynamicModel(
        schema=schema,
        members=tuple(units.member(estimate, late) for estimate in found.estimates),
        delays=tuple(found.delays.tolist()),
        warm_up=warm_up + dead_time,
        settling=max(_settling_steps(fit, longest) for fit in found.estimates) + dead_time,
        input_ranges=np.column_stack([x.min(axis=0), units.x_mean, x.max(axis=0)]),
        noise=growth.at(np.array([warm_up]))[0].clip(1e-6 * units.y_unit),
        rows=len(data),
        growth=growth,
        held_out=_held_out(found, units.y_unit, [target.name for target in schema.targets]),
        sample_time=sample_time,
        usual_swings=_usual_swings(x, series, len(data)),
        noise_model=units.noise_model(noise.model),
        growth_ahead=ahead,
        disagreement=constants.DISAGREEMENT,
        processes=units.processes(found.summaries, sample_time or 1.0),
    )
    loss_name = "held-out free-run RMSE / standard deviation"
    return Fit(
        model, list(range(len(found.losses))), found.losses, loss_name, announce=announce_doubts
    )


def _held_out(found: Identified, units: Floats, names: list[str]) -> HeldOut:
    constant = []
    for fold in found.winner.validation.folds:
        fitted = fold.record.goals[rows_of(fold.fitted)]
        mean = np.nansum(fitted, axis=0) / (~np.isnan(fitted)).sum(axis=0).clip(1)
        constant.append(fold.goals - mean)
    compared = map(np.vstack, (found.winner.residuals, constant, found.linear.residuals))
    return HeldOut.of("rmse", names, [root_mean_square(errors) * units for errors in compared])


def _usual_swings(x: Floats, series: Ints, rows: int) -> Floats:
    each = np.vstack([swings(x[start:end], rows) for start, end in series])
    return np.maximum(np.quantile(each, constants.STRONG, axis=0), x.var(axis=0)).clip(1e-200)


def _settling_steps(estimate: Estimate, longest: int) -> int:
    """Enough for the slowest mode to die away, but no longer than the record could vouch for."""
    system = estimate.system
    order = system.states - estimate.integrators
    slopes = system.slopes(np.zeros(system.states), np.zeros(system.inputs))[:order, :order]
    slowest = float(np.clip(np.abs(np.linalg.eigvals(slopes)).max(), 0.9, 1 - 1e-9))
    return int(min(40 / -np.log(slowest), max(longest, 400), constants.MOST_SETTLING))
