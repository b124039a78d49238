"""From a window of an image to the cells of a map: their mean intensities, or the values at their centres."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, grid, scratch_array
from bigsar.geometry.heights import bilinear
from bigsar.kernels.bandpass import MARGIN, RUN, interpolate, oversampled_power, taps_for
from bigsar.kernels.footprints import accumulate, add_footprints, flags_at, running_power
from bigsar.kernels.phase import rotate_each
from bigsar.maps.spectra import Spectrum
from bigsar.tiling.graph import SampleWindow

# Cells are summed in square pieces of at most this side and about this many samples, which stay in cache.
_PIECE_SIDE, _PIECE_SAMPLES = 128, 500_000
# A cell has a value if this share of its footprint does.
_LEAST_COVERED = 0.5


def samples_near(lines: Real, pixels: Real) -> Box:
    """The samples that lie nearest to some fractional indices, of which any may be NaN."""
    ends = [[np.fmin.reduce(values, None), np.fmax.reduce(values, None)] for values in (lines, pixels)]
    if not np.isfinite(ends).all():
        return Box(range(0), range(0))
    return Box(*(range(math.floor(low + 0.5), math.floor(high + 0.5) + 1) for low, high in ends))


def with_margins(box: Box) -> Box:
    """All that is read to interpolate in a box."""
    box = box.grown(MARGIN + 1)
    return Box(box.lines, range(box.pixels.start // RUN * RUN, box.pixels.stop))


def read(samples: SampleWindow, box: Box, dtype: type[np.generic]) -> np.ndarray:
    """The result lasts until this thread reads again."""
    replace(samples, box=box).read_into(values := scratch_array("window", box.shape, dtype))
    return values


@dataclass(frozen=True)
class Resampler:
    """One image's window, as a task gets it."""

    samples: SampleWindow
    dtype: type[np.generic]
    spectrum: Spectrum | None  # None if it is not to be interpolated as a complex signal
    factors: tuple[int, int]  # how many intensities are taken in each line and each pixel

    def _box(self, lines: Real, pixels: Real, margins: bool) -> Box:
        near = samples_near(lines, pixels)
        return (with_margins(near) if margins and near.size else near) & self.samples.box

    def intensities(self, lines: Real, pixels: Real, parts: int) -> Real:
        """The mean over each cell, which has `parts` × `parts` quadrilaterals with corners at these indices.

        A complex image's intensity has twice its band, and is aliased at its own samples. So where cells are
        small enough for that to show, it is oversampled before it is detected.
        """
        means = np.full([(corners - 1) // parts for corners in lines.shape], np.nan, np.float32)
        if (box := self._box(lines, pixels, self.factors != (1, 1))).size:
            image = _Intensities(self, read(self.samples, box, self.dtype), box)
            side = math.ceil(min(math.sqrt(_PIECE_SAMPLES * means.size / box.size), _PIECE_SIDE / parts))
            for piece in grid(Box.at((0, 0), means.shape), (side, side)).values():
                own = tuple(
                    slice(span.start * parts, span.stop * parts + 1) for span in (piece.lines, piece.pixels)
                )
                image.average(lines[own], pixels[own], parts, means[piece.within()])
        return means

    def values(self, lines: Real, pixels: Real, turns: Real) -> Complex:
        """The complex image at these indices, rotated by `turns`, which are overwritten."""
        assert self.spectrum
        if not (box := self._box(lines, pixels, True)).size:
            return np.full(lines.shape, MISSING)
        missing = _zero_missing(samples := read(self.samples, box, np.complex64))
        down, across = (taps_for(band, True) for band in self.spectrum.bands)
        window = self.spectrum.window(samples, box)
        values = np.empty(lines.shape, np.complex64)
        interpolate(window, down, across, box.origin, lines, pixels, turns, values)
        for ramp in self.spectrum.around(box).ramps:
            own = (lines >= ramp.lines.start - 0.5) & (lines < ramp.lines.stop - 0.5)
            turns[own] += ramp.turns(lines[own], pixels[own])
        rotate_each(values, turns, np.ones(len(values), np.float32), 1.0)
        if missing is not None:
            values[flags_at(missing, *box.origin, lines, pixels)] = MISSING
        return values


def _zero_missing(samples: np.ndarray) -> np.ndarray | None:
    """Put zeros in the place of samples that are not finite, and say which those were, if any."""
    floats = samples.view(np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(floats @ np.ones(floats.shape[1], np.float32)).all():  # Summing is the quickest test.
            return None
    samples[missing := ~np.isfinite(samples)] = 0
    return missing


class _Intensities:
    """The samples of a box, which are detected a piece at a time."""

    def __init__(self, resampler: Resampler, samples: np.ndarray, box: Box) -> None:
        self._samples, self._box, self._factors = samples, box, resampler.factors
        self._missing = _zero_missing(samples) if self._factors != (1, 1) else None
        spectrum = resampler.spectrum if self._factors != (1, 1) else None
        self._window = spectrum.window(samples, box) if spectrum else None
        self._taps = [taps_for(band, False) for band in spectrum.bands] if spectrum else []

    def average(self, lines: Real, pixels: Real, parts: int, means: Real) -> None:
        """Store the mean of each cell that has one. Missing samples cover nothing of it."""
        if not (part := samples_near(lines, pixels) & self._box).size:
            return
        (down, across), own, missing = self._factors, part.within(self._box.origin), None
        sums = scratch_array("sums", (part.shape[0] * down, 2 * part.shape[1] * across + 2))
        if self._factors == (1, 1):
            if not running_power(self._samples[own[0]], own[1].start, sums):
                missing = ~np.isfinite(self._samples[own])
        else:
            power = self._oversampled(part)
            if self._missing is not None and self._missing[own].any():
                power[missing := self._missing[own].repeat(down, 0).repeat(across, 1)] = 0
            accumulate(power, sums)
        placing = part.lines.start - 0.5, part.pixels.start - 0.5, float(down), float(across)
        (totals := scratch_array("totals", (3, *means.shape))).fill(0)
        add_footprints(sums, lines, pixels, placing, parts, totals)
        integral, covered, whole = totals
        if missing is not None:
            accumulate(missing.astype(float), sums)
            add_footprints(sums, lines, pixels, placing, parts, lost := np.zeros(totals.shape))
            covered -= lost[0]
        whole *= _LEAST_COVERED
        np.divide(integral, covered, out=means, where=covered > whole, casting="same_kind")

    def _oversampled(self, part: Box) -> Real:
        if self._window:
            power = scratch_array(
                "power", (part.shape[0] * self._factors[0], part.shape[1] * self._factors[1])
            )
            lines, pixels = part.within(self._box.origin)
            oversampled_power(
                self._window, self._taps[0], self._taps[1], lines.start, pixels.start, self._factors, power
            )
            return power
        # Amplitudes have no phase to interpolate by, so their intensities are joined by straight lines.
        around = part.grown(1) & self._box
        own = around.within(self._box.origin)
        rows, columns = (
            span.start + (np.arange((span.stop - span.start) * factor) + 0.5) / factor - 0.5
            for span, factor in zip(part.within(around.origin), self._factors, strict=True)
        )
        power = bilinear(np.square(np.abs(self._samples[own]), dtype=float), rows, columns)
        if self._missing is not None and self._missing[own].any():
            power /= np.maximum(bilinear(1.0 - self._missing[own], rows, columns), 0.1)
        return np.ascontiguousarray(power)
