"""Passing rows through layers, in either engine."""

from collections.abc import Callable, Sequence

import numpy as np

from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import engine_for, resolve_engine

# Rows are taken in blocks whose intermediate sums stay in the processor's cache.
_BLOCK_VALUES = 2**15


def kernels(
    engine: str,
) -> tuple[Callable[[Layer, Floats], Floats], Callable[[Layer, Floats, Floats], Floats]]:
    """This engine's `Layer.evaluate` and `Layer.weighted_terms`."""
    if resolve_engine(engine) == "numpy":
        return Layer.evaluate, Layer.weighted_terms
    from kaurysohn.model import compiled

    return compiled.evaluate, compiled.weighted_terms


def block_rows(layers: Sequence[Layer]) -> int:
    return max(64, _BLOCK_VALUES // max(layer.width for layer in layers))


def propagate(layers: Sequence[Layer], x: Floats, engine: str = "auto") -> Floats:
    """[rows, operators of the last layer]; `x` itself if there are no layers."""
    if not layers:
        return x
    work = len(x) * sum(len(layer.nodes) * (layer.width + 8) for layer in layers)
    engine = engine_for(engine, work)
    evaluate, step = kernels(engine)[0], block_rows(layers) * (1 if engine == "numba" else 8)
    result = np.empty((len(x), layers[-1].width))
    for start in range(0, len(x), step):
        block = x[start : start + step]
        for layer in layers:
            block = evaluate(layer, block)
        result[start : start + step] = block
    return result
