"""Shrinking groups of similar patches together: a cosine transform of each, and a Haar transform across them.

Two images are filtered at once, each in one half of every vector. A vector holds the spectrum of a patch's
row. Rows are transformed once, as they come within reach of the references, and back once they have left it.
"""

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import inlined_kernel, inner_kernel, kernel
from bigsar.kernels.lanes import (
    WIDTH,
    Vector,
    address_of,
    divided,
    filled,
    load,
    load_repeated,
    scale,
    store,
    store_sum,
    weighted,
    zeros,
)
from bigsar.kernels.matching import GROUP, SEARCH, SIDE

COSINES = np.cos(np.pi / SIDE * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5)).astype(np.float32)
"""The orthonormal cosine transform, as (frequency, pixel)."""
COSINES /= np.linalg.norm(COSINES, axis=1, keepdims=True)
TAPER = np.kaiser(SIDE, 2).astype(np.float32)
"""How much each row and column of a patch counts, where patches overlap."""

_FORWARD, _BACK = COSINES, np.ascontiguousarray((COSINES * TAPER).T)
# The columns of those matrices, as vectors that serve both images.
_FORWARD_COLUMNS, _BACK_COLUMNS = (np.repeat(matrix.T, 2, axis=1) for matrix in (_FORWARD, _BACK))
_FIRST = np.repeat(np.eye(1, SIDE, dtype=np.float32), 2)  # It picks the lowest frequency of a row.
_ROWS = 2 * SEARCH + SIDE  # within reach of one row of references
_PATCH, _PAIR = SIDE * WIDTH, 8  # in bytes


@kernel
def shrink_groups(
    images: Real, pilots: Real, noise: Real, colour: Real, corners: np.ndarray, total: Real, weights: Real
) -> None:
    """Add each group's weighted estimates to `total`, and its weight to `weights` at its patches' corners.

    All but `colour` and `corners` are (line, pixel, 2). `noise` is the variance in the patch that starts at
    each pixel, and `colour` its factor for each of the 8 × 8 frequencies. `corners` are from
    `similar_patches`. A coefficient takes the Wiener gain of the same one in `pilots`. If `pilots` is empty,
    it is instead kept or dropped as its own square exceeds the variance or not.
    """
    lines, places, hard = len(images), images.shape[1] - SIDE + 1, not pilots.size
    rows = np.zeros((3, _ROWS, places, 2 * SIDE), np.float32)
    stacks, scratch = np.empty((3, GROUP, SIDE, 2 * SIDE), np.float32), np.empty(2, np.float32)
    colours = np.repeat(colour, 2)
    own, pilot, spare, pair = (
        address_of(stacks),
        address_of(stacks[1]),
        address_of(stacks[2]),
        address_of(scratch),
    )
    entered = left = 0
    for i in range(len(corners) + 1):
        top = corners[i, 0, 0, 0] - SEARCH if i < len(corners) else lines
        while left < min(top, entered):
            _add_row(rows[2, left % _ROWS], total[left])
            left += 1
        if i == len(corners):
            break
        while entered < min(top + _ROWS, lines):
            _transform_row(images[entered], rows[0, entered % _ROWS])
            if not hard:
                _transform_row(pilots[entered], rows[1, entered % _ROWS])
            entered += 1
        for group in corners[i]:
            variance = filled(np.float32(1e-30))
            for k in range(GROUP):
                variance = variance + load_repeated(address_of(noise[group[k, 0], group[k, 1]]))
            variance = scale(variance, np.float32(1 / GROUP))
            _gather(rows[0], group, own, spare)
            if not hard:
                _gather(rows[1], group, pilot, spare)
            store_sum(pair, _shrink(own, own if hard else pilot, variance, address_of(colours), hard))
            weight = divided(filled(np.float32(1)), load_repeated(pair))
            store_sum(pair, scale(weight, np.float32(1 / SIDE)))
            _scatter(own, spare, weight, group, rows[2])
            for k in range(GROUP):
                weights[group[k, 0], group[k, 1], 0] += scratch[0]
                weights[group[k, 0], group[k, 1], 1] += scratch[1]
    # Addresses do not keep their arrays alive, so these are used once more.
    stacks[0, 0, 0, 0] = colours[0]


@inlined_kernel
def _product(columns: int, pairs: int) -> Vector:
    """Multiply a matrix, given by its columns, with eight values of each image."""
    result = zeros()
    for k in range(SIDE):
        result = result + weighted(load(columns + k * WIDTH), load_repeated(pairs + k * _PAIR))
    return result


@inner_kernel
def _transform_row(row: Real, spectra: Real) -> None:
    columns, source, target = address_of(_FORWARD_COLUMNS), address_of(row), address_of(spectra)
    for j in range(len(spectra)):
        store(target + j * WIDTH, _product(columns, source + j * _PAIR))


@inner_kernel
def _add_row(spectra: Real, row: Real) -> None:
    """Add the patches' rows to the image's, and clear their spectra."""
    columns, source, target = address_of(_BACK_COLUMNS), address_of(spectra), address_of(row)
    for first in range(SIDE):  # A store that the next load overlaps in part would stall it.
        for j in range(first, len(spectra), SIDE):
            store(target + j * _PAIR, load(target + j * _PAIR) + _product(columns, source + j * WIDTH))
            store(source + j * WIDTH, zeros())


@inlined_kernel
def _combined(matrix: Real, row: int, patch: int) -> Vector:
    """One row of the product of a matrix with a patch."""
    result = zeros()
    for k in range(SIDE):
        result = result + scale(load(patch + k * WIDTH), matrix[row, k])
    return result


@inlined_kernel
def _haar_level(stack: int, step: int) -> None:
    """Replace patches `step` apart by their sum and difference. It is its own inverse."""
    for first in range(0, GROUP, 2 * step):
        for row in range(SIDE):
            here = stack + first * _PATCH + row * WIDTH
            one, other = load(here), load(here + step * _PATCH)
            store(here, scale(one + other, np.float32(0.5**0.5)))
            store(here + step * _PATCH, scale(one - other, np.float32(0.5**0.5)))


@inner_kernel
def _gather(rows: Real, group: np.ndarray, stack: int, spare: int) -> None:
    """Leave the group's three-dimensional spectrum at `stack`."""
    start, pitch = address_of(rows), rows.shape[1] * WIDTH
    for k in range(GROUP):
        for row in range(SIDE):
            place = start + (group[k, 0] + row) % _ROWS * pitch + group[k, 1] * WIDTH
            store(spare + k * _PATCH + row * WIDTH, load(place))
    for k in range(GROUP):
        for row in range(SIDE):
            store(stack + k * _PATCH + row * WIDTH, _combined(_FORWARD, row, spare + k * _PATCH))
    for step in (1, 2, 4, 8):
        _haar_level(stack, step)


@inner_kernel
def _scatter(stack: int, spare: int, weight: Vector, group: np.ndarray, rows: Real) -> None:
    start, pitch = address_of(rows), rows.shape[1] * WIDTH
    for step in (8, 4, 2, 1):
        _haar_level(stack, step)
    for k in range(GROUP):
        for row in range(SIDE):
            store(spare + k * _PATCH + row * WIDTH, _combined(_BACK, row, stack + k * _PATCH))
    for k in range(GROUP):
        for row in range(SIDE):
            place = start + (group[k, 0] + row) % _ROWS * pitch + group[k, 1] * WIDTH
            store(place, load(place) + weighted(weight, load(spare + k * _PATCH + row * WIDTH)))


@inner_kernel
def _shrink(stack: int, pilot: int, variance: Vector, colours: int, hard: bool) -> Vector:
    """Shrink all but the group's mean. Returns the noise that passes, to be summed over the lanes."""
    one, passed, mean = filled(np.float32(1)), zeros(), load(stack)
    for row in range(SIDE):
        noise = weighted(variance, load(colours + row * WIDTH))
        inverse = divided(one, noise)
        for k in range(GROUP):
            place = k * _PATCH + row * WIDTH
            signal = load(pilot + place)
            # The least ratio keeps its powers from becoming subnormal, which is slow.
            ratio = weighted(weighted(signal, signal), inverse) + filled(np.float32(1e-3))
            if hard:  # A steep but smooth step, so that rounding cannot flip a coefficient.
                ratio = weighted(ratio, ratio)
                ratio = weighted(ratio, ratio)
            gain = one - divided(one, one + ratio)
            store(stack + place, weighted(gain, load(stack + place)))
            passed = passed + weighted(weighted(gain, gain), noise)
    shrunk = load(stack)
    store(stack, shrunk + weighted(mean - shrunk, load(address_of(_FIRST))))
    return passed + weighted(variance, load(address_of(_FIRST)))
