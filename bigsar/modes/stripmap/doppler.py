"""The Doppler centroid of echoes: estimating it, or checking one that looks like a number of PRFs."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Real, evenly_chosen, split_range
from bigsar.dataset.stripmap import uneven_pulses
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.radar import Radar, utc
from bigsar.measures.centroid import Centroid, DopplerSurvey, estimate_centroid, most_prfs
from bigsar.measures.dither import dithered_centroid, pulse_products
from bigsar.modes.probing import surveys_of
from bigsar.modes.stripmap.checks import strip_probes
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow

_WINDOW, _MOST_SAMPLES = 2048, 50_000_000
_BETWEEN, _MOST_BETWEEN = (512, 1024), 64
_DITHER_WINDOWS = 6
# A centroid below this many Hz may have been meant in PRFs.
_SUSPECT = 20.0
# The sine of squint from which an ambiguity number is confirmed by focusing.
_HIGH_SQUINT = 0.25
_NOTABLE_INTERFERENCE = 0.05
# The centroids, in Hz, to which these steer their beam. One that lies near is evidence enough of its
# ambiguity number. NISAR's beam is squinted, but other echoes in its layout may not be.
_SQUINTS = {"Sentinel-1": (0.0,), "ALOS": (0.0,), "NISAR": (0.0, 1000.0)}


def estimated_centroid(raw: xr.Dataset, radar: Radar) -> dict[str, Any]:
    """The attributes that record the centroid of stripmap echoes, and any drift of it along the track."""
    if radar.channels > 1:
        raise BigsarError("doppler_centroid cannot be estimated from aliased channels; give it in Hz")
    found, share = _estimate(raw, radar)
    if found.baseband_is_sure:
        found = _confirmed_at_high_squint(raw, radar, found)
    if share > _NOTABLE_INTERFERENCE:
        _warn(
            f"narrow-band interference, a tone or an I/Q bias holds up to {share:.0%} of the echoes' power; "
            "use --remove-interference, or for a bias --remove-bias"
        )
    if not found.baseband_is_sure:
        _warn(
            "the echoes are too noisy to show their Doppler centroid, so 0 Hz is used; give doppler_centroid"
        )
    elif not found.ambiguity_is_sure and not any(
        abs(found.mean - usual) < radar.prf / 6 for usual in _SQUINTS.get(raw.attrs.get("mission", ""), ())
    ):
        _warn(
            f"the Doppler ambiguity number is unsure, for lack of contrast, so {found.mean:.0f} Hz is used; "
            f"if the beam squints by further multiples of {radar.prf:.0f} Hz, give doppler_centroid"
        )
    attrs = {"doppler_centroid": np.array(found.profile).tolist()}
    if found.drift:  # Its seconds count from the first line, which in a crop is not at the stored start.
        attrs["start_time"] = stored = raw.attrs.get("start_time", radar.start_time)
        drifting = replace(radar, doppler_drift=found.drift).starting_at(np.datetime64(utc(stored)))
        attrs["doppler_drift"] = drifting.to_mapping()["doppler_drift"]
    return attrs


def _confirmed_at_high_squint(raw: xr.Dataset, radar: Radar, found: Centroid) -> Centroid:
    """There range and azimuth are coupled, which blurs the bands that are aligned. Focusing them decides."""
    likeliest = found.mean + found.likeliest * radar.prf
    if abs(radar.squint_sine(radar.first_sample_time, likeliest)) < _HIGH_SQUINT:
        return found
    surveys = surveys_of(
        raw["echo"].data,
        strip_probes(raw, replace(radar, doppler_centroid=likeliest, doppler_drift=None), False),
    )
    if not (track := surveys[0].track) or not track.shows_ambiguity or surveys[0].conjugated:
        return replace(found, ambiguity_is_sure=False)
    change = round((track.centroid - found.mean) / radar.prf) * radar.prf
    profile = replace(radar, doppler_centroid=found.profile).shifted(change).doppler_centroid
    return replace(found, profile=profile, ambiguity_is_sure=True)


def check_centroid_units(raw: xr.Dataset, radar: Radar) -> None:
    """Refuse a small centroid that the echoes show to have been meant in PRFs instead of Hz."""
    given = radar.doppler_centroid
    suspect = isinstance(given, float) and 0 < abs(given) < _SUSPECT and radar.channels == 1
    if not suspect or raw.attrs.get("doppler_centroid_estimated"):
        return
    assert isinstance(given, float)
    found, _ = _estimate(raw, radar)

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


def _estimate(raw: xr.Dataset, radar: Radar) -> tuple[Centroid, float]:
    """The centroid, and the largest share of the power that interference holds.

    Uneven pulses are surveyed as if they were even, which is right once each has been given the phase that a
    guess of the centroid would have then. If the guess proves wrong, they are surveyed again.
    """
    squints = _SQUINTS.get(raw.attrs.get("mission", ""), (0.0,))
    guess, known, pulses = float(np.mean(squints)), False, uneven_pulses(raw, radar)
    swaths, between = _windows(raw["echo"].shape[-2:], radar)
    lines = pulses.lines if pulses else np.arange(raw.sizes["line"], dtype=float)
    if pulses:
        boxes = evenly_chosen(swaths, _DITHER_WINDOWS)
        products = np.concatenate(_on_each(raw, boxes, _products, lambda box: ()))
        intervals = np.concatenate([np.diff(lines[box.within()[0]]) for box in boxes])
        reach = most_prfs(radar, radar.first_sample_time)
        prfs, known = dithered_centroid(intervals, products, reach, guess / radar.prf)
        guess = prfs * radar.prf
    for _ in range(2):
        surveys = _on_each(
            raw, swaths + between, _look, lambda box, guess=guess: (lines[box.within()[0]], guess, radar)
        )
        found = estimate_centroid(surveys[: len(swaths)], surveys[len(swaths) :], radar, guess, known)
        if not pulses or not found.baseband_is_sure or abs(found.mean - guess) < radar.prf / 4:
            break
        guess, known = found.mean, found.ambiguity_is_sure
    return found, max(survey.interference for survey in surveys)


def _windows(shape: tuple[int, ...], radar: Radar) -> tuple[list[Box], list[Box]]:
    """Whole swaths of a few stretches of pulses, whatever the tiles; and small windows of the others."""
    lines, pixels = shape
    width = max(_WINDOW, 2 * round(radar.pulse_duration * radar.range_sampling_rate))
    rows, columns = (
        split_range(range(total), -(-total // max(round(total / wanted), 1)))
        for total, wanted in ((lines, _WINDOW), (pixels, width))
    )

    whole = _spread(rows, max(_MOST_SAMPLES // (_WINDOW * pixels), 1))
    halves = [half for row in rows if row not in whole for half in split_range(row, -(-len(row) // 2))]
    middle = range(max(pixels - _BETWEEN[1], 0) // 2, pixels)[: _BETWEEN[1]]
    between = [Box(half[: _BETWEEN[0]], middle) for half in _spread(halves, _MOST_BETWEEN)]
    return [Box(row, column) for row in whole for column in columns], between


def _spread(rows: list[range], most: int) -> list[range]:
    return [rows[int((k + 0.5) * len(rows) / most)] for k in range(most)] if len(rows) > most else rows


def _on_each(
    raw: xr.Dataset, boxes: list[Box], function: Callable[..., Any], arguments: Callable[..., tuple[Any, ...]]
) -> list[Any]:
    graph = Graph()
    window = graph.windows(raw["echo"].data)
    keys = [
        graph.add("doppler", (k,), function, window(box), *arguments(box)).key for k, box in enumerate(boxes)
    ]
    return compute(graph.tasks, keys)


def _products(samples: SampleWindow) -> np.ndarray:
    return pulse_products(samples.load(samples.box.shape, 0)[0])


def _look(samples: SampleWindow, lines: Real, guess: float, radar: Radar) -> DopplerSurvey:
    echoes, _ = samples.load(samples.box.shape, 0)
    if (late := lines - lines[0] - np.arange(lines.size)).any():
        echoes *= np.exp(-2j * np.pi * guess / radar.prf * late).astype(np.complex64)[:, None]
    return DopplerSurvey.of(echoes, lines / radar.prf, samples.box.pixels.start, radar)
