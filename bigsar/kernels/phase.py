"""Kernels that multiply rows by phases made on the fly, which is faster than reading tables.

A phase is evaluated in float64 turns, wrapped, and passed to a float32 polynomial sine.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import FUSE, intrinsic, shuffle

# Several machine vectors at once, whose long chains of operations then overlap.
_COUNT = 32
# A least-squares fit on ±½ turn, in odd powers of turns; the error is that of float32.
_SINE = (6.28318279, -41.3414194, 81.5961388, -76.5796879, 41.2037436, -12.2688599)


@intrinsic
def _spin(typing: Any, values: Any, places: Any, gains: Any, gain: Any, terms: Any) -> Any:
    """Rotate and scale `_COUNT` values, at these addresses. numba's own loops take twice as long."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def vector(address: Any, kind: Any, count: int) -> Any:
            return builder.load(builder.inttoptr(address, ir.VectorType(kind, count).as_pointer()), align=4)

        def spread(value: Any, count: int) -> Any:
            return shuffle(
                builder,
                builder.insert_element(ir.VectorType(value.type, 1)(None), value, ir.IntType(32)(0)),
                [0] * count,
            )

        def call(name: str, value: Any) -> Any:
            return builder.call(
                builder.module.declare_intrinsic(name, fnty=ir.FunctionType(value.type, [value.type])),
                [value],
            )

        def polynomial(x: Any, coefficients: list[Any]) -> Any:
            total = coefficients.pop()
            while coefficients:
                total = builder.fadd(builder.fmul(total, x, flags=FUSE), coefficients.pop(), flags=FUSE)
            return total

        single = ir.FloatType()
        terms = [spread(builder.extract_value(arguments[4], k), _COUNT) for k in range(5)]
        turns = polynomial(vector(arguments[1], ir.DoubleType(), _COUNT), terms)
        turns = builder.fptrunc(
            builder.fsub(turns, call(f"llvm.rint.v{_COUNT}f64", turns)), ir.VectorType(single, _COUNT)
        )
        # The cosine is the sine of a quarter turn less, so one polynomial gives both, side by side.
        rest = builder.fsub(spread(single(0.25), _COUNT), call(f"llvm.fabs.v{_COUNT}f32", turns))
        pairs = [k // 2 + _COUNT * (k % 2) for k in range(2 * _COUNT)]
        both = builder.shuffle_vector(rest, turns, ir.VectorType(ir.IntType(32), 2 * _COUNT)(pairs))
        weights = builder.fmul(vector(arguments[2], single, _COUNT), spread(arguments[3], _COUNT))
        series = polynomial(builder.fmul(both, both), [spread(single(c), 2 * _COUNT) for c in _SINE])
        phasor = builder.fmul(
            series, builder.fmul(both, shuffle(builder, weights, [k // 2 for k in range(2 * _COUNT)]))
        )
        cosine, sine = (
            shuffle(builder, phasor, [k & ~1 | part for k in range(2 * _COUNT)]) for part in (0, 1)
        )
        value = vector(arguments[0], single, 2 * _COUNT)
        turned = builder.fmul(
            shuffle(builder, value, [k ^ 1 for k in range(2 * _COUNT)]), value.type([-1.0, 1.0] * _COUNT)
        )
        value = builder.fadd(
            builder.fmul(value, cosine, flags=FUSE), builder.fmul(turned, sine, flags=FUSE), flags=FUSE
        )
        builder.store(value, builder.inttoptr(arguments[0], value.type.as_pointer()), align=4)

    return types.void(
        types.intp, types.intp, types.intp, types.float32, types.UniTuple(types.float64, 5)
    ), build


@kernel
def rotate(rows: Complex, terms: Real, x: Real, row_gain: Real, column_gain: Real, sign: float) -> None:
    """rows[i, j] *= row_gain[i] · column_gain[j] · exp(sign · 2πj · Σₖ terms[i, k] · x[j]ᵏ), k ≤ 4.

    `terms` and `x` are float64, and the gains float32.
    """
    assert rows.shape[1] == x.size <= column_gain.size and (rows.strides[1] == 8 or x.size < 2)
    whole, last = x.size // _COUNT * _COUNT, np.zeros(_COUNT, np.complex64)
    places, gains = np.zeros(whole + _COUNT), np.zeros(whole + _COUNT, np.float32)
    for j in range(x.size):
        places[j], gains[j] = x[j], column_gain[j]
    for i in range(rows.shape[0]):
        row, t = rows[i], terms[i]
        signed = sign * t[0], sign * t[1], sign * t[2], sign * t[3], sign * t[4]
        for j in range(whole, x.size):
            last[j - whole] = row[j]
        for j in range(0, x.size, _COUNT):
            values = np.intp(row.ctypes.data) + 8 * j if j < whole else np.intp(last.ctypes.data)
            _spin(
                values,
                np.intp(places.ctypes.data) + 8 * j,
                np.intp(gains.ctypes.data) + 4 * j,
                row_gain[i],
                signed,
            )
        for j in range(whole, x.size):
            row[j] = last[j - whole]


@kernel
def rotate_each(rows: Complex, turns: Real, row_gain: Real, sign: float) -> None:
    """rows[i, j] *= row_gain[i] · exp(sign · 2πj · turns[i, j])."""
    ones, linear = np.ones(rows.shape[1], np.float32), np.eye(1, 5, 1)
    for i in range(rows.shape[0]):
        rotate(rows[i : i + 1], linear, turns[i], row_gain[i : i + 1], ones, sign)


@kernel
def rotate_hyperbolic(rows: Complex, doppler: Real, cycles: Real, sine_per_hertz: Real, sign: float) -> None:
    """rows[i, j] *= exp(sign · 2πj · cycles[j] · (√(1 − (doppler[i] · sine_per_hertz[j])²) − 1))."""
    turns, ones, linear = np.empty(cycles.size), np.ones(cycles.size, np.float32), np.eye(1, 5, 1)
    for i in range(rows.shape[0]):
        for j in range(cycles.size):
            sine = doppler[i] * sine_per_hertz[j]
            turns[j] = cycles[j] * (np.sqrt(1.0 - sine * sine) - 1.0)
        rotate(rows[i : i + 1], linear, turns, ones, ones, sign)


@kernel
def apply_doppler_gain(rows: Complex, doppler: Real, centroid: Real, table: Real, step: float) -> None:
    """rows[i, j] *= `table` at doppler[i] − centroid[j]. It has a value every `step` Hz, about zero."""
    last = table.size - 2
    for i in range(rows.shape[0]):
        row, frequency = rows[i], doppler[i]
        for j in range(row.size):
            place = min(max((frequency - centroid[j]) / step + (last + 1) // 2, 0), last)
            k = int(place)
            row[j] *= np.float32(table[k] + (place - k) * (table[k + 1] - table[k]))
