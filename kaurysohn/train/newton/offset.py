"""An offset: a sum of one function for each input, which is fitted before the trees."""

from typing import NamedTuple

import numpy as np

from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats


class Offset(NamedTuple):
    """`scores` is [rows, scores], and `optimism` what it gained by having seen each row.

    In the model, each of the layer's sums is held within `reach` of zero.
    """

    layer: Layer
    scores: Floats
    optimism: Floats
    reach: Floats

    @classmethod
    def of(cls, layer: Layer, scores: Floats, optimism: Floats) -> "Offset":
        """With a reach that no sum can pass."""
        reach = np.sum([np.abs(block).max(axis=0) for block in layer.blocks()], axis=0)
        return cls(layer, scores, optimism, reach)

    def added_to(self, first: Layer, root: Layer) -> tuple[Layer, Layer]:
        """A tree's layers with one more addend for each score, whose outer function is straight."""
        offset, outer_nodes = self.layer, root.nodes[0]
        reach = np.where(self.reach > 0, self.reach / outer_nodes[-1], 1.0)
        nodes = [np.union1d(*pair) for pair in zip(first.nodes, offset.nodes, strict=True)]
        blocks = [
            np.hstack([first.terms(index, points), offset.terms(index, points) / reach])
            for index, points in enumerate(np.append(each, np.nan) for each in nodes)
        ]
        lines = [np.outer(outer_nodes, row) for row in np.diag(reach)]
        root = Layer.of([*root.nodes, *[outer_nodes] * len(lines)], [*root.blocks(), *lines])
        return Layer.of(nodes, blocks, blanks=True), root
