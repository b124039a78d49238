"""What a user may ask to have taken out of echoes as they are read: I/Q bias, and interference."""

import logging
import warnings
from dataclasses import dataclass
from itertools import pairwise

import dask
import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import Box, evenly_chosen, overlap, split_range
from bigsar.dataset.spotlight import is_phase_history
from bigsar.dataset.variables import INTERFERENCE, make_variable
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.io.read.filtering import PointwiseFilter, SampleFilter, filtered
from bigsar.io.reader import Reader, reader_of
from bigsar.measures.rfi.flags import SEGMENT
from bigsar.measures.rfi.own_echoes import Chirp
from bigsar.measures.rfi.removal import Removal, remove_interference
from bigsar.scheduling import computed

_log = logging.getLogger("bigsar")
_STRIP, _MOST_STRIPS = 128, 16
# Interference is sought in cells of this many pulses and one segment, and tallied in this many of them.
_PULSES, _MOST_CELLS = 256, 6
# It is worth a warning if more than this share of the echoes goes with it.
_MUCH = 0.25


def without_bias(raw: xr.Dataset) -> xr.Dataset:
    """Subtract each channel's I/Q bias. It is measured now, on strips spread over the scene."""
    echo = raw["echo"].data
    strips = [
        echo[..., s.start : s.stop, :]
        for s in evenly_chosen(split_range(range(echo.shape[-2]), _STRIP), _MOST_STRIPS)
    ]
    samples = da.concatenate(strips, axis=-2)
    measured = da.isfinite(samples)
    total = da.where(measured, samples, 0).sum(axis=(-2, -1), dtype=np.complex128)
    bias = np.asarray(computed(total / da.maximum(measured.sum(axis=(-2, -1)), 1))[0], np.complex64)
    raw["echo"].data = filtered(echo, _Unbiasing(tuple(bias.ravel().tolist())))
    return raw.assign_attrs(bias_removed=np.stack([bias.real, bias.imag], axis=-1).tolist())


@dataclass(frozen=True)
class _Unbiasing(PointwiseFilter):
    bias: tuple[complex, ...]  # of each channel

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        return samples - np.array(self.bias, np.complex64).reshape(*samples.shape[:-2], 1, 1)


def without_interference(raw: xr.Dataset) -> xr.Dataset:
    """Take RFI out of the echoes lazily, and record where. How much it is, is measured now on a few cells."""
    if is_phase_history(raw):
        _warn("in phase history every bright target is a tone, so --remove-interference is not applied")
        return raw
    if INTERFERENCE in raw:
        _log.info("the interference has been removed from these echoes already")
        return raw
    echo, chirp = raw["echo"].data, _chirp_of(raw)
    cells = [
        Box(lines, pixels)
        for lines in split_range(range(echo.shape[-2]), _PULSES)
        for pixels in _segments(echo.shape[-1])
    ]
    reader, chosen = reader_of(echo), evenly_chosen(cells, _MOST_CELLS)
    blocks = (
        dask.delayed(Reader.read)(reader, box) if reader and reader.path else echo[..., *box.within()]
        for box in chosen
    )
    tallies = computed(*(dask.delayed(_tally)(block, chirp) for block in blocks))
    measured, taken, before, after = np.sum(tallies, axis=0).tolist()
    share, of_power = taken / max(measured, 1), max(1 - after / before, 0) if before else 0.0
    _log.info(
        "interference: taking out %.1f%% of the samples' worth, and %.0f%% of the power",
        100 * share,
        100 * of_power,
    )
    if share > _MUCH:
        _warn(f"{share:.0%} of the echoes goes with the interference; use reconstruct, which fills that in")
    raw["echo"].data = filtered(echo, _Cleaning(chirp))
    raw[INTERFERENCE] = make_variable(
        INTERFERENCE, tuple(map(str, raw["echo"].dims)), filtered(echo, _Flagging(chirp))
    )
    return raw.assign_attrs(
        interference_removed=True, interference_share=round(share, 5), interference_power=round(of_power, 5)
    )


def _warn(message: str) -> None:
    warnings.warn(message, BigsarWarning, stacklevel=2)


def _chirp_of(raw: xr.Dataset) -> Chirp:
    try:
        rate, duration, sampling = (
            raw.attrs[key] for key in ("chirp_rate", "pulse_duration", "range_sampling_rate")
        )
    except KeyError:
        raise BigsarError(
            "interference is told from echoes by the radar's chirp; give it with --params"
        ) from None
    return Chirp(rate / sampling**2, abs(rate) * duration / sampling)


def _segments(pixels: int) -> list[range]:
    """Cut a line into equal parts."""
    count = max(round(pixels / SEGMENT), 1)
    return [range(*ends) for ends in pairwise(pixels * k // count for k in range(count + 1))]


def _removals(samples: np.ndarray, chirp: Chirp) -> list[Removal]:
    return [remove_interference(channel, chirp) for channel in (samples if samples.ndim > 2 else [samples])]


def _tally(samples: np.ndarray, chirp: Chirp) -> np.ndarray:
    return np.sum([removal[1:] for removal in _removals(samples.copy(), chirp)], axis=0)


@dataclass(frozen=True)
class _Cleaning(SampleFilter):
    """Its cells lie on one grid for the whole scene, so tiles do not show."""

    chirp: Chirp
    together = _PULSES
    arrays = 3

    def columns(self, wanted: range, pixels: int) -> list[tuple[range, range]]:
        return [(segment, segment) for segment in _segments(pixels) if overlap(segment, wanted)]

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        _removals(samples, self.chirp)
        return samples


@dataclass(frozen=True)
class _Flagging(_Cleaning):
    dtype = np.uint8

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        return np.reshape([removal.flags for removal in _removals(samples, self.chirp)], samples.shape)
