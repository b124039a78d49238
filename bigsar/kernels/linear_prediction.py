"""Predicting even lines from uneven pulses with gaps. All weights are real, so echoes must be at baseband."""

import numpy as np

from bigsar.arrays import MISSING, Complex, Real
from bigsar.kernels.jit import kernel, summing_kernel
from bigsar.kernels.lanes import LANES, WIDTH, load, scale, store, zeros

_SCAN = 32


@kernel
def _weighted_sum(rows: np.ndarray, weights: Real, count: int, out: Complex, start: int, stop: int) -> None:
    """out[start:stop] = Σₖ weights[k] · those samples of the row at the address rows[k], for k < `count`."""
    base, at, end = np.intp(out.ctypes.data), 8 * start, 8 * stop
    while at + 4 * WIDTH <= end:
        a = b = c = d = zeros()
        for k in range(count):
            source, weight = rows[k] + at, weights[k]
            a, b = a + scale(load(source), weight), b + scale(load(source + WIDTH), weight)
            c, d = c + scale(load(source + 2 * WIDTH), weight), d + scale(load(source + 3 * WIDTH), weight)
        store(base + at, a)
        store(base + at + WIDTH, b)
        store(base + at + 2 * WIDTH, c)
        store(base + at + 3 * WIDTH, d)
        at += 4 * WIDTH
    while at < end:
        # The last vector ends with the span, so it may also write up to seven samples before it.
        at = max(min(at, end - WIDTH), 0)
        a = zeros()
        for k in range(count):
            a = a + scale(load(rows[k] + at), weights[k])
        store(base + at, a)
        at += WIDTH


@kernel
def check_rows(data: Complex, pixels: int) -> None:
    """The loops use raw addresses, which nothing else would check."""
    if (
        data.itemsize != 8
        or (len(data) and data.strides[1] != 8)
        or data.shape[1] != pixels
        or pixels < LANES
    ):
        raise ValueError("resampling needs complex64 rows of one length, of at least eight adjacent samples")


@kernel
def _correlation_at(table: Real, lag: float) -> float:
    place = min(abs(lag), table.size - 1.0)
    k = min(int(place), table.size - 2)
    return table[k] + (place - k) * (table[k + 1] - table[k])


@summing_kernel
def _solve(gram: Real, wanted: Real, chosen: np.ndarray, count: int, work: Real, weights: Real) -> None:
    """Solve the chosen rows and columns of gram · weights = wanted, by Cholesky's method."""
    last = work[count]
    for i in range(count + 1):  # The last row of the factor is the right-hand side, half solved.
        row = work[i]
        for j in range(min(i + 1, count)):
            total, other = gram[chosen[i], chosen[j]] if i < count else wanted[chosen[j]], work[j]
            for k in range(j):
                total -= row[k] * other[k]
            row[j] = total * other[j] if j < i else 1 / np.sqrt(max(total, 1e-12))
    for i in range(count - 1, -1, -1):
        row = work[i]
        value = last[i] * row[i]
        weights[i] = value
        for k in range(i):
            last[k] -= value * row[k]


@kernel
def predict_lines(
    pulses: Complex,
    times: Real,
    lines: Real,
    first: np.ndarray,
    count: int,
    table: Real,
    steps: float,
    out: Complex,
    pixels: int,
) -> None:
    """Write to the first `pixels` of each line their best linear prediction from `count` pulses.

    Pulse p lies at times[p]. Row i of `out` lies at lines[i], and takes the pulses from first[i], which must
    not fall. NaN is not measured. `table` is the correlation at `steps` lags a line, and its first value
    includes any white noise.
    `out` may share its memory with pulses that no later line takes.
    """
    check_rows(pulses, out.shape[1])
    check_rows(out, pulses.shape[1])
    if pixels > out.shape[1]:
        raise ValueError("the rows have fewer pixels than are to be predicted")
    if not 0 < count < 32 or first.size != len(out) or first.min() < 0 or first.max() + count > len(pulses):
        raise ValueError("each line needs fewer than 32 pulses, all of them among those given")
    # For each pixel, bit k says whether the k-th of the current pulses was measured.
    patterns, entered, whole = np.zeros(pixels, np.uint32), 0, (1 << count) - 1
    gram, wanted, work = np.empty((count, count)), np.empty(count), np.empty((count + 1, count))
    chosen, rows = np.empty(count, np.intp), np.empty(count, np.intp)
    weights, usual = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(len(out)):
        origin, line = first[i], lines[i]
        for p in range(max(entered, origin), origin + count):
            row, top = pulses[p].view(np.float32), np.uint32(1 << (count - 1))
            for j in range(pixels):
                patterns[j] = np.uint32(patterns[j] >> np.uint32(1)) | (
                    top if row[2 * j] == row[2 * j] else np.uint32(0)
                )
        entered, on_line, has_gram, has_usual = origin + count, 0, False, False
        for k in range(count):
            on_line |= (times[origin + k] == line) << k

        stop = pixels
        while stop:  # From the far end, since a short run's vector spills towards the near one.
            pattern, start = patterns[stop - 1], stop - 1
            while start >= _SCAN:
                differs, stretch = np.uint32(0), patterns[start - _SCAN : start]
                for j in range(_SCAN):
                    differs |= stretch[j] ^ pattern
                if differs:
                    break
                start -= _SCAN
            while start and patterns[start - 1] == pattern:
                start -= 1
            # A pulse that lies on the line is the line.
            used, bits = 0, (pattern & on_line) or pattern
            for k in range(count):
                if bits >> k & 1:
                    chosen[used], rows[used] = (
                        k,
                        np.intp(pulses.ctypes.data) + (origin + k) * pulses.strides[0],
                    )
                    used += 1
            current = usual if bits == whole else weights
            if pattern & on_line:
                current[0] = 1
            elif not (has_usual and bits == whole):
                for k in range(0 if has_gram else count):
                    wanted[k], gram[k, k] = (
                        _correlation_at(table, max(abs(times[origin + k] - line) * steps, 1.0)),
                        table[0],
                    )
                    for other in range(k):
                        gram[k, other] = _correlation_at(
                            table, max((times[origin + k] - times[origin + other]) * steps, 1.0)
                        )
                _solve(gram, wanted, chosen, used, work, current)
                has_gram, has_usual = True, has_usual or bits == whole
            if stop >= LANES:
                _weighted_sum(rows, current, used, out[i], start, stop)
            else:
                for j in range(start, stop):
                    total = np.complex64(0)
                    for k in range(used):
                        total += current[k] * pulses[origin + chosen[k], j]
                    out[i, j] = total
            stop = start


@kernel
def gaps_in(row: Complex, least: int, edges: np.ndarray) -> int:
    """Write the start and stop of each run of at least `least` NaNs to `edges`, and count those runs."""
    count, at = 0, 0
    while at < row.size:
        if np.isnan(row[at].real):
            start, stop = at, at + 1
            while start and np.isnan(row[start - 1].real):
                start -= 1
            while stop < row.size and np.isnan(row[stop].real):
                stop += 1
            if stop - start >= least:
                edges[count, 0], edges[count, 1], count = start, stop, count + 1
            at = stop
        at += least
    return count


@kernel
def widen_gaps(data: Complex, least: int, margin: int) -> int:
    """Mark `margin` samples on each side of every run of at least `least` NaNs as missing. Count them."""
    edges, marked = np.empty((data.shape[1] // least + 1, 2), np.intp), 0
    for row in data:
        for start, stop in edges[: gaps_in(row, least, edges)]:
            for side in (row[max(start - margin, 0) : start], row[stop : stop + margin]):
                for j in range(side.size):
                    marked += not np.isnan(side[j].real)
                    side[j] = MISSING
    return marked
