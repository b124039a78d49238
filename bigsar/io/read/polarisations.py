"""Giving the polarisations of a sub-swath one raster.

Their files may begin, end or lose pulses apart. With four polarisations, H and V are also sent in turn.
"""

import logging

import numpy as np
import xarray as xr

from bigsar.dataset.georeference import ORBIT_VELOCITY
from bigsar.dataset.variables import DIMS, TIME_COORDINATES, keep_source_name, make_variable
from bigsar.geometry.times import seconds_after
from bigsar.io.read.frames import SAME_PULSE
from bigsar.io.read.placing import ON_A_PIXEL, Placed, on_raster

_log = logging.getLogger("bigsar")
_ALIKE = ("prf", "range_sampling_rate", "pulse_duration")
# What follows from a file's own extent, or from the state vectors that it happens to hold.
_GEOMETRY = ("start_time", "prf", "first_sample_time", "velocity", ORBIT_VELOCITY, "look_side")
_LEAST_SHARED = 0.9


def on_raster_of(reference: xr.Dataset, raw: xr.Dataset) -> xr.Dataset | None:
    """Give a polarisation the raster and the geometry of another. None if they have too little in common."""
    if not all(name in part.coords for part in (reference, raw) for name in TIME_COORDINATES):
        return None
    theirs, ours = ([part.attrs.get(key, np.nan) for key in _ALIKE] for part in (reference, raw))
    if not np.allclose(theirs, ours, rtol=1e-3, atol=0) or raw["echo"].dims != DIMS:
        return None
    start = raw["azimuth_time"].values[0]
    known, own = (seconds_after(start, part["azimuth_time"].values) for part in (reference, raw))
    # Of two lines that are equally near a pulse, the earlier one is taken.
    middle = own[own.size // 2] - SAME_PULSE / raw.attrs["prf"]
    line = int(np.abs(known - middle).argmin()) - own.size // 2
    shared = np.arange(max(line, 0), min(line + own.size, known.size))
    late = own[shared - line] - known[shared]
    if shared.size < _LEAST_SHARED * own.size or np.ptp(late) * raw.attrs["prf"] > SAME_PULSE:
        return None
    name, other = (str(part.attrs.get("polarization", "?")) for part in (raw, reference))
    if shared.size < own.size:
        _log.warning(
            "%d pulses of %s are left out, since %s has no lines for them",
            own.size - shared.size,
            name,
            other,
        )

    further = float(raw["slant_range_time"][0] - reference["slant_range_time"][0])
    echo, pixel = raw["echo"].data, further * raw.attrs["range_sampling_rate"]
    if line or abs(pixel) > ON_A_PIXEL or echo.shape != reference["echo"].shape:
        echo = on_raster([Placed(echo, line, pixel)], (reference.sizes["line"], reference.sizes["pixel"]))
    attrs = raw.attrs | {key: reference.attrs[key] for key in _GEOMETRY if key in reference.attrs}
    if name[0] != other[0] and (offset := round(float(np.median(late)), 9)):
        attrs["pulse_offset"] = offset
    placed = xr.Dataset({"echo": make_variable("echo", DIMS, echo)}, reference.coords, attrs)
    return keep_source_name(placed, raw)
