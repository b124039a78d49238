"""From places on the ground to a radar's coordinates: their heights in a DEM, and their closest approach."""

import math

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import inlined_kernel, kernel

REACH = 3
"""How many posts on each side of a place its height depends on."""
# A Newton step shorter than this many seconds leaves an error of under a micrometre.
_SHORT_STEP, _MOST_STEPS = 0.005, 30


@kernel
def summarise_blocks(posts: Real, side: int) -> Real:
    """For each square block, as (4, …): its lowest and highest posts, a sum of all, and its share of NaN."""
    found = np.empty((4, posts.shape[0] // side, posts.shape[1] // side))
    low, high, total, voids = np.empty((4, posts.shape[1]))
    for i in range(found.shape[1]):
        low[:], high[:], total[:], voids[:] = np.inf, -np.inf, 0, 0
        for k in range(i * side, (i + 1) * side):
            for j in range(low.size):
                post = np.float64(posts[k, j])
                low[j], high[j] = post if post < low[j] else low[j], post if post > high[j] else high[j]
                total[j] += post if post == post else -1e4
                voids[j] += post != post
        for j in range(found.shape[2]):
            lowest, highest, sum_of, count = np.inf, -np.inf, 0.0, 0.0
            for k in range(j * side, (j + 1) * side):
                lowest, highest, sum_of, count = (
                    min(lowest, low[k]),
                    max(highest, high[k]),
                    sum_of + total[k],
                    count + voids[k],
                )
            found[0, i, j], found[1, i, j] = (lowest, highest) if lowest <= highest else (np.nan, np.nan)
            found[2, i, j], found[3, i, j] = sum_of, count / side**2
    return found


@inlined_kernel
def _weights(f: float) -> tuple[float, float, float, float, float, float]:
    """Keys's six-point cubic convolution, at the fraction `f` past the third point. It is exact on cubics."""
    g = 1 - f
    return (
        f * g * g * (1 / 12),
        f * ((1.25 - 7 / 12 * f) * f - 2 / 3),
        f * f * (4 / 3 * f - 7 / 3) + 1,
        g * g * (4 / 3 * g - 7 / 3) + 1,
        g * ((1.25 - 7 / 12 * g) * g - 2 / 3),
        g * f * f * (1 / 12),
    )


@inlined_kernel
def _is_known(known: np.ndarray, place: float) -> bool:
    """Whether the nearest post is. A place halfway between two, but for rounding, may take either."""
    return known[np.uint64(int(place + 0.499))] or known[np.uint64(int(place + 0.501))]


@kernel
def interpolate_heights(
    posts: Real, origin: tuple[int, int], known: tuple[np.ndarray, np.ndarray], places: Real, heights: Real
) -> None:
    """Fill `heights` at (2, …) fractional rows and columns, where `posts` starts at `origin`.

    A place gets NaN within `REACH` of the edge, or if its row or its column is not among the `known` ones.
    All is in float64, since a millimetre shows in the phase.
    """
    flat, width, (known_rows, known_columns) = posts.ravel(), np.uint64(posts.shape[1]), known
    last_row, last_column = posts.shape[0] - REACH, posts.shape[1] - REACH
    for i in range(heights.shape[0]):
        for j in range(heights.shape[1]):
            row, column = places[0, i, j] - origin[0], places[1, i, j] - origin[1]
            heights[i, j] = np.nan
            if not (REACH - 1 <= row < last_row and REACH - 1 <= column < last_column):
                continue
            if _is_known(known_rows, row) and _is_known(known_columns, column):
                down, across = _weights(row - int(row)), _weights(column - int(column))
                # Unsigned indices spare numba its test for those that count from the end.
                at, total = np.uint64(int(row) - 2) * width + np.uint64(int(column) - 2), 0.0
                for weight in down:
                    near = across[0] * flat[at] + across[1] * flat[at + np.uint64(1)]
                    middle = across[2] * flat[at + np.uint64(2)] + across[3] * flat[at + np.uint64(3)]
                    far = across[4] * flat[at + np.uint64(4)] + across[5] * flat[at + np.uint64(5)]
                    total, at = total + weight * (near + middle + far), at + width
                heights[i, j] = total


@kernel
def closest_approach(
    feet: Real, heights: Real, squashing: float, pieces: Real, start: float, side: float, found: Real
) -> None:
    """Solve for zero Doppler at points that stand `heights` above their `feet` on the ellipsoid.

    `feet` is (3, row, column) in Earth-fixed metres, and `squashing` is the square of the ellipsoid's axis
    ratio, above 1. `pieces` is (second, axis, 4): the platform's path as a cubic about each whole second
    after `start`. `side` is 1 for a radar that looks right, and −1 for one that looks left.

    `found` is (4, row, column). It gets the seconds, the range, the tangent of half the look angle, and the
    cosine of the incidence on the ellipsoid. The tangent is negative on the side that the radar does not see.
    """
    count, last = heights.shape[1], len(pieces) - 1
    # Each pass but the gathering one is a plain loop over a row, and so runs on vectors.
    point, up, state = np.empty((3, count)), np.empty((3, count)), np.empty((9, count))
    seconds, steps = np.full(count, start + last / 2), np.empty(count)
    for i in range(heights.shape[0]):
        for j in range(count):
            x, y, z = feet[0, i, j], feet[1, i, j], feet[2, i, j] * squashing
            shrink = 1 / math.sqrt(x * x + y * y + z * z)
            up[0, j], up[1, j], up[2, j] = x * shrink, y * shrink, z * shrink
        for axis in range(3):
            for j in range(count):
                point[axis, j] = feet[axis, i, j] + heights[i, j] * up[axis, j]
        for _ in range(_MOST_STEPS):
            _motion(pieces, start, seconds, state)
            _newton_steps(point, state, steps)
            unsettled = 0
            for j in range(count):
                unsettled += abs(steps[j]) > _SHORT_STEP
                seconds[j] += steps[j] if abs(steps[j]) < np.inf else 0.0
            if not unsettled:
                break
        _look(point, up, state, steps, side, found[1, i], found[2, i], found[3, i])
        for j in range(count):
            found[0, i, j] = seconds[j] + 0 * steps[j]  # NaN where the point is.
        for j in range(count if i else 0):  # The next row lies as far on again.
            further = found[0, i, j] - found[0, i - 1, j]
            seconds[j] += further if abs(further) < np.inf else 0.0


@inlined_kernel
def _motion(pieces: Real, start: float, seconds: Real, state: Real) -> None:
    """The platform's position, velocity and acceleration, for runs of times that share a piece."""
    first, last = 0, len(pieces) - 1
    while first < seconds.size:
        piece = int(min(max(seconds[first] - start + 0.5, 0.0), last))
        middle, stop = start + piece, first + 1
        low, high = -np.inf if piece == 0 else middle - 0.5, np.inf if piece == last else middle + 0.5
        while stop < seconds.size and low <= seconds[stop] < high:
            stop += 1
        run = seconds[first:stop]
        for axis in range(3):
            a, b, c, d = pieces[piece, axis]
            place, speed, pull = (
                state[axis, first:stop],
                state[3 + axis, first:stop],
                state[6 + axis, first:stop],
            )
            for j in range(run.size):
                t = run[j] - middle
                place[j] = a + t * (b + t * (c + t * d))
                speed[j] = b + t * (2 * c + t * (3 * d))
                pull[j] = 2 * c + t * (6 * d)
        first = stop


@inlined_kernel
def _newton_steps(point: Real, state: Real, steps: Real) -> None:
    for j in range(steps.size):
        x, y, z = point[0, j] - state[0, j], point[1, j] - state[1, j], point[2, j] - state[2, j]
        u, v, w = state[3, j], state[4, j], state[5, j]
        slope = u * u + v * v + w * w - (x * state[6, j] + y * state[7, j] + z * state[8, j])
        steps[j] = (x * u + y * v + z * w) / slope


@inlined_kernel
def _look(
    point: Real, up: Real, state: Real, steps: Real, side: float, ranges: Real, tangents: Real, cosines: Real
) -> None:
    """The line of sight from where the platform is after the last step."""
    for axis in range(3):
        for j in range(steps.size):
            speed, change = state[3 + axis, j], steps[j] * state[6 + axis, j]
            state[axis, j] += steps[j] * (speed + change / 2)
            state[3 + axis, j] = speed + change
    for j in range(steps.size):
        x, y, z = point[0, j] - state[0, j], point[1, j] - state[1, j], point[2, j] - state[2, j]
        ranges[j] = distance = math.sqrt(x * x + y * y + z * z)
        cosines[j] = -(x * up[0, j] + y * up[1, j] + z * up[2, j]) / distance
    for j in range(steps.size):
        a, b, c, u, v, w = state[0, j], state[1, j], state[2, j], state[3, j], state[4, j], state[5, j]
        x, y, z = point[0, j] - a, point[1, j] - b, point[2, j] - c
        p, q, r = v * c - w * b, w * a - u * c, u * b - v * a  # It points to the right of the track.
        downward = -(x * a + y * b + z * c) * math.sqrt(u * u + v * v + w * w)
        tangents[j] = (
            side * (x * p + y * q + z * r) / (ranges[j] * math.sqrt(p * p + q * q + r * r) + downward)
        )
