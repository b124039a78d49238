"""HDF5 products in NISAR's layout: L0B echoes, and complex images in radar geometry."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from bigsar.arrays import Box, Real
from bigsar.dataset.georeference import with_centroid_table, with_orbit
from bigsar.dataset.stripmap import time_coordinates
from bigsar.dataset.variables import DIMS, make_variable, version_stamp
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.orbit import Orbit, checked_orbit
from bigsar.geometry.pulses import EVEN_WITHIN, check_rising
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.times import time_after
from bigsar.io.read.hdf5 import Hdf5Array, Hdf5Reader, hdf5_file, opened
from bigsar.io.read.missions.nisar_echoes import EchoReader
from bigsar.io.read.missions.product import raw_product
from bigsar.io.read.missions.pulses import PulseLines, pulse_table
from bigsar.io.read.request import Entry, Product, ReadRequest
from bigsar.io.reader import lazy
from bigsar.limits import check_extent
from bigsar.storage.location import Location

_POLARISATIONS = [sent + received for sent in "HVLR" for received in "HV"]
# The common delay of each L-band frequency, in metres of range, from JPL's calibration of September 2026.
_DELAYS = {"LSAR/RRSD/swaths/frequencyA": 57.125, "LSAR/RRSD/swaths/frequencyB": 19.65}
# A PRF that changes more often than this is dithered.
_MOST_CHANGES = 20
# The attributes of an image, and where its band keeps each.
_PROCESSED = {
    "processed_frequency": "processedCenterFrequency",
    "processed_range_bandwidth": "processedRangeBandwidth",
    "processed_azimuth_bandwidth": "processedAzimuthBandwidth",
}


def read_nisar(entry: Entry, request: ReadRequest) -> xr.Dataset | Product | None:
    """Open L0B echoes or an SLC. Any other HDF5 file gives None, as does a request for another array."""
    if not (path := hdf5_file(entry)):
        return None
    with opened(path) as file:
        names = (f"science/{band}SAR/{kind}" for band in "LS" for kind in ("RRSD", "RSLC", "SLC"))
        if (product := next((file[name] for name in names if f"{name}/swaths" in file), None)) is None:
            return None
        is_raw, held = product.name.endswith("RRSD"), {}
        for prefix, band in (("", "frequencyA"), ("B/", "frequencyB")):
            for name in _POLARISATIONS:
                place = f"swaths/{band}/tx{name[0]}/rx{name[1]}/{name}" if is_raw else f"swaths/{band}/{name}"
                if place in product:
                    held[prefix + name] = product[place].name
        by_path = {place.strip("/"): name for name, place in held.items()}
        wanted = (request.variable or "").strip("/")
        if not held or (wanted not in by_path and wanted and wanted in file):
            return None
    parts = {name: partial(_open_part, path, place, is_raw, request) for name, place in held.items()}
    return parts[by_path[wanted]]() if wanted in by_path else Product(parts)


def _open_part(path: Location, place: str, is_raw: bool, request: ReadRequest) -> xr.Dataset:
    with opened(path) as file:
        product = file[place.partition("/swaths/")[0]]
        identity = product.parent.get("identification", {})
        if is_raw:
            _refuse_diagnostic(path, identity, file[place].shape)
        check_extent(path, file[place].shape)
        attrs = {"mission": _text(identity, "missionId", "NISAR"), "polarization": place[-2:]}
        orbit = _orbit(product, "left" if _text(identity, "lookDirection", "").lower() == "left" else "right")
        return (_echoes if is_raw else _image)(path, file[place], attrs, orbit, request)


def _refuse_diagnostic(path: Location, identity: Any, shape: tuple[int, ...]) -> None:
    """The flag is a number in newer files, and "True" or "False" in older ones."""
    flag = _text(identity, "diagnosticModeFlag", "0").lower()
    if flag in ("0", "false") and len(shape) == 2:
        return
    holds = f"{shape[0]} channels before beamforming" if len(shape) > 2 else "one receiver's test samples"
    raise BigsarError(
        f"{path} is of a diagnostic mode, with {holds}, and is not for imaging; use a science-mode L0B"
    )


def _text(group: Any, name: str, default: str) -> str:
    return _decoded(group[name][()]) if name in group else default


def _decoded(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _epoch(times: Any) -> np.datetime64:
    """Read the epoch from units like "seconds since 2011-01-13 00:00:00"."""
    units = _decoded(times.attrs.get("units", "seconds since 2000-01-01"))
    return np.datetime64(units.partition("since")[2].strip().removesuffix("Z").replace(" ", "T"), "ns")


def _orbit(product: Any, side: str) -> Orbit | None:
    for name in ("lowRateTelemetry/orbit", "telemetry/orbit", "metadata/orbit"):
        if (group := product.get(name)) is not None:
            times = time_after(_epoch(group["time"]), group["time"][:])
            return checked_orbit(times, np.hstack([group["position"][:], group["velocity"][:]]), side)
    return None


def _image(
    path: Location, samples: Any, attrs: dict[str, Any], orbit: Orbit | None, request: ReadRequest
) -> xr.Dataset:
    times, ranges = samples.parent.parent["zeroDopplerTime"], samples.parent["slantRange"]
    image = xr.Dataset(
        {"image": make_variable("image", DIMS, lazy(Hdf5Reader(Hdf5Array(path, samples))))},
        time_coordinates(time_after(_epoch(times), times[:]), 2 * ranges[:].astype(float) / LIGHT_SPEED),
        attrs | version_stamp(),
    )
    band = samples.parent
    image.attrs |= {
        key: float(band[name][()])
        for key, name in _PROCESSED.items()
        if name in band and band[name].shape == ()
    }
    return with_orbit(_with_centroids(request.cropped(path, image), band), orbit)


def _with_centroids(image: xr.Dataset, band: Any) -> xr.Dataset:
    """Add the Doppler centroids that an image was focused for. Older files keep their axes one level up."""
    own = band.parent.parent.get(
        f"metadata/processingInformation/parameters/{band.name.rpartition('/')[2]}", {}
    )
    if "dopplerCentroid" not in own:
        return image
    times, ranges = (own.get(name, own.parent.get(name)) for name in ("zeroDopplerTime", "slantRange"))
    if times is None or ranges is None or own["dopplerCentroid"].shape != times.shape + ranges.shape:
        return image
    table = own["dopplerCentroid"][...].astype(float)
    if table.ndim != 2 or not table.size or not np.isfinite(table).all():
        return image
    return with_centroid_table(
        image, time_after(_epoch(times), times[:]), 2 * ranges[:].astype(float) / LIGHT_SPEED, table
    )


def _echoes(
    path: Location, samples: Any, attrs: dict[str, Any], orbit: Orbit | None, request: ReadRequest
) -> xr.Dataset:
    receiver, sender = samples.parent, samples.parent.parent
    seconds, (count, width) = sender["UTCtime"][:], samples.shape[:2]
    if seconds.shape != (count,) or not np.isfinite(seconds).all():
        raise BigsarError(f"{path} lacks a UTCtime for some of its {count} lines; copy it again")
    # On a calibration line the transmitter is off.
    valid = sender["calType"][:] == 0 if "calType" in sender else np.ones(count, bool)
    if "pulseHasValidSamples" in receiver:
        valid &= receiver["pulseHasValidSamples"][:] != 0
    nominal = float(sender["nominalAcquisitionPRF"][()])
    lines, times = _timed_lines(path, seconds, _epoch(sender["UTCtime"]), nominal, valid, request)

    factors = np.ones(count, np.complex64)
    if "basebandPhaseCorrection" in receiver:
        factors *= np.nan_to_num(receiver["basebandPhaseCorrection"][:], nan=1)
    names = [name for name in sender if name.startswith("validSamplesSubSwath")]
    names = sorted(names)[: int(sender["numberOfSubSwaths"][()]) if "numberOfSubSwaths" in sender else None]
    spans = np.array([sender[name][:] for name in names] or [[(0, width)] * count]).clip(0, width)
    delays = [metres for place, metres in _DELAYS.items() if place in samples.name]
    attrs |= {
        "carrier_frequency": float(sender["centerFrequency"][()]),
        "prf": lines.prf,
        "range_sampling_rate": LIGHT_SPEED / 2 / float(sender["slantRangeSpacing"][()]),
        "chirp_rate": float(sender["chirpSlope"][()]),
        "pulse_duration": float(sender["chirpDuration"][()]),
        "first_sample_time": 2 * float(sender["slantRange"][0]) / LIGHT_SPEED,
        # Other missions' echoes, and simulated ones, come in this layout too.
        "range_delay": 2 * sum(delays) / LIGHT_SPEED * (attrs["mission"].upper() == "NISAR"),
    }
    read = partial(EchoReader, path, samples, lines, spans=spans[:, lines.records])
    reader = read(factors := factors[lines.records])
    if "attenuation" in receiver:
        gains = _attenuation(receiver["attenuation"][:].reshape(count, -1)[lines.records])
        if _echoes_show(gains, reader, lines):
            reader = read(factors * gains)
    return raw_product(reader, times, attrs, orbit, request)


def _attenuation(decibels: Real) -> Real:
    """The amplitude by which each line is weaker than the first, from the dB of each receive module.

    A value that is not known is that of the line before, or after.
    """
    known = np.abs(decibels) <= 100
    lines = np.where(known, np.arange(len(known))[:, None], known.argmax(axis=0))
    filled = np.take_along_axis(decibels, np.maximum.accumulate(lines), axis=0)[:, known.any(axis=0)]
    mean = filled.mean(axis=1) if filled.size else np.zeros(len(known))
    return (10 ** ((mean - mean[0]) / 20)).astype(np.float32)


def _echoes_show(gains: Real, reader: EchoReader, lines: PulseLines) -> bool:
    """JPL's reader applies no attenuation, so it is undone only if the echoes follow its largest step."""
    if not (steps := np.diff(np.log(gains))).any():
        return False
    index, powers = int(np.abs(steps).argmax()), []
    for line in lines.pulses["number"][index : index + 2]:
        samples = reader.read(Box.at((line, 0), (1, reader.shape[1])))
        powers.append(np.nansum(np.abs(samples) ** 2) / max(np.count_nonzero(np.isfinite(samples)), 1))
    return all(powers) and bool(np.log(powers[0] / powers[1]) / steps[index] > 1)


def _timed_lines(
    path: Location, seconds: Real, epoch: np.datetime64, prf: float, valid: np.ndarray, request: ReadRequest
) -> tuple[PulseLines, np.ndarray]:
    """The lines that were asked for, and their times. With a dithered PRF each record is a line."""
    if (steady := _steady_timing(seconds, prf)) is None:
        span = request.line_span(path, seconds.size)
        check_rising(f"the UTCtime of {path}", wanted := seconds[span.start : span.stop], span.start)
        pulses = pulse_table(number=np.arange(seconds.size), interval=1 / prf, valid=valid, samples=1)
        return PulseLines.of(path, pulses, request), time_after(epoch, wanted)
    pulses = pulse_table(number=steady[0], seconds=seconds, interval=steady[1], valid=valid, samples=1)
    try:
        lines = PulseLines.of(path, pulses, request)
    except BigsarError:
        check_rising(f"the UTCtime of {path}", seconds)
        raise
    if (wrong := np.flatnonzero(np.diff(seconds) <= 0)).size:
        warnings.warn(
            f"the UTCtime of {path} repeats or runs backwards at line {wrong[0] + 1}, so the records "
            "that are out of order are left out; check the file",
            BigsarWarning,
            stacklevel=2,
        )
    return lines, lines.times(epoch, 0)


def _steady_timing(seconds: Real, prf: float) -> tuple[np.ndarray, Real] | None:
    """Each pulse's number and the interval after it, if the PRF changes at most a few times."""
    steps = np.diff(seconds)
    usual = scipy.ndimage.median_filter(steps, 7, mode="mirror") if steps.size else steps
    changes = np.flatnonzero(np.abs(np.diff(usual)) > 0.005 * usual[1:]) + 1
    parts = np.split(np.arange(seconds.size), changes)
    if changes.size > _MOST_CHANGES or (changes.size and min(map(len, parts)) < 3):
        return None
    numbers, intervals, first = np.zeros(seconds.size, int), np.zeros(seconds.size), 0
    for part in parts:
        elapsed = seconds[part] - seconds[part[0]]
        typical = float(np.median(np.diff(elapsed))) if part.size > 1 else 1 / prf
        measured = elapsed[-1] / max(np.rint(np.diff(elapsed) / typical).sum(), 1) if typical > 0 else 0
        fitting = (
            i
            for i in (1 / prf, measured)
            if i > 0 and np.abs((elapsed / i + 0.5) % 1 - 0.5).max() < EVEN_WITHIN
        )
        if (interval := next(fitting, None)) is None:
            return None
        numbers[part], intervals[part] = first + np.rint(elapsed / interval), interval
        first = numbers[part[-1]] + 1
    return numbers, intervals
