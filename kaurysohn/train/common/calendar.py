"""Which parts of its dates one fit may use, and how their functions close into cycles."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dates import CYCLES, usable_parts
from kaurysohn.model.layer import Layer
from kaurysohn.train.common import constants


class Calendar:
    """From one fit's training rows. All lists hold the numbers of inputs.

    idle      parts that these rows cannot tell from a trend; their functions are constant
    cyclic    the other parts that repeat
    touching  those among them whose rows reach both ends of the cycle
    slow      those that make few turns, and how many
    trends    the `time` parts
    turns     for each of those, how often its slowest cycle comes round
    """

    def __init__(self, data: Dataset) -> None:
        self._inputs = inputs = data.schema.inputs
        self.idle: list[int] = []
        self.cyclic: list[int] = []
        self.touching: list[int] = []
        self.slow: dict[int, float] = {}
        self.turns: dict[int, float] = {}
        self.trends = [index for index, item in enumerate(inputs) if item.part == "time"]
        for trend in list(self.trends):
            turns = usable_parts(data.x[:, trend])
            for index, item in enumerate(inputs):
                if (item.column, item.lag) != (inputs[trend].column, inputs[trend].lag):
                    continue
                if item.part not in turns:
                    self.idle.append(index)
                elif item.part != "time":
                    self.cyclic.append(index)
                    if turns[item.part] < constants.MANY_TURNS:
                        self.slow[index] = turns[item.part]
                    reach = np.nanmax(data.x[:, index]) - np.nanmin(data.x[:, index])
                    self.touching += [index] * bool(
                        reach > (1 - constants.TOUCHING) * self._length(index)
                    )
            self.turns[trend] = min(turns.values())
        self.trends = [index for index in self.trends if index not in self.idle]

    def _length(self, index: int) -> float:
        cycle = CYCLES[self._inputs[index].part or ""]
        return cycle.period * cycle.scale

    def without_idle_parts(self, data: Dataset) -> Dataset:
        if not self.idle:
            return data
        x = data.x.copy(order="F")
        x[:, self.idle] = 0
        return replace(data, x=x)

    def closed(self, first: Layer) -> Layer:
        """Idle parts get one node, and each cycle runs on from its last node round to its first."""
        if not (self.idle or self.cyclic):
            return first
        nodes, blocks = list(first.nodes), first.blocks()
        for index in self.idle:
            nodes[index], blocks[index] = np.zeros(1), first.terms(index, np.zeros(2))
        for index in self.cyclic:
            if CYCLES[self._inputs[index].part or ""].whole:
                continue
            old_nodes, length, values = nodes[index], self._length(index), blocks[index][:-1].copy()
            if index in self.touching or old_nodes[-1] - old_nodes[0] >= length:
                values[[0, -1]] = values[[0, -1]].mean(axis=0)
            nodes[index] = np.unique([0, *old_nodes, length])
            around = [np.interp(nodes[index], old_nodes, line, period=length) for line in values.T]
            blocks[index] = np.vstack([np.transpose(around), blocks[index][-1]])
        return Layer.of(nodes, blocks, blanks=True)
