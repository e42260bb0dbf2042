"""Changes to a trial between rounds of fitting: its stretches, units, addends and nodes."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Record, Trial, rows_of


def cut(stretches: Ints, length: int) -> Ints:
    """Each stretch in equal parts of at most about `length` rows."""
    ends = [
        np.linspace(a, b, max(1, round((b - a) / length)) + 1).astype(np.int64)
        for a, b in stretches
    ]
    return np.vstack([np.column_stack([own[:-1], own[1:]]) for own in ends])


def recut(trial: Trial, record: Record, stretches: Ints) -> Trial:
    """The trial on other stretches. Each starts from the state that the trial reaches there."""
    order = np.argsort(trial.stretches[:, 0])
    before = order[
        (np.searchsorted(trial.stretches[order, 0], stretches[:, 0], "right") - 1).clip(0)
    ]
    states = np.empty((len(stretches), trial.system.states))
    for place in np.unique(before):
        first, starts = trial.stretches[place, 0], stretches[before == place, 0]
        run = trial.system.run(trial.first_states[place], record.inputs[first : starts.max()])[1]
        states[before == place] = run[(starts - first).clip(0)]
    return replace(trial, stretches=stretches, first_states=states)


def whitened(trial: Trial, record: Record) -> Trial:
    """The same trial with states of mean 0 and covariance 1, which the penalties assume."""
    if trial.frozen is not None:
        return trial
    system, states = trial.system, trial.states(record)
    mean, order = states.mean(axis=0), system.states
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(states.T)))
    roots = np.sqrt(sizes.clip(max(sizes.max() * 1e-8, 1e-12)))
    given = linalg.block_diag(axes * roots, np.eye(system.inputs + 1))
    given[:order, -1] = mean
    taken = linalg.block_diag((axes / roots).T, np.eye(system.outputs, system.outputs + 1))
    taken[:order, -1] = -mean @ (axes / roots)
    return Trial(
        system.recoded(given, taken), trial.stretches, (trial.first_states - mean) @ (axes / roots)
    )


def with_addends(
    trial: Trial, record: Record, count: int, node_count: int, rng: np.random.Generator
) -> Trial:
    """More addends, each with one bend, which have no effect until they are fitted."""
    system, order = trial.system, trial.system.states
    given = np.hstack([trial.states(record), record.inputs[rows_of(trial.stretches)]])[::3]
    # Nonlinearities often act on an input, an output or a rate; other directions are drawn.
    rates = system.linear[order:, :order] @ (
        system.linear[:order, :-1] - np.eye(order, given.shape[1])
    )
    likely = np.vstack([np.eye(given.shape[1])[order:], system.linear[order:, :-1], rates])
    likely = rng.permutation(likely)[rng.random(len(likely)) < constants.LIKELY]
    inner = np.vstack([likely, rng.normal(size=(count, given.shape[1]))])[:count]
    sums = given @ inner.T
    inner = (
        np.column_stack([inner, -sums.mean(axis=0)]) / np.maximum(sums.std(axis=0), 1e-9)[:, None]
    )
    nodes = np.tile(
        np.linspace(-2.5, 2.5, node_count),
        (count, 1),
    )
    corner = rng.normal(size=(count, 1)) * 0.6
    values = np.where(
        rng.random((count, 1)) < 0.5,
        np.abs(nodes - corner) * 0.7,
        np.tanh(1.5 * (nodes - corner)) * 1.5 - 0.6 * nodes,
    )
    old = (system.nodes, system.values) if system.addends else (nodes[:0], nodes[:0])
    grown = System(
        order, system.linear, np.vstack([system.inner, inner]), np.vstack([old[0], nodes]),
        np.vstack([old[1], values]), np.pad(system.mixing, ((0, 0), (0, count))),
    )  # fmt: skip
    return replace(trial, system=grown)


def refined(trial: Trial, record: Record, count: int) -> Trial:
    """The same functions on `count` nodes, added where rows are many and functions bend."""
    system = trial.system
    sums = system.sums(trial.states(record), record.inputs[rows_of(trial.stretches)])
    all_nodes = []
    for column, nodes, values in zip(
        np.sort(sums, axis=0).T, system.nodes, system.values, strict=True
    ):
        margin = constants.MARGIN * (column[-1] - column[0])
        turns = np.abs(np.diff(np.diff(values) / np.diff(nodes))) * np.diff(nodes).mean()
        bend = np.r_[0, turns] + np.r_[turns, 0]
        bend = bend / max(bend.max(), 1e-12) + 0.3
        own = nodes
        for end in (column[0] - margin, column[-1] + margin):
            if len(own) < count and not own[0] - margin / 2 <= end <= own[-1] + margin / 2:
                own = np.sort(np.append(own, end))
        while len(own) < count:
            middles, share = (
                (own[1:] + own[:-1]) / 2,
                np.diff(np.searchsorted(column, own)) / len(column),
            )
            is_near = (own[1:] > column[0] - margin) & (own[:-1] < column[-1] + margin)
            need = (
                np.diff(own)
                * (share + 0.003 * is_near + 1e-9) ** 0.3
                * bend[np.searchsorted(nodes[1:-1], middles)] ** 0.5
            )
            own = np.sort(np.append(own, middles[np.argmax(need)]))
        all_nodes.append(own)
    nodes = np.array(all_nodes)
    return replace(trial, system=replace(system, nodes=nodes, values=system.outer(nodes.T)[0].T))
