"""A Gaussian process's mean as ONNX operators. It follows `model/kriging/` step by step."""

from collections.abc import Callable, Sequence

import numpy as np

from kaurysohn.model.kriging.inputs import REACH, Scaling
from kaurysohn.model.kriging.kernel import BUMP_CENTRES, BUMP_REACH, BUMP_WIDTH
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.kriging.warp import rise_limits
from kaurysohn.support.arrays import Floats


class KrigingGraph:
    """`op` adds a node. An input in `x` is [rows, 1] of numbers, or [rows] of level numbers."""

    def __init__(self, op: Callable[..., str], scaling: Scaling, x: Sequence[str]) -> None:
        self._op = op
        units, marks = [], []
        for index, (column, slot_marks) in enumerate(zip(x, scaling.slot_marks, strict=True)):
            low, span, fill = scaling.lows[index], scaling.spans[index], scaling.fills[index]
            if scaling.level_counts[index]:
                marks.append(op("Gather", slot_marks, column))
                units.append(op("Gather", np.full((len(slot_marks), 1), fill), column))
                continue
            is_known = op("Equal", column, column)
            marks.append(op("Where", is_known, *slot_marks))
            unit = self._clip(op("Div", op("Sub", column, low), span or 1.0), -REACH, 1 + REACH)
            units.append(op("Where", is_known, unit if span else fill, fill))
        self._unit, self._marks = op("Concat", *units, axis=1), op("Concat", *marks, axis=1)

    def mean(self, process: Process) -> str:
        """[rows, 1]."""
        op, kernel, (offset, slopes, heights) = self._op, process.kernel, process.effects()
        values = op("Sub", self._warped(self._unit, kernel.bends), 0.5)
        coordinates = op("Concat", values, self._marks, axis=1)
        linear = op("MatMul", coordinates, slopes[:, None])
        additive = op("MatMul", op("Flatten", self._bumps(values)), heights.reshape(-1, 1))
        radial = op("MatMul", self._radial(coordinates, process), process.weights[:, None])
        latent = op("Add", op("Add", linear, additive), op("Add", radial, offset))
        low, span, bend = process.transform
        return op("Add", op("Mul", self._unwarped(latent, bend), span), low)

    def _clip(self, values: str, low: Floats | float, high: Floats | float) -> str:
        return self._op("Min", self._op("Max", values, low), high)

    def _warped(self, unit: str, bends: Floats) -> str:
        op = self._op
        rise = op("Mul", unit, np.expm1(bends))
        held = self._clip(rise, *rise_limits(bends))
        grown = op("Add", held, 1.0)
        beyond = op("Div", op("Sub", rise, held), grown)
        return op("Div", op("Add", op("Log", grown), beyond), bends)

    def _unwarped(self, latent: str, bend: float) -> str:
        op = self._op
        logarithm = op("Mul", latent, bend)
        held = self._clip(logarithm, *np.log1p(rise_limits(bend)))
        grown = op("Exp", held)
        beyond = op("Mul", op("Sub", logarithm, held), grown)
        return op("Div", op("Add", op("Sub", grown, 1.0), beyond), np.expm1(bend))

    def _bumps(self, values: str) -> str:
        op = self._op
        held = op("Unsqueeze", self._clip(values, -BUMP_REACH, BUMP_REACH), [2])
        distances = op("Div", op("Sub", held, BUMP_CENTRES), BUMP_WIDTH)
        bells = op("Exp", op("Neg", op("Mul", distances, distances)))
        return op("Div", bells, op("Sqrt", op("ReduceSum", op("Mul", bells, bells), [2])))

    def _radial(self, coordinates: str, process: Process) -> str:
        op, kernel, sites = self._op, process.kernel, process.embedding.scaled
        lengths = np.append(kernel.lengths, kernel.lengths[process.sites.scaling.mark_inputs])
        scaled = op("Div", coordinates, lengths)
        norms = op("Add", op("ReduceSum", op("Mul", scaled, scaled), [1]), (sites**2).sum(axis=1))
        squares = op("Abs", op("Add", op("MatMul", scaled, -2 * sites.T), norms))
        smooth = op("Mul", op("Exp", op("Mul", squares, -0.5)), kernel.smooth)
        distances = op("Sqrt", op("Mul", squares, 3.0))
        decay = op("Mul", op("Exp", op("Neg", distances)), kernel.rough)
        return op("Add", smooth, op("Mul", op("Add", distances, 1.0), decay))
