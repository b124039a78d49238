"""A reference range for each block of pixels, where one for the whole swath would blur its edges.

After range compression, what the scene's reference range got wrong is a short filter along range. It is
applied by overlap-save, on blocks that lie on one grid for the whole scene, so tiles do not show.
"""

import numpy as np
from scipy.fft import fftfreq

from bigsar.arrays import Complex, Real, scratch
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.jit import kernel
from bigsar.kernels.phase import rotate
from bigsar.operators.stripmap.migration import BlockShape, Migration


class RangeBlocks:
    """The filters of one frame, for each Doppler and block."""

    def __init__(
        self, geometry: StripmapGeometry, frame: Frame, shape: BlockShape, doppler: Real, scaled: bool
    ) -> None:
        radar, (first, pixels) = geometry.radar, (frame.image_origin[1], frame.shape[1])
        blocks = np.arange(first // shape.kept, -(-(first + pixels) // shape.kept))
        self._shape, self._start = shape, int(blocks[0]) * shape.kept - first
        # Blocks beyond the image, which a solver has, take the filter of its edge.
        middles = np.clip(
            (blocks + 0.5) * shape.kept - 0.5, geometry.image.pixels[0], geometry.image.pixels[-1]
        )
        self._terms = _remaining(geometry, doppler[:, None], geometry.range_time(middles), scaled)
        # Beyond the chirp's band the phase returns to that of zero frequency, so that the filter stays short.
        frequency = fftfreq(shape.length, 1 / radar.range_sampling_rate)
        left = (0.5 - np.abs(frequency) / radar.range_sampling_rate) / shape.transition
        self._frequency = frequency * np.sin(np.pi / 2 * np.minimum(left, 1)) ** 2
        self._ones = np.ones(max(shape.length, 8 * blocks.size), np.float32)

    def apply(self, rows: Complex, which: slice, sign: float) -> None:
        """Filter the rows at `doppler[which]`. A `sign` of −1 gives the adjoint."""
        terms, (kept, length, _) = self._terms[which], self._shape
        for first in range(0, len(rows), 8):
            some, their_terms = rows[first : first + 8], terms[first : first + 8].reshape(-1, 5)
            blocks = scratch("range blocks", len(their_terms) * length).reshape(-1, length)
            floats = some.view(np.float32), blocks.view(np.float32)
            _split(*floats, 2 * self._start, 2 * kept, sign > 0)
            fft_in_place(blocks, 1)
            rotate(blocks, their_terms, self._frequency, self._ones, self._ones, sign)
            fft_in_place(blocks, 1, inverse=True)
            _join(*floats, 2 * self._start, 2 * kept, sign < 0)


def _remaining(geometry: StripmapGeometry, doppler: Real, range_time: Real, scaled: bool) -> Real:
    """The phase that is still to be applied at each Doppler and range, as a quartic in range frequency."""
    radar, modelled = geometry.radar, Migration.of(geometry, doppler)
    cosine, offset = radar.squint_cosine(range_time, doppler), range_time - modelled.reference
    true = [range_time * term for term in Migration.coupling_at(radar.carrier_frequency, cosine)]
    # In the echo's own frequency. Azimuth compression takes out the mean of the modelled coupling.
    own = [
        -modelled.coupling[0] * offset * radar.bandwidth**2 / 12,
        range_time / cosine - modelled.delay - modelled.stretch * offset,
        true[0] - modelled.reference * modelled.coupling[0],
        *true[1:],
    ]
    # Correcting the migration stretches the spectrum, and chirp scaling also moves it.
    moved = modelled.rate * (modelled.stretch - 1) * offset
    for lowest in range(4) if scaled else ():  # Horner's rule, for the polynomial about its new centre.
        for power in range(3, lowest - 1, -1):
            own[power] = own[power] - moved * own[power + 1]
    for power in (3, 4):
        own[power] = own[power] - modelled.reference * modelled.coupling[power - 2]
    return np.stack([term / modelled.stretch**power for power, term in enumerate(own)], axis=-1)


@kernel
def _split(rows: Real, blocks: Real, start: int, kept: int, with_guards: bool) -> None:
    """Copy each row into its blocks, which are `kept` floats apart. What lies beyond the row is zero."""
    count, guard = len(blocks) // len(rows), (blocks.shape[1] - kept) // 2
    for index in range(len(blocks)):
        row, block, origin = rows[index // count], blocks[index], start + index % count * kept - guard
        skipped = 0 if with_guards else guard
        first, stop = max(skipped, -origin), min(block.size - skipped, row.size - origin)
        block[:first], block[stop:] = 0, 0
        source, target = row[origin + first : origin + stop], block[first:stop]
        for k in range(source.size):
            target[k] = source[k]


@kernel
def _join(rows: Real, blocks: Real, start: int, kept: int, with_guards: bool) -> None:
    """The transpose of `_split`."""
    count, guard = len(blocks) // len(rows), (blocks.shape[1] - kept) // 2
    rows[:] = 0
    for index in range(len(blocks)):
        row, block, origin = rows[index // count], blocks[index], start + index % count * kept - guard
        skipped = 0 if with_guards else guard
        first, stop = max(skipped, -origin), min(block.size - skipped, row.size - origin)
        source, target = block[first:stop], row[origin + first : origin + stop]
        for k in range(source.size):
            target[k] += source[k]
