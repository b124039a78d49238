"""Reading and adding to 4 × 4 complex samples, a row to a vector. numba does not vectorise loops so short.

Arguments are addresses and a pitch in bytes: of the patch, and of four float32 weights down and across it.
"""

from typing import Any

from llvmlite import ir
from numba import types

from bigsar.kernels.lanes import FUSE, intrinsic, shuffle

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)


def _pointer(builder: Any, address: Any, count: int) -> Any:
    return builder.inttoptr(address, ir.VectorType(_FLOAT, count).as_pointer())


def _parts(builder: Any, address: Any, pitch: Any, down: Any, across: Any) -> tuple[list[Any], Any]:
    """Each row's pointer with its weight, and the weights across."""
    down, across = (builder.load(_pointer(builder, weights, 4), align=4) for weights in (down, across))
    rows = []
    for row in range(4):
        rows.append((_pointer(builder, address, 8), shuffle(builder, down, [row] * 8)))
        address = builder.add(address, pitch)
    return rows, shuffle(builder, across, [0, 0, 1, 1, 2, 2, 3, 3])


@intrinsic
def add_patch(typing: Any, address: Any, pitch: Any, down: Any, across: Any, value: Any) -> Any:
    """Add `value` to a patch, weighted down and across."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, weights = _parts(builder, *arguments[:4])
        pair = ir.Constant(ir.VectorType(_FLOAT, 2), None)
        for part in range(2):
            pair = builder.insert_element(pair, builder.extract_value(arguments[4], part), _INDEX(part))
        line = builder.fmul(weights, shuffle(builder, pair, [0, 1] * 4))
        for pointer, weight in rows:
            change = builder.fmul(line, weight, flags=FUSE)
            builder.store(builder.fadd(builder.load(pointer, align=4), change, flags=FUSE), pointer, align=4)

    return types.void(*[types.intp] * 4, types.complex64), build


@intrinsic
def sum_patch(typing: Any, address: Any, pitch: Any, down: Any, across: Any) -> Any:
    """Return the weighted sum of a patch."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, weights = _parts(builder, *arguments)
        total = ir.Constant(ir.VectorType(_FLOAT, 8), None)
        for pointer, weight in rows:
            total = builder.fadd(
                total, builder.fmul(builder.load(pointer, align=4), weight, flags=FUSE), flags=FUSE
            )
        total = builder.fmul(total, weights)
        for half in (4, 2):
            total = builder.fadd(*(shuffle(builder, total, list(range(at, at + half))) for at in (0, half)))
        value = context.make_complex(builder, types.complex64)
        value.real, value.imag = (builder.extract_element(total, _INDEX(part)) for part in range(2))
        return value._getvalue()

    return types.complex64(*[types.intp] * 4), build
