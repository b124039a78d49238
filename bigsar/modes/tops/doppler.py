"""The Doppler centroid of bursts: that which the beam has while it is not steered."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import Box, Real, evenly_chosen, split_range
from bigsar.errors import BigsarWarning
from bigsar.geometry.radar import Radar
from bigsar.geometry.tops import Burst
from bigsar.kernels.fft import fft_in_place
from bigsar.measures.centroid import baseband_profile, pooled
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.tops.subswath import SubSwath
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow

_FURTHER_BURSTS = 4
# A burst is surveyed in about this many of its columns, in blocks of this many.
_COLUMNS, _BLOCK = 4096, 64
_LARGEST_WINDOW = 40_000_000


class _Survey(NamedTuple):
    ranges: Real  # the two-way time of each block
    products: np.ndarray  # of neighbouring pulses, summed in each block
    chance: float  # the variance that their sum would have in noise


def estimate_centroid(raw: xr.Dataset, radar: Radar) -> dict[str, Any]:
    """The attributes that record the centroid, which is taken to lie within half a PRF of zero Doppler.

    Two bursts are surveyed, and if those show nothing a few more.
    """
    bursts = list(SubSwath.of(raw, radar, ImagingOptions()).bursts.values())
    longest = max(burst.duration for burst in bursts)
    usable = [burst for burst in bursts if burst.duration > longest / 2]
    guess = 0.0
    for _ in range(3):
        surveys: list[_Survey] = []
        for chosen in _rounds(usable):
            surveys += _survey(raw, chosen, guess)
            times, products = pooled([one.ranges for one in surveys], [one.products for one in surveys])
            if sure := abs(products.sum()) ** 2 > 16 * sum(one.chance for one in surveys):
                break
        if not sure:
            warnings.warn(
                "the echoes are too noisy to show their Doppler centroid, so 0 Hz is used; "
                "give doppler_centroid",
                BigsarWarning,
                stacklevel=2,
            )
            return {"doppler_centroid": 0.0}
        knots, turns = baseband_profile(times, products)
        values = guess + (turns - round(turns.mean())) * radar.prf
        if abs(values.mean() - guess) < radar.prf / 16:
            break
        guess = float(values.mean())
    pairs = np.stack([knots.clip(0).round(12), values.round(1)], axis=-1).tolist()
    return {"doppler_centroid": pairs if len(pairs) > 1 else pairs[0][1]}


def _rounds(bursts: list[Burst]) -> list[list[Burst]]:
    """Two bursts that are well apart, and then a few others."""
    first = {len(bursts) // 4, 3 * len(bursts) // 4}
    others = [burst for k, burst in enumerate(bursts) if k not in first]
    return [[bursts[k] for k in sorted(first)], evenly_chosen(others, _FURTHER_BURSTS)]


def _survey(raw: xr.Dataset, bursts: list[Burst], guess: float) -> list[_Survey]:
    graph, keys = Graph(), list[Any]()
    window = graph.windows(raw["echo"].data)
    for burst in bursts:
        for pixels in split_range(burst.raw.pixels, _LARGEST_WINDOW // len(burst.raw.lines) + 1):
            samples = window(Box(burst.raw.lines, pixels))
            keys.append(graph.add("doppler", (len(keys),), _products, samples, burst, guess).key)
    return compute(graph.tasks, keys)


def _products(samples: SampleWindow, burst: Burst, guess: float) -> _Survey:
    """Survey some ranges of a burst, deramped about a `guess` of the centroid.

    A target near either end of a burst is seen in only a part of the beam, which would mislead. Deramped, its
    echo is a chirp of rate ka − ks. Compressing that gathers each target at one pulse, so those can be left
    out.
    """
    radar, (pulses, pixels) = burst.radar, samples.box.shape
    stride = math.ceil(len(burst.raw.pixels) / _COLUMNS)
    sent = burst.first_pulse + np.arange(pulses) / radar.prf
    deramp = np.exp(-2j * np.pi * sent * (guess + burst.sweep_rate * sent / 2)).astype(np.complex64)
    rate = float(burst.fm_rate(burst.ranges.mean())) - burst.sweep_rate
    margin = math.ceil(radar.prf**2 / -rate / 2)
    data = np.zeros((next_fast_len(pulses + margin, real=True), math.ceil(pixels / stride)), np.complex64)
    np.multiply(samples.load(samples.box.shape, 0)[0][:, ::stride], deramp[:, None], out=data[:pulses])
    data /= (scale := float(np.abs(data.view(np.float32)).max()) or 1)
    fft_in_place(data, 0)
    data *= np.exp(1j * np.pi * fftfreq(len(data), 1 / radar.prf) ** 2 / rate).astype(np.complex64)[:, None]
    fft_in_place(data, 0, inverse=True)

    whole = data[min(margin, pulses // 3) : pulses - min(margin, pulses // 3)]
    products = whole[1:] * whole[:-1].conj()
    starts = np.arange(0, data.shape[1], _BLOCK)
    middles = samples.box.pixels.start + stride * (starts + _BLOCK / 2)
    return _Survey(
        radar.first_sample_time - radar.pulse_duration / 2 + middles / radar.range_sampling_rate,
        np.add.reduceat(products.sum(axis=0, dtype=np.complex128), starts) * scale**2,
        float(np.square(np.abs(products)).sum(dtype=np.float64)) * scale**4,
    )
