"""Changes to an estimate between rounds of fitting: its stretches, units, addends and nodes."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, Record, rows_of


def cut(stretches: Ints, length: int) -> Ints:
    """Each stretch in equal parts of at most about `length` rows."""
    parts = [(a, b, max(1, round((b - a) / length))) for a, b in stretches]
    ends = [np.linspace(a, b, count + 1).astype(np.int64) for a, b, count in parts]
    return np.vstack([np.column_stack([end[:-1], end[1:]]) for end in ends])


def end_to_end(lengths: list[int]) -> Ints:
    """Stretches of these lengths, one after the other."""
    ends = np.cumsum([0, *lengths])
    return np.column_stack([ends[:-1], ends[1:]])


def recut(estimate: Estimate, record: Record, stretches: Ints) -> Estimate:
    """The estimate on other stretches. Each starts from the state that it reaches there."""
    order = np.argsort(estimate.stretches[:, 0])
    later = np.searchsorted(estimate.stretches[order, 0], stretches[:, 0], "right")
    before = order[(later - 1).clip(0)]
    states = np.empty((len(stretches), estimate.system.states))
    for place in np.unique(before):
        first, starts = estimate.stretches[place, 0], stretches[before == place, 0]
        inputs = record.inputs[first : starts.max()]
        run = estimate.system.run(estimate.first_states[place], inputs)[1]
        states[before == place] = run[(starts - first).clip(0)]
    return replace(estimate, stretches=stretches, first_states=states)


def whitened(estimate: Estimate, record: Record) -> Estimate:
    """The same estimate with states of mean 0 and covariance 1, which the penalties assume."""
    if estimate.frozen is not None:
        return estimate
    system, states = estimate.system, estimate.states(record)
    mean, order = states.mean(axis=0), system.states
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(states.T)))
    roots = np.sqrt(sizes.clip(max(sizes.max() * 1e-8, 1e-12)))
    given = linalg.block_diag(axes * roots, np.eye(system.inputs + 1))
    given[:order, -1] = mean
    taken = linalg.block_diag((axes / roots).T, np.eye(system.outputs, system.outputs + 1))
    taken[:order, -1] = -mean @ (axes / roots)
    first_states = (estimate.first_states - mean) @ (axes / roots)
    return replace(estimate, system=system.recoded(given, taken), first_states=first_states)


def with_addends(
    estimate: Estimate, record: Record, count: int, node_count: int, rng: np.random.Generator
) -> Estimate:
    """More addends, each with one bend, which have no effect until they are fitted."""
    system, order = estimate.system, estimate.system.states
    given = np.hstack([estimate.states(record), record.inputs[rows_of(estimate.stretches)]])[::3]
    # Nonlinearities often act on an input, an output or a rate; other directions are drawn.
    changes = system.linear[:order, :-1] - np.eye(order, given.shape[1])
    rates = system.linear[order:, :order] @ changes
    likely = np.vstack([np.eye(given.shape[1])[order:], system.linear[order:, :-1], rates])
    likely = rng.permutation(likely)[rng.random(len(likely)) < constants.LIKELY]
    inner = np.vstack([likely, rng.normal(size=(count, given.shape[1]))])[:count]
    sums = given @ inner.T
    spreads = np.maximum(sums.std(axis=0), 1e-9)[:, None]
    inner = np.column_stack([inner, -sums.mean(axis=0)]) / spreads
    nodes = np.tile(np.linspace(-2.5, 2.5, node_count), (count, 1))
    corner = rng.normal(size=(count, 1)) * 0.6
    kink, limiter = (
        np.abs(nodes - corner) * 0.7,
        np.tanh(1.5 * (nodes - corner)) * 1.5 - 0.6 * nodes,
    )
    values = np.where(rng.random((count, 1)) < 0.5, kink, limiter)
    if system.addends:
        nodes, values = np.vstack([system.nodes, nodes]), np.vstack([system.values, values])
    inner, mixing = np.vstack([system.inner, inner]), np.pad(system.mixing, ((0, 0), (0, count)))
    return replace(estimate, system=System(order, system.linear, inner, nodes, values, mixing))


def refined(estimate: Estimate, record: Record, count: int) -> Estimate:
    """The same functions on `count` nodes, added where rows are many and functions bend."""
    system = estimate.system
    sums = system.sums(estimate.states(record), record.inputs[rows_of(estimate.stretches)])
    all_nodes = []
    ascending = np.sort(sums, axis=0).T
    for column, nodes, values in zip(ascending, system.nodes, system.values, strict=True):
        margin = constants.MARGIN * (column[-1] - column[0])
        turns = np.abs(np.diff(np.diff(values) / np.diff(nodes))) * np.diff(nodes).mean()
        bend = np.r_[0, turns] + np.r_[turns, 0]
        bend = bend / max(bend.max(), 1e-12) + 0.3
        finer = nodes
        for end in (column[0] - margin, column[-1] + margin):
            if len(finer) < count and not finer[0] - margin / 2 <= end <= finer[-1] + margin / 2:
                finer = np.sort(np.append(finer, end))
        while len(finer) < count:
            middles = (finer[1:] + finer[:-1]) / 2
            share = np.diff(np.searchsorted(column, finer)) / len(column)
            is_near = (finer[1:] > column[0] - margin) & (finer[:-1] < column[-1] + margin)
            need = np.diff(finer) * (share + 0.003 * is_near + 1e-9) ** 0.3
            need *= bend[np.searchsorted(nodes[1:-1], middles)] ** 0.5
            finer = np.sort(np.append(finer, middles[np.argmax(need)]))
        all_nodes.append(finer)
    nodes = np.array(all_nodes)
    return replace(estimate, system=replace(system, nodes=nodes, values=system.outer(nodes.T)[0].T))
