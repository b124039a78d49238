"""Estimating the Doppler centroid or the velocity once for all the parts that must share an image grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bigsar.dataset.parts import reference_of
from bigsar.dataset.stripmap import radar_attributes, radar_of, to_estimate
from bigsar.dataset.variables import DIMS, TIME_COORDINATES
from bigsar.geometry.radar import Radar
from bigsar.jobs.record import digest

Estimator = Callable[[xr.Dataset, Radar], dict[str, Any]]
"""Gives the attributes that record its estimates. It computes at once, and warns of doubts."""


def with_estimated_motion(raw: xr.Dataset, estimator: Estimator, whole: bool = False) -> xr.Dataset:
    """Estimate the velocity, or the Doppler centroid and any drift of it, if the attributes ask for that.

    Echoes that have a reference take the estimate of its samples: those that they cover, or the `whole`.
    """
    if not to_estimate(raw.attrs):
        return raw
    if (reference := reference_of(raw)) is None:
        found = estimator(raw, radar_of(raw))
    else:
        echoes = reference.echoes if whole else _covered(reference.echoes, raw)
        own = {
            key: value
            for key, value in raw.attrs.items()
            if key in radar_attributes(raw) and key != "pulse_offset"
        }
        echoes = echoes.assign_attrs(own)
        key = digest(
            own, *(echoes[name].values[[0, -1]].tolist() for name in TIME_COORDINATES if name in echoes)
        )
        if key not in reference.estimates:
            reference.estimates[key] = estimator(echoes, radar_of(echoes))
        found = reference.estimates[key]
    if "doppler_centroid" not in found:
        return raw.assign_attrs(found)
    raw = raw.copy()
    raw.attrs.pop("doppler_drift", None)
    return raw.assign_attrs(found, doppler_centroid_estimated=True)


def _covered(reference: xr.Dataset, raw: xr.Dataset) -> xr.Dataset:
    """The reference's samples at the lines and pixels of `raw`. If it lacks some, `raw` must do."""
    for dim, name in zip(DIMS, TIME_COORDINATES, strict=True):
        if name not in raw.coords or name not in reference.coords:
            continue
        places = np.flatnonzero(np.isin(reference[name].values, raw[name].values))
        if places.size < raw.sizes[dim]:
            return raw
        if places.size < reference.sizes[dim]:
            reference = reference.isel(
                {dim: places if np.ptp(places) >= places.size else slice(places[0], places[-1] + 1)}
            )
    return reference
