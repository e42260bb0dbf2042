"""The start, the epochs and the finish of the solver `descent`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaurysohn.errors import FitError
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Descent, Design
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.common.rows import Order, Visits
from kaurysohn.train.descent.constants import DEFAULT_NODES, DIVERGED_SQUARE, DIVERGED_VALUE
from kaurysohn.train.descent.state import State


class Run:
    """One fit: its state, its order of records and its errors so far."""

    def __init__(self, state: State, visits: Visits, epochs: int) -> None:
        self.state, self.visits = state, visits
        self.records = len(state.goals)
        self.total, self.taken = epochs * self.records, 0
        self.squares: list[float] = []
        self.diverged = False

    @property
    def running(self) -> bool:
        return self.taken < self.total and not (self.diverged or self.state.converged)

    def next_records(self, most: int) -> Order:
        return self.visits.take(min(most, self.total - self.taken))

    def note(self, errors: Floats) -> None:
        if (wild := ~(errors < DIVERGED_SQUARE)).any():
            self.taken += int(np.argmax(wild))
            self.diverged = True
            return
        into_epoch = self.taken % self.records
        epoch_starts = np.arange(-into_epoch, len(errors), self.records).clip(0)
        sums = np.add.reduceat(errors, epoch_starts).tolist()
        if into_epoch:
            self.squares[-1] += sums.pop(0)
        self.squares += sums
        self.taken += len(errors)

    def failure(self) -> FitError | None:
        state = self.state
        arrays = (state.first, state.outer, state.low, state.high)
        if not self.diverged and all((np.abs(array) < DIVERGED_VALUE).all() for array in arrays):
            return None
        epoch = min(self.taken, self.total - 1) // self.records + 1
        is_tree = len(state.outer)
        steps = "solver.mu and solver.alpha, or raise solver.delta" if is_tree else "solver.alpha"
        # That solver trains only trees of two layers.
        other = "remove 'hidden' and use" if len(state.outer) > 1 else "use"
        return FitError(
            f"The fit diverged in epoch {epoch}. Lower {steps}, or {other} the solver 'newton'."
        )


def run_all(runs: Sequence[Run], options: Descent, control: Control) -> None:
    kernels = control.kernels("descent")
    state = runs[0].state
    outer_work = 4 * int(state.widths[:-1] @ state.widths[1:])
    most = kernels.records_per_call(state.node.shape[1] * int(state.widths[0]) + outer_work)
    while running := [run for run in runs if run.running]:
        # The compiled engine gains nothing from a batch, and one fit stays in the cache.
        running = running[:1] if control.engine == "numba" else running
        control.tick(sum(run.taken / run.total for run in runs) / len(runs))
        orders = [run.next_records(most) for run in running]
        errors = kernels.advance([run.state for run in running], orders, options)
        for run, squares in zip(running, errors, strict=True):
            run.note(squares)


def fit_descent(
    problems: Sequence[Problem], design: Design, options: Descent, control: Control
) -> list[Fit[Model] | FitError]:
    """Independent fits of one design. They must have the same inputs and number of scores."""
    setups = [_Setup(problem, design, options) for problem in problems]
    if design.has_outer_functions:
        _initialise(setups, options, replace(control, on_progress=None))
    runs = [Run(setup.state, setup.visits, options.epochs) for setup in setups]
    run_all(runs, options, control)
    return [setup.finish(run, control) for setup, run in zip(setups, runs, strict=True)]


class _Setup:
    def __init__(self, problem: Problem, design: Design, options: Descent) -> None:
        data, rows = problem.data, problem.rows
        self.problem = problem
        self.axes = grid.plain_axes(design, data.schema, data.x, problem.sample, DEFAULT_NODES)
        starts = grid.axis_starts(self.axes)
        goals = problem.goals(rows)
        self.floor, self.span = goals.min(axis=0), np.ptp(goals, axis=0)
        goals = (goals - self.floor) / np.where(self.span > 0, self.span, 1)
        below = [*design.hidden, design.addends or 2 * len(self.axes) + 1]
        below = below if design.has_outer_functions else []
        nodes = design.outer_nodes or design.usual_nodes or DEFAULT_NODES
        widths = [*below, goals.shape[1]]
        outer_size = len(below) * max(widths) * nodes * max(widths[1:], default=0)
        grid.check_size(int(starts[-1]) * widths[0] + outer_size)
        positions = grid.positions_on(self.axes, data.x, rows.index, np.float64)
        self.state = State.zeros(positions, starts, goals, below, nodes)
        self.state.patience = options.patience or len(rows)
        self.visits = Visits(np.arange(len(rows)), rows.weights, problem.rng, options.shuffle)

    def finish(self, run: Run, control: Control) -> Fit[Model] | FitError:
        state = self.state
        if failure := run.failure():
            return failure
        layers = [grid.first_layer(self.axes, state.first, self.problem.sample_x)]
        layers += outer_layers(state)
        layers[-1] = replace(layers[-1], values=layers[-1].values * self.span)
        model = self.problem.model_of_layers(tuple(layers), self.floor, "descent", control.engine)
        ends = np.minimum(np.arange(1, len(run.squares) + 1) * run.records, run.taken)
        losses = np.sqrt(np.array(run.squares) / np.diff(ends, prepend=0))
        return Fit(model, (ends / run.records).tolist(), losses.tolist(), "training nRMSE")


def outer_layers(state: State) -> list[Layer]:
    layers = []
    for layer, (inputs, width) in enumerate(zip(state.widths, state.widths[1:], strict=False)):
        ends = state.low[layer, :inputs], state.high[layer, :inputs]
        nodes = np.linspace(*ends, state.outer.shape[2], axis=1)
        layers.append(Layer.of(list(nodes), list(state.outer[layer, :inputs, :, :width])))
    return layers


def _initialise(setups: Sequence[_Setup], options: Descent, control: Control) -> None:
    """The paper's start: one pass fits each layer to random sums, and the root to the goals."""
    top, nodes = len(setups[0].state.outer), setups[0].state.outer.shape[2]
    banks = [setup.state for setup in setups]
    for layer in range(top + 1):
        for place, setup in enumerate(setups):
            state = setup.state
            shape = (len(state.goals), state.widths[layer])
            goals = state.goals if layer == top else setup.problem.rng.random(shape)
            if layer == 0:
                # This shares `first` with the state, and so fills it in.
                first_only = replace(state, widths=state.widths[:1], outer=state.outer[:0])
                banks[place] = replace(first_only, goals=goals)
            else:
                positions = _open_domain(state, layer - 1, banks[place])
                starts = np.arange(positions.shape[1] + 1) * nodes
                banks[place] = State.zeros(positions, starts, goals, [])
        runs = [Run(bank, setup.visits, 1) for bank, setup in zip(banks, setups, strict=True)]
        alpha = options.root_alpha if layer == top else options.alpha
        run_all(runs, Descent(alpha=alpha, tolerance=0), control)
        for setup, bank in zip(setups, banks, strict=True) if layer else ():
            inputs, width = setup.state.widths[layer - 1 : layer + 1]
            values = bank.first[:-1].reshape(inputs, nodes, width)
            setup.state.outer[layer - 1, :inputs, :, :width] = values


def _open_domain(state: State, layer: int, below: State) -> Floats:
    """Span an outer layer's domain over the sums of the bank below, and place those sums in it."""
    sums = grid.basis_matrix(below.node, below.offset, len(below.first)) @ below.first
    margin = np.where(np.ptp(sums, axis=0) > 1e-9, 0.0, 0.5)
    low, high = sums.min(axis=0) - margin, sums.max(axis=0) + margin
    state.low[layer, : len(low)], state.high[layer, : len(low)] = low, high
    return np.asarray((sums - low) / (high - low) * (state.outer.shape[2] - 1))
