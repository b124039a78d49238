"""The Doppler centroid of bursts: that which the beam has while it is not steered."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import Box, Complex, Real, evenly_chosen, split_range
from bigsar.errors import BigsarWarning
from bigsar.geometry.radar import Radar
from bigsar.geometry.tops import Burst
from bigsar.kernels.fft import fft_in_place
from bigsar.measures.centroid import baseband_profile, pooled
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.tops.subswath import SubSwath
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow

_FURTHER_BURSTS = 2
# A burst is surveyed in about this many of its columns, in blocks of this many.
_COLUMNS, _BLOCK = 3072, 64
_LARGEST_WINDOW = 40_000_000
# A survey stands if it finds the centroid within this share of the PRF of where it looked.
_NEAR = 1 / 16
# The zones of a burst: its targets that were seen to this many PRFs on both sides of the beam's centre.
_ZONES = (0.5, 0.25, -math.inf)
# A zone with less than this share of the correlation of them all may hold only ghosts of those outside it.
_LEAST_SHARE = 0.2


class _Survey(NamedTuple):
    """What some ranges of one burst show."""

    ranges: Real  # the two-way time of each block
    products: np.ndarray  # of neighbouring pulses after deramping, summed as (zone, block)
    chance: Real  # the variance that each zone's sum would have in noise


def estimate_centroid(raw: xr.Dataset, radar: Radar) -> dict[str, Any]:
    """The attributes that record the centroid, which is taken to lie within half a PRF of zero Doppler.

    Two bursts that lie well apart are surveyed, and if those show nothing two more.
    """
    bursts = list(SubSwath.of(raw, radar, ImagingOptions()).bursts.values())
    longest = max(burst.duration for burst in bursts)
    bursts = [burst for burst in bursts if burst.duration > longest / 2]
    first = {len(bursts) // 4, 3 * len(bursts) // 4}
    surveys = _survey_all(raw, [bursts[k] for k in sorted(first)])
    if _sure_zone(surveys) != 0:
        others = [burst for k, burst in enumerate(bursts) if k not in first]
        surveys += _survey_all(raw, evenly_chosen(others, _FURTHER_BURSTS))
    if (zone := _sure_zone(surveys)) is None:
        warnings.warn(
            "the echoes are too noisy or too empty to show their Doppler centroid, so 0 Hz is used; "
            "give doppler_centroid",
            BigsarWarning,
            stacklevel=2,
        )
        return {"doppler_centroid": 0.0}
    ranges, products = pooled([one.ranges for one in surveys], [one.products[zone] for one in surveys])
    knots, turns = baseband_profile(ranges, products)
    values = (turns - round(turns.mean())) * radar.prf
    pairs = np.stack([knots.clip(0).round(12), values.round(1)], axis=-1).tolist()
    return {"doppler_centroid": pairs if len(pairs) > 1 else pairs[0][1]}


def _sure_zone(surveys: list[_Survey]) -> int | None:
    """The narrowest zone that shows the centroid. The last, which holds every target, never does."""
    sums = np.abs(np.sum([one.products.sum(axis=1) for one in surveys], axis=0))
    significant = sums**2 > 16 * np.sum([one.chance for one in surveys], axis=0)
    # Near the ends a part of the band is absent, which correlates even noise. Over all rows that cancels.
    sure = significant & (sums > _LEAST_SHARE * sums.max()) & significant[-1]
    return int(sure.argmax()) if sure[:-1].any() else None


def _survey_all(raw: xr.Dataset, bursts: list[Burst]) -> list[_Survey]:
    graph, keys = Graph(), list[Any]()
    window = graph.windows(raw["echo"].data)
    for burst in bursts:
        for pixels in split_range(burst.raw.pixels, _LARGEST_WINDOW // len(burst.raw.lines) + 1):
            samples = window(Box(burst.raw.lines, pixels))
            keys.append(graph.add("doppler", (len(keys),), _survey, samples, burst).key)
    return compute(graph.tasks, keys)


def _survey(samples: SampleWindow, burst: Burst) -> _Survey:
    """Survey some ranges of a burst about zero Doppler, and again about the centroid if that lies far off."""
    radar, stride = burst.radar, math.ceil(len(burst.raw.pixels) / _COLUMNS)
    echoes = samples.load(samples.box.shape, 0)[0][:, ::stride].copy()
    scale = float(np.abs(echoes.view(np.float32)).max()) or 1
    sent = burst.first_pulse + np.arange(len(echoes)) / radar.prf
    echoes *= (np.exp(-1j * np.pi * burst.sweep_rate * sent**2) / scale).astype(np.complex64)[:, None]
    starts = np.arange(0, echoes.shape[1], _BLOCK)
    middles = samples.box.pixels.start + stride * (starts + _BLOCK / 2)
    ranges = radar.first_sample_time - radar.pulse_duration / 2 + middles / radar.range_sampling_rate

    guess = 0.0
    for _ in range(3):
        compressed, zones = _compressed(echoes, burst, guess)
        products = compressed[1:] * compressed[:-1].conj()
        blocks = np.add.reduceat(products, starts, axis=1).astype(np.complex128) * scale**2
        squares = np.square(np.abs(products)).sum(axis=1, dtype=np.float64) * scale**4
        found = _Survey(ranges, zones[:, 1:] @ blocks, zones[:, 1:] @ squares)
        if (zone := _sure_zone([found])) is None:
            break
        earlier, guess = guess, float(np.angle(found.products[zone].sum())) / (2 * np.pi)
        if abs(guess - earlier) < _NEAR:
            break
    return found


def _compressed(deramped: Complex, burst: Burst, centroid: float) -> tuple[Complex, Real]:
    """Gather each target at one row, for a beam centred on `centroid` PRFs, and say which rows each zone has.

    Deramped, a target's echo is a chirp of rate ka − ks. Compressing it leaves its spectrum's power as it is.
    Those that then lie near either end were seen in only a part of the beam, and would mislead.
    """
    pulses, rate = len(deramped), float(burst.fm_rate(burst.ranges.mean())) - burst.sweep_rate
    spread = -(burst.radar.prf**2) / rate  # The pulses that a PRF of Doppler takes.
    data = np.zeros(
        (next_fast_len(pulses + math.ceil(spread / 2), real=True), deramped.shape[1]), np.complex64
    )
    data[:pulses] = deramped
    offsets = (fftfreq(len(data)) - centroid + 0.5) % 1 - 0.5
    fft_in_place(data, 0)
    data *= np.exp(-1j * np.pi * spread * offsets**2).astype(np.complex64)[:, None]
    fft_in_place(data, 0, inverse=True)
    inside = np.minimum(np.arange(len(data)), pulses - 1 - np.arange(len(data)))
    return data, (inside >= np.minimum(np.multiply(_ZONES, spread), pulses // 3)[:, None]).astype(float)
