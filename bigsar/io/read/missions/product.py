"""What the readers of raw products share: indexing one near its bytes, and the Dataset that comes of it."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bigsar.dataset.georeference import with_orbit
from bigsar.dataset.stripmap import time_coordinates
from bigsar.dataset.variables import DIMS, make_variable, version_stamp
from bigsar.geometry.orbit import Orbit
from bigsar.io.read.request import ReadRequest
from bigsar.io.reader import Reader, lazy
from bigsar.scheduling import on_a_worker
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")
_VELOCITY_KNOTS = 9


def indexed(source: Location, opener: Callable[..., xr.Dataset], *arguments: object) -> xr.Dataset:
    """Call an `opener` that reads the whole product. For one in a bucket, a worker does so."""
    if not source.remote:
        return opener(*arguments)
    _log.info("indexing %s, which reads it once", source)
    return on_a_worker(opener, *arguments)


def raw_product(
    reader: Reader, times: np.ndarray, attrs: dict[str, Any], orbit: Orbit | None, request: ReadRequest
) -> xr.Dataset:
    """`attrs` holds whichever keys of radar.toml the product gives. A verb asks for any that are missing."""
    attrs = attrs | {"start_time": str(times[0]), "doppler_centroid": "estimate", "line_gain_applied": True}
    origin = attrs.get("first_sample_time", request.params.get("first_sample_time"))
    coordinates = {"azimuth_time": make_variable("azimuth_time", ("line",), times)}
    if isinstance(origin, float):
        range_time = origin + np.arange(reader.shape[1]) / attrs["range_sampling_rate"]
        coordinates = time_coordinates(times, range_time)
        middle = times[[times.size // 2]]
        if orbit and orbit.covers(middle):
            knots = np.linspace(max(origin - attrs["pulse_duration"], 0), range_time[-1], _VELOCITY_KNOTS)
            pairs = np.stack([knots, orbit.effective_velocity(middle[0], knots).round(3)], axis=-1)
            attrs["velocity"] = pairs[np.isfinite(pairs[:, 1])].tolist() or None
    attrs = {key: value for key, value in attrs.items() if value is not None} | version_stamp()
    raw = xr.Dataset({"echo": make_variable("echo", DIMS, lazy(reader))}, coordinates, attrs)
    return with_orbit(raw, orbit)
