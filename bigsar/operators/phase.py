"""Kernels that multiply rows by phases made on the fly, which is faster than reading tables.

A phase is evaluated in float64 turns, wrapped, and passed to a float32 polynomial sine.
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.jit import kernel

# Least-squares fits on ±½ turn, in powers of turns²; the error is that of float32.
_S0, _S1, _S2, _S3, _S4, _S5 = np.array(
    [6.28318279, -41.3414194, 81.5961388, -76.5796879, 41.2037436, -12.2688599], dtype=np.float32
)
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = np.array(
    [1.0, -19.7392045, 64.9391175, -85.4501395, 60.167631, -25.9675993, 6.52865816], dtype=np.float32
)


@kernel
def _spin(row: Complex, turns: Real, gain: np.float32, gains: Real) -> None:
    """A loop of its own, because float64 in it would halve the vector width."""
    parts = row.view(np.float32)
    for j in range(turns.size):
        t, weight = turns[j], gain * gains[j]
        u = t * t
        sine = weight * t * (_S0 + u * (_S1 + u * (_S2 + u * (_S3 + u * (_S4 + u * _S5)))))
        cosine = weight * (_C0 + u * (_C1 + u * (_C2 + u * (_C3 + u * (_C4 + u * (_C5 + u * _C6))))))
        real, imag = parts[2 * j], parts[2 * j + 1]
        parts[2 * j], parts[2 * j + 1] = real * cosine - imag * sine, real * sine + imag * cosine


@kernel
def rotate(rows: Complex, terms: Real, x: Real, row_gain: Real, column_gain: Real, sign: float) -> None:
    """rows[i, j] *= row_gain[i] · column_gain[j] · exp(sign · 2πj · Σₖ terms[i, k] · x[j]ᵏ), k ≤ 4.

    `terms` and `x` are float64, and the gains float32.
    """
    wrapped = np.empty(x.size, np.float32)
    for i in range(rows.shape[0]):
        a, b, c = sign * terms[i, 0], sign * terms[i, 1], sign * terms[i, 2]
        d, e = sign * terms[i, 3], sign * terms[i, 4]
        for j in range(x.size):
            t = x[j]
            turns = a + t * (b + t * (c + t * (d + t * e)))
            wrapped[j] = turns - np.rint(turns)
        _spin(rows[i], wrapped, row_gain[i], column_gain)


@kernel
def rotate_hyperbolic(rows: Complex, doppler: Real, cycles: Real, sine_per_hertz: Real, sign: float) -> None:
    """rows[i, j] *= exp(sign · 2πj · cycles[j] · (√(1 − (doppler[i] · sine_per_hertz[j])²) − 1))."""
    wrapped, ones = np.empty(cycles.size, np.float32), np.ones(cycles.size, np.float32)
    for i in range(rows.shape[0]):
        for j in range(cycles.size):
            sine = doppler[i] * sine_per_hertz[j]
            turns = sign * cycles[j] * (np.sqrt(1.0 - sine * sine) - 1.0)
            wrapped[j] = turns - np.rint(turns)
        _spin(rows[i], wrapped, np.float32(1), ones)


@kernel
def weigh(rows: Complex, doppler: Real, centroid: Real, table: Real, step: float) -> None:
    """rows[i, j] *= `table` at doppler[i] − centroid[j]. It has a value every `step` Hz, about zero."""
    last = table.size - 2
    for i in range(rows.shape[0]):
        row, frequency = rows[i], doppler[i]
        for j in range(row.size):
            place = min(max((frequency - centroid[j]) / step + (last + 1) // 2, 0), last)
            k = int(place)
            row[j] *= np.float32(table[k] + (place - k) * (table[k + 1] - table[k]))
