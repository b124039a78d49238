"""Estimating the effective velocity of stripmap echoes, by map drift."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bigsar.dataset.stripmap import to_estimate
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.radar import Radar
from bigsar.measures.echoes.chirp import HARMFUL
from bigsar.measures.echoes.track import Track
from bigsar.modes.probing import surveys_of
from bigsar.modes.stripmap.checks import strip_probes
from bigsar.modes.stripmap.doppler import estimated_centroid
from bigsar.modes.verdicts import findings_of

# No window is trusted to better than this share, since ships move and ground is not level.
_LEAST_ERROR = 1e-4
# A slope across the swath is fitted only to windows that lie more than this many pixels apart.
_LEAST_SPAN = 1500


def estimated_motion(raw: xr.Dataset, radar: Radar) -> dict[str, Any]:
    """The attributes that record whichever of the velocity and the centroid are to be estimated."""
    wanted, attrs = to_estimate(raw.attrs), {}
    if "velocity" in wanted:
        # Any velocity will do to find one. The second look starts from it, with windows that suit it.
        rough = _tracks(raw, radar, True)
        best = max(rough, key=lambda track: track.found.match.z if track.found else 0)
        assert best.found
        start = replace(radar, velocity=best.found.guess.velocity)
        if "doppler_centroid" in wanted:
            start = replace(start, doppler_centroid=best.centroid)
        attrs = {"velocity": _fitted(_tracks(raw, start, False), radar), "velocity_estimated": True}
        radar = replace(
            radar, velocity=Radar.from_mapping(radar.to_mapping() | {"velocity": attrs["velocity"]}).velocity
        )
    return attrs | (estimated_centroid(raw, radar) if "doppler_centroid" in wanted else {})


def _tracks(raw: xr.Dataset, radar: Radar, unknown: bool) -> list[Track]:
    """What those windows show that have the contrast."""
    if radar.channels > 1:
        raise BigsarError("velocity cannot be estimated from aliased channels; give it in m/s")
    probes = [
        probe._replace(
            window=probe.window
            and probe.window._replace(thorough=False, velocity_unknown=unknown, polish=not unknown)
        )
        for probe in strip_probes(raw, radar, True)
    ]
    surveys = surveys_of(raw["echo"].data, probes)
    if tracks := [each.track for each in surveys if each.track and each.track.found and not each.conjugated]:
        return tracks
    mistakes = (
        finding.mistake
        for each in surveys
        for finding in findings_of(each, radar, raw.attrs, False)
        if finding.name not in ("velocity", "doppler_centroid")
    )
    cause = next(filter(None, mistakes), "they have too little contrast, or too few pulses; give it in m/s")
    raise BigsarError(f"velocity cannot be estimated from these echoes: {cause}")


def _fitted(tracks: list[Track], radar: Radar) -> float | list[list[float]]:
    """One value, or a line across the swath if its slope is significant."""
    times, values = np.array([(track.time, track.found.guess.velocity) for track in tracks if track.found]).T
    errors = np.hypot([track.velocity_error for track in tracks], _LEAST_ERROR) * values
    sure = np.abs(values - values[errors.argmin()]) < 0.02 * values + 5 * errors
    times, values, errors = times[sure], values[sure], errors[sure]
    mean, error = float(np.average(values, weights=errors**-2)), float(np.sum(errors**-2) ** -0.5)
    if error / mean * tracks[0].sensitivity > HARMFUL / 2:
        warnings.warn(
            f"the velocity is estimated as {mean:.5g} m/s, but only to ±{error:.2g}, so the image may be "
            "blurred; give velocity, or more lines",
            BigsarWarning,
            stacklevel=2,
        )
    if np.ptp(times) * radar.range_sampling_rate > _LEAST_SPAN:
        middle = np.average(times, weights=errors**-2)
        leverage = np.sum(((times - middle) / errors) ** 2)
        if (
            abs(slope := np.sum((times - middle) * (values - mean) / errors**2) / leverage) * leverage**0.5
            > 4
        ):
            ends = np.maximum([times.min() - np.ptp(times) / 2, times.max() + np.ptp(times) / 2], 0)
            return np.stack([ends.round(12), (mean + slope * (ends - middle)).round(3)], axis=-1).tolist()
    return round(mean, 3)
