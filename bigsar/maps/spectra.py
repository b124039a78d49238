"""Where a complex image's spectrum lies, and its windows made ready to be interpolated about that."""

import math
import warnings
from dataclasses import MISSING, dataclass, fields, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.polynomial import polynomial

from bigsar.arrays import Box, Complex, Real, Shape, evenly_chosen, grid, overlap, scratch_array
from bigsar.dataset.georeference import CENTROID_TABLE, even_indices, is_timed_at_transmission, table_at
from bigsar.dataset.stripmap import radar_attributes, to_estimate
from bigsar.dataset.tops import burst_spans, has_ramp
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarWarning
from bigsar.geometry.earth import unit
from bigsar.geometry.heights import bilinear
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.geometry.times import seconds_after
from bigsar.kernels.bandpass import MARGIN, RUN, Window
from bigsar.kernels.lanes import LANES
from bigsar.kernels.phase import rotate
from bigsar.maps.scenes import PlaneLattice, SlantLattice, Swath, carrier_of
from bigsar.maps.views import OrbitView, View
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow

_KNOTS = 17
# The share of the sampling rate that a spectrum is taken to fill, where nothing says.
_USUAL_BAND = 0.85
# Squint skews the spectrum, which widens it in range. Beyond this, a target's peak loses over 0.2 dB.
_WIDEST_BAND = 1.08
# A centre moves if strips of this many lines each show one, this many times as clearly as all together.
_STRIP, _MOVING = 8, 2.5
# Another processor's image is measured in at most this many windows of this shape. Neighbouring samples must
# correlate by this much, and by this many times what chance gives, to show a centre.
_MOST_PROBES, _PROBE, _LEAST_CORRELATION, _BEYOND_CHANCE = 16, (256, 256), 0.02, 3.0


class Ramp(NamedTuple):
    """A burst's Doppler ramp: t·(centroid + t·rate/2) turns, at t lines after its `middle`.

    The centroid and the rate are cubics in the pixel.
    """

    lines: range
    middle: float
    centroid: Real
    rate: Real

    def terms(self, lines: Real) -> Real:
        """The ramp on each of some lines, as a polynomial in the pixel."""
        later = (lines - self.middle)[:, None]
        return np.pad(later * (self.centroid + later * self.rate / 2), ((0, 0), (0, 1)))

    def turns(self, lines: Real, pixels: Real) -> Real:
        later = lines - self.middle
        return later * (
            polynomial.polyval(pixels, self.centroid) + later * polynomial.polyval(pixels, self.rate / 2)
        )


@dataclass(frozen=True)
class Spectrum:
    """Frequencies are in cycles a line and cycles a pixel. They are not wrapped, since whole cycles decide
    the phase between samples."""

    shape: Shape  # of the image
    bands: tuple[float, float]  # the share of the sampling rate that it fills, along each axis
    centres: Real  # (2, knot, knot), evenly from the first sample to the last
    ramps: tuple[Ramp, ...] = ()
    bend: float = 0.0  # A burst's range spectrum is centred at this times the square of its Doppler.

    def around(self, box: Box) -> Self:
        return replace(self, ramps=tuple(ramp for ramp in self.ramps if overlap(ramp.lines, box.lines)))

    def centres_at(self, lines: Real, pixels: Real) -> Real:
        """The centres on a grid, as (2, line, pixel), once the ramps are off."""
        rows, columns = (
            at * (_KNOTS - 1) / (count - 1) for at, count in zip((lines, pixels), self.shape, strict=True)
        )
        found = np.stack([bilinear(table, rows, columns) for table in self.centres])
        for ramp in self.ramps:
            own = (lines >= ramp.lines.start) & (lines < ramp.lines.stop)
            at = lines[own, None]
            doppler = ramp.turns(at + 0.5, pixels) - ramp.turns(at - 0.5, pixels)
            found[1, own] += self.bend * doppler**2 - (
                ramp.turns(at, pixels + 0.5) - ramp.turns(at, pixels - 0.5)
            )
        return found

    def window(self, samples: Complex, box: Box) -> Window:
        """Prepare the finite samples of a box, whose first pixel is a multiple of `RUN`.

        Two bursts saw their speckle at different Dopplers, so neither can be interpolated from the other.
        Each is continued by prediction instead. The result lasts until this thread prepares another.
        """
        ramps = {overlap(ramp.lines, box.lines): ramp for ramp in self.around(box).ramps}
        spans, width = list(ramps) or [box.lines], len(box.pixels)
        shape = len(box.lines) + 2 * MARGIN * len(spans), width + 2 * MARGIN + LANES
        padded = scratch_array("padded", shape, np.complex64)
        padded[:MARGIN] = padded[-MARGIN:] = padded[:, :MARGIN] = padded[:, MARGIN + width :] = 0
        rows, ones = np.arange(len(box.lines)), np.ones(max(box.shape), np.float32)
        for k, span in enumerate(spans):
            inside = Box(span, box.pixels).within(box.origin)
            rows[inside[0]] += MARGIN * (2 * k + 1)
            top, bottom = rows[inside[0]][0], rows[inside[0]][-1] + 1
            own = padded[top:bottom, MARGIN : MARGIN + width]
            own[...] = samples[inside]
            if ramp := ramps.get(span):
                rotate(own, ramp.terms(np.array(span, float)), np.array(box.pixels, float), ones, ones, -1.0)
                known = min(len(span), MARGIN)
                ahead = _predictor(known, self.bands[0])
                padded[bottom : bottom + MARGIN] = ahead @ padded[bottom - known : bottom]
                padded[top - MARGIN : top] = ahead[::-1, ::-1] @ padded[top : top + known]
        runs = box.pixels.start + RUN * (np.arange(math.ceil(width / RUN)) + 0.5)
        return Window(padded, rows, self.centres_at(np.array(box.lines, float), runs))


@cache
def _predictor(known: int, band: float) -> Real:
    """The matrix that gives the next `MARGIN` lines from the last `known`, for a flat band about zero."""
    lines = np.arange(known + MARGIN)
    covariance = np.sinc(min(1.05 * band, 1) * (lines[:, None] - lines)) + 1e-3 * np.eye(lines.size)
    return np.linalg.solve(covariance[:known, :known], covariance[:known, known:]).T.astype(np.float32)


def bands_of(swath: Swath) -> tuple[float, float]:
    """The share of the sampling rate that the image's spectrum fills, along lines and along pixels."""
    attrs, lattice = swath.image.attrs, swath.lattice
    if isinstance(lattice, PlaneLattice):
        corners = (
            np.multiply.outer(attrs["band"], unit(np.array(attrs["aperture"]))[:, 1::-1]) * 2 / LIGHT_SPEED
        )
        shares = np.ptp(corners, axis=(0, 1)) * swath.spacing
    else:
        assert isinstance(lattice, SlantLattice)
        chirp = abs(attrs.get("chirp_rate", 0) * attrs.get("pulse_duration", 0))
        hertz = (
            attrs.get("doppler_bandwidth", attrs.get("processed_azimuth_bandwidth", 0))
            / attrs.get("looks", 1),
            (chirp or attrs.get("processed_range_bandwidth", 0)) / attrs.get("range_looks", 1),
        )
        shares = np.abs(np.multiply(hertz, (lattice.seconds.step, 2 * lattice.ranges.step / LIGHT_SPEED)))
    down, across = (min(share, 1.0) if share > 0 else _USUAL_BAND for share in shares.tolist())
    return down, across


def spectrum_of(swath: Swath, view: View) -> Spectrum | None:
    """From what the image records. One that another processor made is measured too.

    None for bursts whose Doppler ramp it does not record.
    """
    image, lattice, shape = swath.image, swath.lattice, swath.box.shape
    lines, pixels = (np.linspace(0, length - 1, _KNOTS) for length in shape)
    carrier = carrier_of(image.attrs) or 0.0
    if isinstance(lattice, PlaneLattice):
        east, north, _ = (
            np.moveaxis(unit(lattice.rays(lines[:, None], pixels)), -1, 0) * 2 * carrier / LIGHT_SPEED
        )
        return Spectrum(
            shape, bands_of(swath), np.stack([north * lattice.north.step, east * lattice.east.step])
        )

    assert isinstance(lattice, SlantLattice) and isinstance(view, OrbitView)
    # At the Doppler f, the range spectrum is centred at f₀·(√(1 − sin²) − 1), where the sine is λf/2v.
    line_time, cycles = lattice.seconds.step, 2 * lattice.ranges.step * carrier / LIGHT_SPEED
    sine = LIGHT_SPEED / carrier / (2 * view.effective_velocity * line_time) if carrier else 0.0
    if has_ramp(image):
        return Spectrum(
            shape,
            bands_of(swath),
            np.zeros((2, _KNOTS, _KNOTS)),
            _ramps(image, line_time),
            -cycles * sine**2 / 2,
        )
    if "steering_rate" in image.attrs:
        return None
    doppler, (down, across) = _centroids(image, lines, pixels) * line_time, bands_of(swath)

    def shift(doppler: Real) -> Real:
        return cycles * (np.sqrt(1 - np.minimum(np.square(sine * doppler), 1)) - 1)

    across += float(np.abs(shift(doppler + down / 2) - shift(doppler - down / 2)).max())
    if across > _WIDEST_BAND:
        warnings.warn(
            f"the squint of {name_of(image)} skews its spectrum over {across:.0%} of the range sampling "
            "rate, so the map loses some of its band; focus it with a narrower doppler_bandwidth",
            BigsarWarning,
            stacklevel=2,
        )
    stated = Spectrum(shape, (down, min(across, 1.0)), np.stack([doppler, shift(doppler)]))
    return stated if is_timed_at_transmission(image) else _measured(stated, image)


def _centroids(image: xr.Dataset, lines: Real, pixels: Real) -> Real:
    """The Hz that the image states, on a grid of its indices, or zeros."""
    times = image["azimuth_time"].values[np.rint(lines).astype(int)]
    range_time = image["slant_range_time"].values[np.rint(pixels).astype(int)]
    keys = radar_attributes(image)
    if keys.keys() >= {field.name for field in fields(Radar) if field.default is MISSING} and not to_estimate(
        keys
    ):
        radar = Radar.from_mapping(keys)
        closest = seconds_after(np.datetime64(radar.start_time), times)[:, None]
        return radar.centroid_at(range_time) + radar.drift_at(radar.seen_at(closest, range_time))
    if CENTROID_TABLE in image.coords:
        return table_at(image[CENTROID_TABLE], times, range_time)
    given = keys.get("doppler_centroid")
    return np.full((lines.size, pixels.size), float(given) if isinstance(given, int | float) else 0.0)


def _ramps(image: xr.Dataset, line_time: float) -> tuple[Ramp, ...]:
    pixels, ramps = even_indices(image.sizes["pixel"], 4 * _KNOTS), []
    for burst, lines in burst_spans(image).items():
        own = (
            image[["burst_time", "burst_centroid", "centroid_rate"]]
            .sel(burst_number=burst)
            .isel(pixel=pixels)
        )
        middle = float(seconds_after(image["azimuth_time"].values[0], own["burst_time"].values)) / line_time
        values = np.stack(
            [own["burst_centroid"].values * line_time, own["centroid_rate"].values * line_time**2], axis=1
        )
        cubics = polynomial.polyfit(pixels, values, min(3, pixels.size - 1))
        ramps.append(Ramp(lines, middle, *np.pad(cubics, ((0, 4 - len(cubics)), (0, 0))).T))
    return tuple(ramps)


def _measured(stated: Spectrum, image: xr.Dataset) -> Spectrum | None:
    """Move each axis's centres by as much as the samples show them to be off, within half a cycle.

    None if the Doppler centroid sweeps through the band, as in a burst.
    """
    graph, boxes = (
        Graph(),
        evenly_chosen(list(grid(Box.at((0, 0), stated.shape), _PROBE).values()), _MOST_PROBES),
    )
    window = graph.windows(image["image"].data)
    keys = [
        graph.add("spectrum", (k,), _correlations, window(box), stated).key for k, box in enumerate(boxes)
    ]
    *products, power, count, apart, together = np.sum(compute(graph.tasks, keys), axis=0)
    if apart.real > _MOVING * together.real:
        return None
    least = power.real * max(_LEAST_CORRELATION, _BEYOND_CHANCE / math.sqrt(count.real))
    offsets = np.where(np.abs(products) > least, np.angle(products) / (2 * np.pi), 0)
    return replace(stated, centres=stated.centres + offsets[:, None, None])


def _correlations(samples: SampleWindow, stated: Spectrum) -> np.ndarray:
    """Of neighbours along each axis, about the stated centres; the power; and the number of samples.

    Last come the sizes of the first of those in speckle: taken strip by strip, and taken whole but with what
    chance adds to the strips'.
    """
    box, values = samples.box, samples.load(samples.box.shape, 0)[0].astype(complex)
    middle = stated.centres_at(np.mean(box.lines, keepdims=True), np.mean(box.pixels, keepdims=True)).ravel()
    by_line, power = np.vecdot(values[:-1], values[1:]), np.square(np.abs(values))
    products = [by_line.sum(), np.vdot(values[:, :-1], values[:, 1:])] * np.exp(-2j * np.pi * middle)
    sizes = [0.0, 0.0]
    if by_line.size > 4 * _STRIP and np.square(power).mean() < 10 * power.mean() ** 2:
        apart = np.abs(np.add.reduceat(by_line, range(0, by_line.size, _STRIP))).sum()
        sizes = [apart, abs(by_line.sum()) + power.sum() / math.sqrt(_STRIP * box.shape[1])]
    return np.array([*products, power.sum(), box.size, *sizes])
