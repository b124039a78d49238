"""What a user asks of a mission's product, and the Dataset that comes of it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.georeference import with_orbit
from bigsar.io.readers import Reader, lazy
from bigsar.orbit import Orbit

_log = logging.getLogger("bigsar")
_VELOCITY_KNOTS = 9


@dataclass(frozen=True)
class Request:
    variable: str | None = None
    lines: slice | None = None
    params: Mapping[str, Any] = field(default_factory=dict)  # the user's own

    def polarisation(self, product: object, held: Collection[str]) -> str:
        """The one asked for; or else the first co-polarised one, whose echoes are the strongest."""
        names = sorted(held, key=lambda name: (len(name), name[-1] != name[-2], name))
        if self.variable is None:
            if len(names) > 1:
                _log.info("reading %s; choose from %s with --variable", names[0], ", ".join(names))
            return names[0]
        if self.variable.upper() not in names:
            raise BigsarError(f"{product} has no polarisation {self.variable!r}; it has {', '.join(names)}")
        return self.variable.upper()

    def line_span(self, name: object, total: int) -> range:
        span = range(total)[self.lines or slice(None)]
        if not span:
            raise BigsarError(f"--lines leaves none of the {total} lines of {name}; stay within 0:{total}")
        return span

    def cropped(self, name: object, dataset: xr.Dataset) -> xr.Dataset:
        if self.lines is None:
            return dataset
        span = self.line_span(name, dataset.sizes["line"])
        return dataset.isel(line=slice(span.start, span.stop))


def raw_product(
    reader: Reader, times: np.ndarray, attrs: dict[str, Any], orbit: Orbit | None, request: Request
) -> xr.Dataset:
    """`attrs` holds whichever keys of radar.toml the product gives. A verb asks for any that are missing."""
    attrs = attrs | {"start_time": str(times[0]), "doppler_centroid": "estimate", "line_gain_applied": True}
    origin = attrs.get("first_sample_time", request.params.get("first_sample_time"))
    coordinates = {"azimuth_time": schema.variable("azimuth_time", ("line",), times)}
    if isinstance(origin, float):
        range_time = origin + np.arange(reader.shape[1]) / attrs["range_sampling_rate"]
        coordinates = schema.time_coordinates(times, range_time)
        middle = times[[times.size // 2]]
        if orbit and orbit.covers(middle):
            knots = np.linspace(max(origin - attrs["pulse_duration"], 0), range_time[-1], _VELOCITY_KNOTS)
            pairs = np.stack([knots, orbit.effective_velocity(middle[0], knots).round(3)], axis=-1)
            attrs["velocity"] = pairs[np.isfinite(pairs[:, 1])].tolist() or None
    attrs = {key: value for key, value in attrs.items() if value is not None} | schema.stamp()
    raw = xr.Dataset({"echo": schema.variable("echo", schema.DIMS, lazy(reader))}, coordinates, attrs)
    return with_orbit(raw, orbit)
