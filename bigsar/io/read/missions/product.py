"""What the readers of raw products share: indexing one near its bytes, and the Dataset that comes of it."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bigsar.dataset.georeference import with_orbit, with_velocity
from bigsar.dataset.stripmap import time_coordinates
from bigsar.dataset.variables import DIMS, make_variable, version_stamp
from bigsar.geometry.orbit import Orbit
from bigsar.geometry.pulses import is_even, mean_rate
from bigsar.geometry.times import seconds_after
from bigsar.io.read.request import ReadRequest
from bigsar.io.reader import Reader, lazy
from bigsar.scheduling import Result, on_a_worker
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")


def near(source: Location, function: Callable[..., Result], *arguments: object) -> Result:
    """Call a function that reads from a product. For one in a bucket, a worker does so."""
    return on_a_worker(function, *arguments) if source.remote else function(*arguments)


def indexed(source: Location, opener: Callable[..., Result], *arguments: object) -> Result:
    """The same for an `opener` that reads all of it."""
    if source.remote:
        _log.info("indexing %s, which reads it once", source)
    return near(source, opener, *arguments)


def raw_product(
    reader: Reader,
    times: np.ndarray,
    attrs: dict[str, Any],
    orbit: Orbit | None,
    request: ReadRequest,
    bursts: dict[str, xr.Variable] | None = None,
) -> xr.Dataset:
    """`attrs` holds whichever keys of radar.toml the product gives. A verb asks for any that are missing.

    Its `first_sample_time` is the product's own, from which its `range_delay` is subtracted here. `bursts`
    are the coordinates of any such.
    """
    attrs = attrs | {"start_time": str(times[0]), "doppler_centroid": "estimate", "line_gain_applied": True}
    seconds = seconds_after(times[0], times)
    if not bursts and not is_even(seconds, attrs["prf"]) and seconds[-1] > 0:
        attrs["prf"] = mean_rate(seconds)
    if "first_sample_time" in attrs:
        attrs["first_sample_time"] -= attrs["range_delay"]
    origin = attrs.get("first_sample_time", request.params.get("first_sample_time"))
    coordinates = {"azimuth_time": make_variable("azimuth_time", ("line",), times)}
    if isinstance(origin, float):
        coordinates = time_coordinates(
            times, origin + np.arange(reader.shape[1]) / attrs["range_sampling_rate"]
        )
    raw = xr.Dataset(
        {"echo": make_variable("echo", DIMS, lazy(reader))},
        coordinates | (bursts or {}),
        attrs | version_stamp(),
    )
    return with_velocity(with_orbit(raw, orbit))
