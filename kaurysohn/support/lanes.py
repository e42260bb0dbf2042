"""Sixteen float32 lanes as one Numba value.

Numba's own vectoriser wraps every short loop in alias checks and a scalar tail, which cost
more than the work when the loop is one row of addends. These intrinsics emit LLVM vector
operations directly; LLVM splits them into whatever registers the processor has.

No multiply and add are fused, so results are the same on every processor and in NumPy.
Nothing here checks bounds. Arrays are flat and C-contiguous, and `start` counts elements.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
# How many records ahead to prefetch.
LOOK_AHEAD = 8
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_PAIRS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _mask(indices: list[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(indices)), indices)


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), scalar, _INT(0))
    return builder.shuffle_vector(first, first, _mask([0] * WIDTH))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of `array[start]`, for an intrinsic whose arguments begin with those two."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _pair_addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    base = _address(context, builder, signature, args)
    places = _address(context, builder, signature.replace(args=signature.args[2:]), args[2:])
    # Plain loads from memory are cheaper than pulling each lane out of a register.
    offsets = (builder.load(builder.gep(places, [_INT(lane)])) for lane in range(WIDTH))
    pointer = _PAIRS.element.as_pointer()
    return [builder.bitcast(builder.gep(base, [offset]), pointer) for offset in offsets]


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _as_lanes(context, builder, args[0], signature.args[0])

    return _lanes(value), emit


@intrinsic
def load(_typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return _lanes(array, start), emit


@intrinsic
def store(_typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return types.none(array, start, _lanes), emit


@intrinsic
def store_sum(_typing: Any, array: Any, start: Any, base: Any, value: Any, factor: Any) -> Any:
    """Store `base[start + lane] + int(value) * factor`, in int32 throughout."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = _address(context, builder, signature, args)
        source = _address(context, builder, signature, (args[2], args[1]))
        factors = builder.fptosi(_as_lanes(context, builder, args[4], signature.args[4]), _INTS)
        sums = builder.load(builder.bitcast(source, _INTS.as_pointer()), align=4)
        sums = builder.add(sums, builder.mul(builder.fptosi(args[3], _INTS), factors))
        builder.store(sums, builder.bitcast(target, _INTS.as_pointer()), align=4)

    return types.none(array, start, array, _lanes, factor), emit


@intrinsic
def gather_pairs(_typing: Any, array: Any, start: Any, places: Any, first: Any) -> Any:
    """`array[start + places[first + lane]]` and the element after it, with one load a lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = _PAIRS(ir.Undefined)
        for lane, address in enumerate(_pair_addresses(context, builder, signature, args)):
            pairs = builder.insert_element(pairs, builder.load(address, align=4), _INT(lane))
        floats = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        sides = [
            builder.shuffle_vector(floats, floats, _mask(list(range(side, 2 * WIDTH, 2))))
            for side in (0, 1)
        ]
        return context.make_tuple(builder, signature.return_type, sides)

    return types.UniTuple(_lanes, 2)(array, start, places, first), emit


@intrinsic
def scatter_pairs(
    _typing: Any, array: Any, start: Any, places: Any, first: Any, left: Any, right: Any
) -> Any:
    """Write back what `gather_pairs` reads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        woven = _mask([lane + side for lane in range(WIDTH) for side in (0, WIDTH)])
        pairs = builder.bitcast(builder.shuffle_vector(args[4], args[5], woven), _PAIRS)
        for lane, address in enumerate(_pair_addresses(context, builder, signature, args)):
            builder.store(builder.extract_element(pairs, _INT(lane)), address, align=4)

    return types.none(array, start, places, first, _lanes, _lanes), emit


@intrinsic
def total(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        sums, width = args[0], WIDTH
        while width > 1:
            width //= 2
            low = builder.shuffle_vector(sums, sums, _mask(list(range(width))))
            high = builder.shuffle_vector(sums, sums, _mask(list(range(width, 2 * width))))
            sums = builder.fadd(low, high)
        return builder.extract_element(sums, _INT(0))

    return types.float32(_lanes), emit


@intrinsic
def clip(_typing: Any, value: Any, low: Any, high: Any) -> Any:
    """NaN becomes `low`, so that a clipped value is always safe as an index."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, low, high = (
            _as_lanes(context, builder, *pair) for pair in zip(args, signature.args, strict=True)
        )
        value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
        return builder.select(builder.fcmp_ordered("<", value, high), value, high)

    return _lanes(_lanes, low, high), emit


@intrinsic
def truncate(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.sitofp(builder.fptosi(args[0], _INTS), _FLOATS)

    return _lanes(_lanes), emit


@intrinsic
def equal(_typing: Any, left: Any, right: Any) -> Any:
    """1 in the lanes that are equal, 0 in the others."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        same = builder.fcmp_ordered("==", args[0], args[1])
        return builder.select(same, _FLOATS([1.0] * WIDTH), _FLOATS([0.0] * WIDTH))

    return _lanes(_lanes, _lanes), emit


@intrinsic
def prefetch(_typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.none(array, start), emit


def _define_operator(python_operator: Callable[..., Any], instruction: str) -> None:
    """Let the operator take lanes on one side and lanes or a number on the other."""

    @type_callable(python_operator)
    def result_type(_context: Any) -> Any:
        return lambda left, right: _lanes if _lanes in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        operands = [_as_lanes(context, builder, *pair) for pair in pairs]
        return getattr(builder, instruction)(*operands)

    for sides in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
        lower_builtin(python_operator, *sides)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
