"""The Doppler centroid of echoes: estimating it, or checking one that looks like a number of PRFs."""

import warnings

import numpy as np
import xarray as xr

from bigsar.arrays import Box, split_range
from bigsar.dataset.stripmap import is_to_estimate, radar_of
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.radar import Radar
from bigsar.measures.centroid import DopplerSurvey, estimate_centroid
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow

_WINDOW, _MOST_SAMPLES = 2048, 50_000_000
# A centroid below this many Hz may have been meant in PRFs.
_SUSPECT = 20.0
_NOTABLE_INTERFERENCE = 0.05
# These steer their beam to zero Doppler, so a small baseband centroid is evidence enough.
_STEERED = ("Sentinel-1", "ALOS", "NISAR")


def with_centroid(raw: xr.Dataset) -> xr.Dataset:
    """Estimate the Doppler centroid if the attributes ask for that.

    It computes at once, and warns of doubts.
    """
    if not is_to_estimate(raw.attrs):
        return raw
    radar = radar_of(raw)
    if radar.channels > 1:
        raise BigsarError("doppler_centroid cannot be estimated from aliased channels; give it in Hz")
    surveys = _survey(raw, radar)
    found = estimate_centroid(surveys, radar)
    if (share := max(survey.interference for survey in surveys)) > _NOTABLE_INTERFERENCE:
        _warn(
            f"narrow-band interference, a tone or an I/Q bias holds up to {share:.0%} of the echoes' power; "
            "use --remove-interference"
        )
    if not found.baseband_is_sure:
        _warn(
            "the echoes are too noisy to show their Doppler centroid, so 0 Hz is used; give doppler_centroid"
        )
    elif not found.ambiguity_is_sure and not (
        raw.attrs.get("mission") in _STEERED and abs(found.mean) < radar.prf / 6
    ):
        _warn(
            f"the Doppler ambiguity number is unsure, for lack of contrast, so {found.mean:.0f} Hz is used; "
            f"if the beam squints by further multiples of {radar.prf:.0f} Hz, give doppler_centroid"
        )
    return raw.assign_attrs(
        doppler_centroid=np.array(found.profile).tolist(), doppler_centroid_estimated=True
    )


def check_centroid_units(raw: xr.Dataset, radar: Radar) -> None:
    """Refuse a small centroid that the echoes show to have been meant in PRFs instead of Hz."""
    given = radar.doppler_centroid
    suspect = isinstance(given, float) and 0 < abs(given) < _SUSPECT and radar.channels == 1
    if not suspect or raw.attrs.get("doppler_centroid_estimated"):
        return
    assert isinstance(given, float)
    found = estimate_centroid(_survey(raw, radar), radar)

    def distance(centroid: float) -> float:
        prfs = (found.mean - centroid) / radar.prf
        return abs(prfs if found.ambiguity_is_sure else (prfs + 0.5) % 1 - 0.5)

    if (
        found.baseband_is_sure
        and distance(given) > 0.15
        and distance(given * radar.prf) < min(distance(given), 0.6)
    ):
        raise BigsarError(
            f"doppler_centroid = {given:g} looks like a number of PRFs: the echoes show {found.mean:.0f} Hz; "
            'give it in Hz, or as "estimate"'
        )


def _warn(message: str) -> None:
    warnings.warn(message, BigsarWarning, stacklevel=2)


def _survey(raw: xr.Dataset, radar: Radar) -> list[DopplerSurvey]:
    """Whole swaths of a few stretches of pulses, whatever the tiles."""
    lines, pixels = raw["echo"].shape[-2:]
    width = max(_WINDOW, 2 * round(radar.pulse_duration * radar.range_sampling_rate))
    rows, columns = (
        split_range(range(total), -(-total // max(round(total / wanted), 1)))
        for total, wanted in ((lines, _WINDOW), (pixels, width))
    )
    most = max(_MOST_SAMPLES // (_WINDOW * pixels), 1)
    rows = [rows[int((k + 0.5) * len(rows) / most)] for k in range(most)] if len(rows) > most else rows
    graph = Graph()
    window = graph.windows(raw["echo"].data)
    boxes = [Box(row, column) for row in rows for column in columns]
    keys = [graph.add("doppler", (k,), _look, window(box), radar).key for k, box in enumerate(boxes)]
    return compute(graph.tasks, keys)


def _look(samples: SampleWindow, radar: Radar) -> DopplerSurvey:
    return DopplerSurvey.of(samples.load(samples.box.shape, 0)[0], samples.box.pixels.start, radar)
