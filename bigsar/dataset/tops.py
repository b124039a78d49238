"""Bursts in a Dataset: which lines of the echoes are whose, and the Doppler ramp that their image carries."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.dataset.variables import make_variable, name_of
from bigsar.errors import BigsarError, number, whole_number
from bigsar.geometry.lattice import BurstLines
from bigsar.geometry.radar import Radar
from bigsar.geometry.times import seconds_after, time_after

BURST_KEYS = ("burst_lines", "burst_cycle")
"""The keys that cut an array, or a simulated scene, into bursts."""
RAMP_DIMS = ("burst_number", "pixel")
# The times of a burst's pulses may be this many seconds off.
_JITTER = 1e-7


class BurstTiming(NamedTuple):
    """For each line of some echoes."""

    seconds: Real  # after any one moment
    burst: np.ndarray  # the number of its burst
    steering_time: Real  # seconds after the beam was last, or will next be, unsteered

    @classmethod
    def of_keys(cls, keys: Mapping[str, Any], radar: Radar, lines: int) -> "BurstTiming":
        """Whole bursts at even intervals, from the first line on."""
        if missing := [key for key in ("steering_rate", *BURST_KEYS) if key not in keys]:
            raise BigsarError(f"bursts need steering_rate, burst_lines and burst_cycle; add {missing[0]}")
        count = whole_number("burst_lines", keys["burst_lines"], 8)
        cycle = number("burst_cycle, in seconds,", keys["burst_cycle"], count / radar.prf, 1000)
        burst, pulse = np.divmod(np.arange(lines), count)
        return cls(burst * cycle + pulse / radar.prf, burst, (pulse - (count - 1) / 2) / radar.prf)

    def coordinates(self, start: np.datetime64) -> dict[str, xr.Variable]:
        """The seconds count from `start`."""
        values = time_after(start, self.seconds), self.burst, self.steering_time
        names = ("azimuth_time", "burst", "steering_time")
        return {name: make_variable(name, ("line",), at) for name, at in zip(names, values, strict=True)}


def is_tops(dataset: xr.Dataset) -> bool:
    """Whether these are echoes from a steered beam."""
    return "echo" in dataset and ("steering_rate" in dataset.attrs or "steering_time" in dataset.coords)


def burst_spans(dataset: xr.Dataset) -> dict[int, range]:
    """The lines of each burst, of echoes or of an image, by its number."""
    if "burst" not in dataset.coords or dataset["burst"].dims != ("line",):
        return {}
    numbers = dataset["burst"].values
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), numbers.size]
    return {int(numbers[start]): range(start, stop) for start, stop in pairwise(edges) if stop > start}


def burst_lines(raw: xr.Dataset, radar: Radar) -> BurstLines:
    """The bursts of some echoes, in each of which the pulses must follow each other at the PRF."""
    if (
        not all(name in raw.coords for name in ("azimuth_time", "burst", "steering_time"))
        or not radar.steering_rate
    ):
        raise BigsarError(
            f"{name_of(raw)} does not say where its bursts are, or how their beam is steered; "
            "give steering_rate, burst_lines and burst_cycle in --params"
        )
    spans, times = burst_spans(raw), raw["azimuth_time"].values
    if sum(map(len, spans.values())) != times.size:
        raise BigsarError("two bursts have the same number; give each its own in the coordinate burst")
    for burst, span in spans.items():
        lines, even = slice(span.start, span.stop), np.arange(len(span)) / radar.prf
        for seconds in (seconds_after(times[span.start], times[lines]), raw["steering_time"].values[lines]):
            if not np.abs(seconds - seconds[0] - even).max() < _JITTER:
                raise BigsarError(
                    f"the pulses of burst {burst} do not follow at the prf of {radar.prf:g} Hz; "
                    "keep lost pulses as NaN instead of dropping them"
                )
    return BurstLines(spans, times, raw["steering_time"].values, raw.sizes["pixel"])


def ramp_coordinates(numbers: list[int], times: np.ndarray, **values: Real) -> dict[str, xr.Variable]:
    """What an image records of its bursts: the time of each, and some `values` at each of its pixels."""
    return {
        "burst_number": make_variable("burst_number", RAMP_DIMS[:1], np.array(numbers)),
        "burst_time": make_variable("burst_time", RAMP_DIMS[:1], times),
    } | {name: make_variable(name, RAMP_DIMS, at) for name, at in values.items()}


def has_ramp(image: xr.Dataset) -> bool:
    names = ("azimuth_time", "burst", "burst_time", "burst_centroid", "centroid_rate")
    return all(name in image.coords for name in names) and image["burst_centroid"].dims == RAMP_DIMS


def ramp_at(image: xr.Dataset, burst: int, lines: ArrayLike, pixels: ArrayLike) -> tuple[Real, Real]:
    """The turns of a burst's Doppler ramp, and its centroid in Hz, on a grid of fractional indices."""
    own, times = image.sel(burst_number=burst), image["azimuth_time"].values
    seconds = np.interp(
        np.asarray(lines, float), np.arange(times.size), seconds_after(own["burst_time"].values, times)
    )[:, None]
    centroid, rate = (
        np.interp(np.asarray(pixels, float), np.arange(image.sizes["pixel"]), own[name].values)
        for name in ("burst_centroid", "centroid_rate")
    )
    return seconds * (centroid + rate * seconds / 2), centroid + rate * seconds
