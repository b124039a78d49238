"""Eight complex64 values as one machine vector, for use inside numba kernels.

numba vectorises simple loops by itself, but not FFT butterflies. LLVM maps this type onto whatever
vector registers the processor has. Addresses are plain integers, in bytes, and are not checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

# Untyped, because callers leave out the first parameter of an intrinsic.
intrinsic: Any = extending.intrinsic

LANES = 8
WIDTH = 8 * LANES  # in bytes

Vector = Any
"""In annotations: a value of this type."""

_FLOATS = ir.VectorType(ir.FloatType(), 2 * LANES)
_INDEX = ir.IntType(32)
FUSE = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="bigsar.Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(builder: Any, value: Any) -> Any:
    return shuffle(builder, builder.insert_element(_FLOATS(None), value, _INDEX(0)), [0] * 2 * LANES)


@intrinsic
def address_of(_: Any, array: Any) -> Any:
    """The address of an array's first element. It does not keep the array alive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.ptrtoint(data, context.get_value_type(types.intp))

    return types.intp(array), generate


@intrinsic
def load(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], _FLOATS.as_pointer()), align=4)

    return _LANES(types.intp), generate


@intrinsic
def store(_: Any, address: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[1], builder.inttoptr(args[0], _FLOATS.as_pointer()), align=4)

    return types.void(types.intp, _LANES), generate


@intrinsic
def move(_: Any, source: Any, target: Any) -> Any:
    """Copy a single complex64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        origin, destination = (builder.inttoptr(address, ir.IntType(64).as_pointer()) for address in args)
        builder.store(builder.load(origin, align=4), destination, align=4)

    return types.void(types.intp, types.intp), generate


@intrinsic
def transpose(_: Any, base: Any, offsets: Any, target: Any, step: Any) -> Any:
    """Transpose the eight vectors at `base` + `offsets` into eight that start at `target`, `step` apart.

    `offsets` is the address of eight integers.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, integer = ir.VectorType(ir.DoubleType(), LANES).as_pointer(), args[0].type
        table = builder.inttoptr(args[1], integer.as_pointer())
        addresses = [
            builder.add(args[0], builder.load(builder.gep(table, [_INDEX(k)]))) for k in range(LANES)
        ]
        rows = [builder.load(builder.inttoptr(address, pointer), align=4) for address in addresses]
        for size in (1, 2, 4):  # Swap the off-diagonal squares of each size.
            upper = [k + LANES - size if k & size else k for k in range(LANES)]
            orders = [ir.VectorType(_INDEX, LANES)([k + shift for k in upper]) for shift in (0, size)]
            rows = [
                builder.shuffle_vector(rows[k & ~size], rows[k | size], orders[k & size > 0])
                for k in range(LANES)
            ]
        for k, row in enumerate(rows):
            address = builder.add(args[2], builder.mul(args[3], integer(k)))
            builder.store(row, builder.inttoptr(address, pointer), align=4)

    return types.void(types.intp, types.intp, types.intp, types.intp), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask for a cache line. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(args[0], pointer), _INDEX(0), _INDEX(2), _INDEX(1)])

    return types.void(types.intp), generate


@intrinsic
def scale(_: Any, value: Any, factor: Any) -> Any:
    """Multiply each value by a real factor."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(args[0], _spread(builder, args[1]), flags=FUSE)

    return _LANES(_LANES, types.float32), generate


@intrinsic
def turn(_: Any, value: Any, factor: Any) -> Any:
    """Multiply each value by j times a real factor."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = shuffle(builder, args[0], [k ^ 1 for k in range(2 * LANES)])
        signed = builder.fmul(_spread(builder, args[1]), _FLOATS([-1.0, 1.0] * LANES))
        return builder.fmul(swapped, signed, flags=FUSE)

    return _LANES(_LANES, types.float32), generate


@intrinsic
def weighted(_: Any, value: Any, weights: Any) -> Any:
    """Multiply real parts by real parts, and imaginary parts by imaginary ones."""
    return _LANES(_LANES, _LANES), lambda context, builder, signature, args: builder.fmul(*args, flags=FUSE)


@intrinsic
def divided(_: Any, value: Any, divisors: Any) -> Any:
    """Divide real parts by real parts, and imaginary parts by imaginary ones."""
    return _LANES(_LANES, _LANES), lambda context, builder, signature, args: builder.fdiv(*args)


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """A real number in both parts of every lane."""
    return _LANES(types.float32), lambda context, builder, signature, args: _spread(builder, args[0])


@intrinsic
def zeros(_: Any) -> Any:
    return _LANES(), lambda context, builder, signature, args: _FLOATS([0.0] * 2 * LANES)


@intrinsic
def real_parts(_: Any, value: Any) -> Any:
    """Each value's real part, in the place of both its parts."""
    order = [k & ~1 for k in range(2 * LANES)]
    return _LANES(_LANES), lambda context, builder, signature, args: shuffle(builder, args[0], order)


@intrinsic
def imaginary_parts(_: Any, value: Any) -> Any:
    """Each value's imaginary part, in the place of both its parts."""
    order = [k | 1 for k in range(2 * LANES)]
    return _LANES(_LANES), lambda context, builder, signature, args: shuffle(builder, args[0], order)


@intrinsic
def load_repeated(_: Any, address: Any) -> Any:
    """Load one complex64 into every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = builder.load(builder.inttoptr(args[0], ir.VectorType(ir.FloatType(), 2).as_pointer()), align=4)
        return shuffle(builder, pair, [0, 1] * LANES)

    return _LANES(types.intp), generate


@intrinsic
def store_sum(_: Any, address: Any, value: Any) -> Any:
    """Store the sum of the lanes, as one complex64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = args[1]
        while (half := vector.type.count // 2) > 1:
            low, high = (shuffle(builder, vector, list(range(first, first + half))) for first in (0, half))
            vector = builder.fadd(low, high)
        builder.store(vector, builder.inttoptr(args[0], vector.type.as_pointer()), align=4)

    return types.void(types.intp, _LANES), generate


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, args: builder.fadd(*args, flags=FUSE)


@intrinsic
def subtract(_: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, args: builder.fsub(*args, flags=FUSE)


@overload(operator.add)
def _plus(left, right):  # type: ignore[no-untyped-def]
    return (lambda left, right: add(left, right)) if left == right == _LANES else None


@overload(operator.sub)
def _minus(left, right):  # type: ignore[no-untyped-def]
    return (lambda left, right: subtract(left, right)) if left == right == _LANES else None
