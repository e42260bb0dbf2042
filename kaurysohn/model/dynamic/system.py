"""A small tree inside a state-space loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import resolve_engine
from kaurysohn.support.limits import STATE_BOUND


@dataclass(frozen=True, eq=False)
class System:
    """With v = (state, inputs, 1): (next state, outputs) = `linear` v + `mixing` f(`inner` v).

    linear  [states + outputs, states + inputs + 1]
    inner   [addends, states + inputs + 1]: each addend's straight inner functions
    nodes   [addends, nodes], rising
    values  [addends, nodes]: the outer functions f, which go on straight past their ends
    mixing  [states + outputs, addends]
    """

    states: int
    linear: Floats
    inner: Floats
    nodes: Floats
    values: Floats
    mixing: Floats

    def __post_init__(self) -> None:
        rows, columns = self.linear.shape
        shapes = [matrix.shape for matrix in (self.inner, self.nodes, self.mixing)]
        addends, count = self.values.shape
        fits = shapes == [(addends, columns), (addends, count), (rows, addends)]
        # These checks are what keeps compiled code inside the arrays.
        if not (fits and count >= 2 and 0 < self.states < min(rows, columns)):
            raise ValueError("the parts of the system do not match")

    @classmethod
    def without_addends(cls, states: int, linear: Floats) -> "System":
        rows, columns = linear.shape
        none = np.zeros((0, 2))
        return cls(states, linear, np.zeros((0, columns)), none, none, np.zeros((rows, 0)))

    @property
    def inputs(self) -> int:
        return int(self.linear.shape[1]) - self.states - 1

    @property
    def outputs(self) -> int:
        return len(self.linear) - self.states

    @property
    def addends(self) -> int:
        return len(self.inner)

    @property
    def parameter_count(self) -> int:
        return sum(matrix.size for matrix in (self.linear, self.inner, self.values, self.mixing))

    @cached_property
    def arrays(self) -> tuple[Floats, ...]:
        """In the one memory layout for which kernels are compiled."""
        parts = (self.linear, self.inner, self.nodes, self.values, self.mixing)
        return tuple(np.require(part, float, ["C", "W"]) for part in parts)

    def outer(self, sums: Floats) -> tuple[Floats, Floats]:
        """The outer functions' values and slopes at `sums`; all are [..., addends]."""
        segment = (sums[..., None] >= self.nodes[:, 1:-1]).sum(axis=-1)
        each = np.arange(self.addends)
        slopes = (np.diff(self.values) / np.diff(self.nodes))[each, segment]
        return self.values[each, segment] + slopes * (sums - self.nodes[each, segment]), slopes

    def sums(self, states: Floats, inputs: Floats) -> Floats:
        """[rows, addends]: what the outer functions are given."""
        return np.hstack([states, inputs]) @ self.inner[:, :-1].T + self.inner[:, -1]

    def step(self, state: Floats, inputs: Floats) -> Floats:
        """The next state, not yet bounded, and then the outputs."""
        given = np.concatenate([state, inputs, [1.0]])
        return self.linear @ given + self.mixing @ self.outer(self.inner @ given)[0]

    def slopes(self, state: Floats, inputs: Floats) -> Floats:
        """[states + outputs, states + inputs]: the matrices A, B, C and D at one point."""
        slopes = self.outer(self.inner @ np.concatenate([state, inputs, [1.0]]))[1]
        return (self.linear + (self.mixing * slopes) @ self.inner)[:, :-1]

    def linearised(self, state: Floats, inputs: Floats) -> tuple[Floats, ...]:
        """Those four matrices apart."""
        top, bottom = np.vsplit(self.slopes(state, inputs), [self.states])
        return *np.hsplit(top, [self.states]), *np.hsplit(bottom, [self.states])

    def run(self, state: Floats, inputs: Floats, engine: str = "auto") -> tuple[Floats, Floats]:
        """The outputs [rows, outputs], and the states [rows + 1, states] from `state` on."""
        if inputs.shape[1] != self.inputs or state.shape != (self.states,):
            raise ValueError("the inputs do not match the system")
        outputs = np.empty((len(inputs), self.outputs))
        states = np.empty((len(inputs) + 1, self.states))
        states[0] = state
        self.runner(engine)(np.require(inputs, float, ["C", "W"]), states, outputs)
        return outputs, states

    def runner(self, engine: str) -> Callable[[Floats, Floats, Floats], None]:
        """Given inputs, it fills in later states and the outputs. It checks no shape."""
        if resolve_engine(engine) == "numpy":
            return self._fill
        from kaurysohn.model.dynamic.compiled import simulate

        return partial(simulate, *self.arrays)

    def _fill(self, inputs: Floats, states: Floats, outputs: Floats) -> None:
        for row, given in enumerate(inputs):
            following, outputs[row] = np.split(self.step(states[row], given), [self.states])
            states[row + 1] = np.fmin(np.fmax(following, -STATE_BOUND), STATE_BOUND)

    def rest(self, inputs: Floats, steps: int, integrators: int, engine: str = "auto") -> Floats:
        """The state after `inputs` have been held, with any running sums at 0."""
        state = self.run(np.zeros(self.states), np.tile(inputs, (steps, 1)), engine)[1][-1]
        state[self.states - integrators :] = 0
        return state

    def runs(self, states: Floats, inputs: Floats, engine: str = "auto") -> Floats:
        """The outputs [runs, rows, outputs] from each of several first `states`."""
        outputs = np.empty((len(states), len(inputs), self.outputs))
        path, fill = np.empty((len(inputs) + 1, self.states)), self.runner(engine)
        inputs = np.require(inputs, float, ["C", "W"])
        for state, each in zip(states, outputs, strict=True):
            path[0] = state
            fill(inputs, path, each)
        return outputs

    def recoded(self, given: Floats, taken: Floats) -> "System":
        """The same system in other units.

        The old v is `given` times the new one. The new (next state, outputs) are `taken` times
        (the old ones, 1).
        """
        linear = taken[:, :-1] @ self.linear @ given
        linear[:, -1] += taken[:, -1]
        mixing = taken[:, :-1] @ self.mixing
        return replace(self, linear=linear, inner=self.inner @ given, mixing=mixing)


def linear_size(states: int, inputs: int, outputs: int) -> int:
    """The parameters of a system with no addends."""
    return (states + outputs) * (states + inputs + 1)


def averaged(systems: Sequence[System], weights: Sequence[float]) -> System:
    """One system that runs several side by side, and gives the mean of their outputs."""
    if len(systems) == 1:
        return systems[0]
    order, first = sum(system.states for system in systems), systems[0]
    count, start, parts = max(system.nodes.shape[1] for system in systems), 0, []
    for system, weight in zip(systems, weights, strict=True):
        given = scipy.linalg.block_diag(
            np.eye(system.states, order, start), np.eye(first.inputs + 1)
        )
        to_mean = np.eye(first.outputs) * weight / sum(weights)
        taken = scipy.linalg.block_diag(np.eye(order, system.states, -start), to_mean)
        # Nodes on a function's straight continuation change nothing.
        beyond = system.nodes[:, -1:] + 0.01 * np.arange(1, count - system.nodes.shape[1] + 1)
        nodes = np.hstack([system.nodes, beyond])
        linear, values = taken @ system.linear @ given, system.outer(nodes.T)[0].T
        parts.append((linear, system.inner @ given, nodes, values, taken @ system.mixing))
        start += system.states
    linears, inners, all_nodes, all_values, mixings = zip(*parts, strict=True)
    stacked = np.vstack(inners), np.vstack(all_nodes), np.vstack(all_values)
    return System(order, np.sum(linears, axis=0), *stacked, np.hstack(mixings))
