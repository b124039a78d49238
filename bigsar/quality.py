"""Measures of image quality. They compute at once, a block at a time, so a scene of any size will do.

An image is any source, or a DataArray such as `result["sparse"]`. A region is a pair of slices, lines and
pixels, like `numpy.s_[100:200, 50:]`; left out, it is the whole image. Intensity is amplitude squared.
"""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import MISSING, Box, Real, grid
from bigsar.dataset.stripmap import radar_attributes
from bigsar.dataset.tops import has_ramp, ramp_at
from bigsar.dataset.variables import DIMS, GROUND_DIMS, RANGE_AXIS, TIME_COORDINATES
from bigsar.errors import BigsarError, number
from bigsar.geometry.radar import Radar
from bigsar.io.read.sources import Source, open_image
from bigsar.measures.response import SIDELOBE_WIDTHS, TargetChip, across_join
from bigsar.measures.sums import SSIM_REACH, Moments, decibels, differences, ratio
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow

__all__ = ["aasr", "compare", "point_target", "statistics", "tbr"]

Region = tuple[slice, slice]

_BLOCK = (1024, 2048)
_SEARCH, _CHIP, _LARGEST_CHIP = 4, 48, 400


def statistics(image: Source, region: Region | None = None) -> dict[str, float]:
    """Measure the intensity I, the amplitude squared, over the finite pixels of a region.

    Parameters
    ----------
    image : path, URL, Dataset, DataArray or array
        A complex or detected image of shape (line, pixel).
    region : (slice, slice), optional
        The lines and pixels to measure. The default is the whole image.

    Returns
    -------
    dict of float
        `mean_intensity`, in the image's units squared; `contrast`, the standard deviation of I over its mean;
        `enl`, the equivalent number of looks, 1/contrast²; and `entropy`, −Σ p·ln p with p = I/ΣI, in nats.

    Examples
    --------
    >>> found = bigsar.quality.statistics(np.array([[1.0, 3.0]]))
    >>> found["mean_intensity"], round(found["contrast"], 3)
    (5.0, 0.8)
    """
    moments = _moments(_pixels(image), region)
    return {
        "mean_intensity": moments.mean_intensity,
        "contrast": moments.contrast,
        "enl": ratio(1, moments.contrast**2),
        "entropy": moments.entropy,
    }


def tbr(image: Source, target: Region, background: Region) -> float:
    """Measure the target-to-background ratio: Xu et al. (2019), eq. 25.

    Parameters
    ----------
    image : path, URL, Dataset, DataArray or array
        A complex or detected image of shape (line, pixel).
    target, background : (slice, slice)
        The lines and pixels of each. The target is left out of the background, so that may surround it.

    Returns
    -------
    float
        The target's peak amplitude over the background's mean amplitude, in dB.

    Examples
    --------
    >>> image = np.ones((9, 9))
    >>> image[4, 4] = 100
    >>> bigsar.quality.tbr(image, np.s_[3:6, 3:6], np.s_[:, :])
    40.0
    """
    pixels = _pixels(image)
    inner, outer = _box(pixels, target, "target"), _box(pixels, background, "background")
    if inner & outer == outer:
        raise BigsarError(
            "the background lies inside the target; make it surround the target or lie beside it"
        )
    around = _moments(pixels, background, without=inner)
    return 2 * decibels(ratio(_moments(pixels, target).peak * around.count, around.amplitude))


def aasr(image: Source, ghost: Region, target: Region) -> float:
    """Measure the azimuth ambiguity-to-signal ratio: Xu et al. (2019), eq. 26.

    Parameters
    ----------
    image : path, URL, Dataset, DataArray or array
        A complex or detected image of shape (line, pixel).
    ghost, target : (slice, slice)
        The lines and pixels of the ambiguity and of its source. They must not overlap.

    Returns
    -------
    float
        The ghost's mean intensity over the target's, in dB.

    Examples
    --------
    >>> image = np.array([[10.0, 10.0], [1.0, 1.0]])
    >>> bigsar.quality.aasr(image, ghost=np.s_[1:, :], target=np.s_[:1, :])
    -20.0
    """
    pixels = _pixels(image)
    if (_box(pixels, ghost, "ghost") & _box(pixels, target, "target")).size:
        raise BigsarError("the ghost and the target overlap; choose separate regions")
    return decibels(ratio(_moments(pixels, ghost).mean_intensity, _moments(pixels, target).mean_intensity))


def compare(image: Source, reference: Source, region: Region | None = None) -> dict[str, float]:
    """Compare an image with a reference. Samples that are not finite count as zero.

    Parameters
    ----------
    image : path, URL, Dataset, DataArray or array
        A complex or detected image of shape (line, pixel).
    reference : path, URL, Dataset, DataArray or array
        An image on the same grid.
    region : (slice, slice), optional
        The lines and pixels to measure. The default is the whole image.

    Returns
    -------
    dict of float
        `error_db` is the difference's energy over the reference's, in dB; it includes the phase if both
        images are complex. `psnr_db` and `ssim` compare amplitudes, on a scale up to the reference's peak.

    Examples
    --------
    >>> reference = np.full((8, 8), 10 + 0j)
    >>> round(bigsar.quality.compare(reference + 1j, reference)["error_db"])
    -20
    """
    datasets = open_image(image), open_image(reference)
    first, second = (dataset["image"].data for dataset in datasets)
    _check_same_grid(*datasets)
    box, scale = _box(first, region, "region"), _moments(second, region)
    phase, graph = first.dtype.kind == second.dtype.kind == "c", Graph()
    windows = graph.windows(first), graph.windows(second)
    keys = [
        graph.add(
            "compare",
            index,
            _differences,
            *(w(part.grown(SSIM_REACH) & box) for w in windows),
            part,
            scale.peak,
            phase,
        )
        for index, part in grid(box, _BLOCK).items()
    ]
    error, amplitude_error, similarity = np.sum(_compute(graph, keys), axis=0).tolist()
    return {
        "error_db": decibels(ratio(error, scale.intensity)),
        "psnr_db": decibels(ratio(scale.peak**2 * box.size, amplitude_error)),
        "ssim": ratio(similarity, math.prod(max(length - 2 * SSIM_REACH, 0) for length in box.shape)),
    }


def point_target(
    image: Source, point: tuple[float, float] | None = None, region: Region | None = None
) -> dict[str, Any]:
    """Measure the impulse response of the brightest target near a point, or in a region.

    Parameters
    ----------
    image : path, URL, Dataset, DataArray or array
        An SLC of shape (line, pixel). The Doppler ramp of TOPS bursts is allowed for.
    point : (float, float), optional
        A line and a pixel within four samples of the target.
    region : (slice, slice), optional
        Without `point`, the lines and pixels to search. The default is the whole image.

    Returns
    -------
    dict
        `line`, `pixel`, `amplitude` and `phase_deg` are those of the interpolated peak, with its times or its
        y and x if the image has them. `azimuth` and `range` each hold the 3 dB `width` in samples, `pslr_db`
        and `islr_db`. With squint the phase turns fast across the peak, so to check it against theory pass
        the exact place as `point`, and read `phase_at_point_deg`.

    Examples
    --------
    >>> cut = np.sinc((np.arange(128) - 64.25) / 2)
    >>> found = bigsar.quality.point_target(np.outer(cut, cut) + 0j)
    >>> round(found["line"], 2), round(found["range"]["pslr_db"], 1)
    (64.25, -13.3)
    """
    dataset = open_image(image)
    pixels = dataset["image"].data
    if pixels.dtype.kind != "c":
        raise BigsarError(
            "this is a detected image, which cannot be interpolated; measure targets on a complex one"
        )
    whole = Box.at((0, 0), pixels.shape)
    if point is not None:
        line, pixel = (
            round(number(name, at, 0, n - 1)) for name, at, n in zip(DIMS, point, whole.shape, strict=True)
        )
        region = (Box.at((line, pixel), (1, 1)).grown(_SEARCH) & whole).within()
    found = _moments(pixels, region)
    if not found.peak:
        raise BigsarError("the image is zero there; choose a point target")

    half = _CHIP
    while True:
        box = Box.at(found.brightest, (1, 1)).grown(half) & whole
        near = found.brightest[0] - box.origin[0], found.brightest[1] - box.origin[1]
        values = np.nan_to_num(pixels[box.within()].compute(), posinf=0, neginf=0)
        if has_ramp(dataset):
            chip = _deramped(dataset, values, box, near)
        else:
            chip = TargetChip(values, *_spectrum(dataset, *found.brightest))
        peak = chip.peak(near)
        along = int(dataset.attrs.get(RANGE_AXIS) == "line")
        cuts = {"azimuth": chip.cut(peak, along), "range": chip.cut(peak, 1 - along)}
        needed = min(math.ceil(2 * SIDELOBE_WIDTHS * max(cut.width for cut in cuts.values())), _LARGEST_CHIP)
        if needed <= half:
            break
        half = needed

    def value_at(line: float, pixel: float) -> complex:
        value = chip(line - box.origin[0], pixel - box.origin[1]).item()
        if has_ramp(dataset):
            turns, _ = ramp_at(dataset, int(dataset["burst"][found.brightest[0]]), [line], [pixel])
            value *= np.exp(2j * np.pi * turns.item())
        return complex(value)

    value = value_at(*(place := np.add(peak, box.origin)))
    result: dict[str, Any] = {"line": float(place[0]), "pixel": float(place[1])}
    result |= _times(dataset, *place)
    result |= {"amplitude": abs(value), "phase_deg": float(np.angle(value, deg=True))}
    if point is not None:
        result["phase_at_point_deg"] = float(np.angle(value_at(*point), deg=True))
    for axis, cut in cuts.items():
        result[axis] = dict(zip(("width", "pslr_db", "islr_db"), asdict(cut).values(), strict=True))
    result["sidelobe_window"] = f"from the first nulls to ±{SIDELOBE_WIDTHS} widths"
    result["spectral_window"] = dataset.attrs.get("window", "unknown")
    return result


def _deramped(image: xr.Dataset, values: np.ndarray, box: Box, near: tuple[int, int]) -> TargetChip:
    """The pixels of a box of TOPS bursts, without the Doppler ramp that is wider than their line rate."""
    lines, pixels, bursts = np.array(box.lines), np.array(box.pixels), image["burst"].values[box.within()[0]]
    parts = {
        burst: values
        * np.exp(-2j * np.pi * ramp_at(image, burst, lines, pixels)[0])
        * (bursts == burst)[:, None]
        for burst in np.unique(bursts).tolist()
    }
    # Squint moves the range spectrum off centre, and the ramp's change with range moves it nearly back.
    own, (line, pixel) = int(bursts[near[0]]), np.add(near, box.origin)
    turns, doppler = ramp_at(image, own, [line], pixel + np.array([-0.5, 0, 0.5]))
    radar, times = Radar.from_mapping(radar_attributes(image)), image["slant_range_time"].values
    shift = radar.carrier_frequency * (radar.squint_cosine(times[pixel], doppler[0, 1]) - 1)
    carrier = shift * np.ptp(times) / max(times.size - 1, 1) - (turns[0, 2] - turns[0, 0])
    values = parts.pop(own)
    for beyond in parts.values():
        values = across_join(
            values, beyond, image.attrs["doppler_bandwidth"] / image.attrs["image_line_rate"]
        )
    return TargetChip(values, 0.0, lambda doppler: np.full(doppler.shape, carrier))


def _spectrum(
    dataset: xr.Dataset, line: int, pixel: int
) -> tuple[float | None, Callable[[Real], Real] | None]:
    """Where the radar's parameters, if it has them, put the image's spectrum."""
    if "doppler_centroid" not in dataset.attrs or not all(
        name in dataset.coords for name in TIME_COORDINATES
    ):
        return None, None
    radar = Radar.from_mapping(radar_attributes(dataset))
    time = float(dataset["slant_range_time"][pixel])
    if radar.doppler_drift:
        radar = radar.starting_at(dataset["azimuth_time"].values[line])
        radar = radar.at(float(radar.seen_at(0.0, time)))

    def carrier(doppler: Real) -> Real:
        sine = np.clip(radar.squint_sine(time, doppler * radar.line_rate), -1, 1)
        return radar.carrier_frequency * (np.sqrt(1 - sine**2) - 1) / radar.range_sampling_rate

    return float(radar.centroid_at(time)) / radar.line_rate, carrier


def _times(dataset: xr.Dataset, line: float, pixel: float) -> dict[str, Any]:
    if all(name in dataset.coords for name in GROUND_DIMS):
        places = zip(GROUND_DIMS, (line, pixel), strict=True)
        return {
            name: float(np.interp(at, np.arange(dataset[name].size), dataset[name].values))
            for name, at in places
        }
    if not all(name in dataset.coords for name in TIME_COORDINATES):
        return {}
    azimuth, slant = (dataset[name].values for name in TIME_COORDINATES)
    nanoseconds = np.interp(line, np.arange(azimuth.size), (azimuth - azimuth[0]) / np.timedelta64(1, "ns"))
    return {
        "azimuth_time": str(azimuth[0] + np.timedelta64(round(nanoseconds), "ns")),
        "slant_range_time": float(np.interp(pixel, np.arange(slant.size), slant)),
    }


def _check_same_grid(image: xr.Dataset, reference: xr.Dataset) -> None:
    remedy = "crop one, or make both from the same echoes with the same looks"
    if image["image"].shape != reference["image"].shape:
        raise BigsarError(
            f"the image is {image['image'].shape} and the reference {reference['image'].shape}; {remedy}"
        )
    for name in (*TIME_COORDINATES, *GROUND_DIMS):
        if name in image.coords and name in reference.coords and image[name].size > 1:
            ours, theirs = image[name].values, reference[name].values
            if np.abs(ours - theirs).max() > np.abs(ours[1] - ours[0]) / 10:
                raise BigsarError(f"the image and the reference differ in {name}; {remedy}")


def _pixels(image: Source) -> da.Array:
    return open_image(image)["image"].data


def _box(pixels: da.Array, region: Any, name: str) -> Box:
    if region is None:
        return Box.at((0, 0), pixels.shape)
    if not isinstance(region, tuple | list) or [type(part) for part in region] != [slice, slice]:
        raise BigsarError(f"{name} must be two slices, lines and pixels, like numpy.s_[100:200, 50:150]")
    spans = []
    for part, length, axis in zip(region, pixels.shape, ("lines", "pixels"), strict=True):
        start, stop = part.start or 0, length if part.stop is None else part.stop
        whole = all(isinstance(end, int | np.integer) for end in (start, stop)) and part.step in (None, 1)
        if not whole or not 0 <= start < stop <= length:
            raise BigsarError(
                f"the {name}'s {axis} {start}:{stop} are empty or outside the image; stay within 0:{length}"
            )
        spans.append(range(start, stop))
    return Box(*spans)


def _compute(graph: Graph, tasks: list[Any]) -> list[Any]:
    return compute(graph.tasks, [task.key for task in tasks])


def _moments(pixels: da.Array, region: Region | None, without: Box | None = None) -> Moments:
    graph, boxes = Graph(), grid(_box(pixels, region, "region"), _BLOCK)
    window = graph.windows(pixels)
    tasks = [
        graph.add("measure", index, _block_moments, window(box), without) for index, box in boxes.items()
    ]
    moments = Moments.pooled(_compute(graph, tasks))
    if not moments.count:
        raise BigsarError("no sample in the region is finite; choose another")
    return moments


def _block_moments(samples: SampleWindow, without: Box | None) -> Moments:
    block, _ = samples.load(samples.box.shape, MISSING)
    if without:
        block[(without & samples.box).within(samples.box.origin)] = MISSING
    return Moments.of(block, samples.box.origin)


def _differences(first: SampleWindow, second: SampleWindow, part: Box, peak: float, phase: bool) -> Real:
    block, reference = (samples.load(samples.box.shape, 0)[0] for samples in (first, second))
    return differences(block, reference, part.within(first.box.origin), peak, phase)
