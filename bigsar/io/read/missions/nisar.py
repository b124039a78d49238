"""HDF5 products in NISAR's layout: L0B echoes, and complex images in radar geometry."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from bigsar.arrays import MISSING, Box, Complex, Real, split_range
from bigsar.dataset.georeference import with_orbit
from bigsar.dataset.stripmap import time_after, time_coordinates
from bigsar.dataset.variables import DIMS, make_variable, version_stamp
from bigsar.errors import BigsarError
from bigsar.geometry.orbit import Orbit, checked_orbit
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.io.read.hdf5 import Hdf5Array, Hdf5Reader, hdf5_file, opened
from bigsar.io.read.missions.product import raw_product
from bigsar.io.read.missions.pulses import PulseLines, pulse_table
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import Reader, lazy
from bigsar.limits import check_extent
from bigsar.storage.location import Location

_POLARISATIONS = [sent + received for sent in "HVLR" for received in "HV"]
# How far a pulse may lie from its line, in lines.
_JITTER = 0.05


def read_nisar(entry: Entry, request: ReadRequest) -> xr.Dataset | None:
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
                    held[prefix + name] = product[place]
        by_path = {dataset.name.strip("/"): name for name, dataset in held.items()}
        wanted = (request.variable or "").strip("/")
        if not held or (wanted not in by_path and wanted and wanted in file):
            return None
        name = by_path.get(wanted) or request.polarisation(path, held)
        check_extent(path, held[name].shape)
        identity = product.parent.get("identification", {})
        attrs = {"mission": _text(identity, "missionId", "NISAR"), "polarization": name[-2:]}
        orbit = _orbit(product, "left" if _text(identity, "lookDirection", "").lower() == "left" else "right")
        return (_echoes if is_raw else _image)(path, held[name], attrs, orbit, request)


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
    return with_orbit(request.cropped(path, image), orbit)


def _echoes(
    path: Location, samples: Any, attrs: dict[str, Any], orbit: Orbit | None, request: ReadRequest
) -> xr.Dataset:
    receiver, sender = samples.parent, samples.parent.parent
    seconds, count = sender["UTCtime"][:], len(samples)
    if seconds.shape != (count,) or not np.isfinite(seconds).all():
        raise BigsarError(f"{path} lacks a UTCtime for some of its {count} lines; copy it again")
    numbers, intervals = _timing(path, seconds, float(sender["nominalAcquisitionPRF"][()]))
    # On a calibration line the transmitter is off.
    valid = sender["calType"][:] == 0 if "calType" in sender else True
    pulses = pulse_table(
        number=numbers, seconds=seconds, interval=intervals, valid=valid, samples=samples.shape[1]
    )
    lines = PulseLines.of(path, pulses, request)
    factors = np.ones(count, np.complex64)
    if "attenuation" in receiver:  # In dB, for each module. Only its changes are known to matter.
        attenuation = np.nan_to_num(receiver["attenuation"][:]).reshape(count, -1).mean(axis=1)
        factors *= 10 ** (np.clip(attenuation - attenuation[lines.records[0]], -100, 100) / 20)
    if "basebandPhaseCorrection" in receiver:
        factors *= receiver["basebandPhaseCorrection"][:]
    names = [name for name in sender if name.startswith("validSamplesSubSwath")]
    names = sorted(names)[: int(sender["numberOfSubSwaths"][()]) if "numberOfSubSwaths" in sender else None]
    spans = np.array([sender[name][:] for name in names] or [[(0, samples.shape[1])] * count])
    attrs |= {
        "carrier_frequency": float(sender["centerFrequency"][()]),
        "prf": lines.prf,
        "range_sampling_rate": LIGHT_SPEED / 2 / float(sender["slantRangeSpacing"][()]),
        "chirp_rate": float(sender["chirpSlope"][()]),
        "pulse_duration": float(sender["chirpDuration"][()]),
        "first_sample_time": 2 * float(sender["slantRange"][0]) / LIGHT_SPEED,
    }
    reader = _EchoReader(path, samples, lines, factors[lines.records], spans[:, lines.records])
    return raw_product(reader, lines.times(_epoch(sender["UTCtime"]), 0), attrs, orbit, request)


def _timing(path: Location, seconds: Real, prf: float) -> tuple[np.ndarray, Real]:
    """Each pulse's number, and the interval after it."""
    steps = np.diff(seconds)
    usual = median_filter(steps, 7, mode="mirror") if steps.size else steps
    changes = np.flatnonzero(np.abs(np.diff(usual)) > 0.005 * usual[1:]) + 1
    numbers, intervals, first = np.zeros(seconds.size, int), np.zeros(seconds.size), 0
    for part in np.split(np.arange(seconds.size), changes[:20]):
        elapsed = seconds[part] - seconds[part[0]]
        typical = float(np.median(np.diff(elapsed))) if part.size > 1 else 1 / prf
        measured = elapsed[-1] / max(np.rint(np.diff(elapsed) / typical).sum(), 1) if typical > 0 else 0
        fitting = (
            i for i in (1 / prf, measured) if i > 0 and np.abs((elapsed / i + 0.5) % 1 - 0.5).max() < _JITTER
        )
        if (interval := next(fitting, None)) is None or changes.size > 20:
            raise BigsarError(
                f"{path} is unevenly timed from line {part[0]}; give a product without PRF dithering"
            )
        numbers[part], intervals[part] = first + np.rint(elapsed / interval), interval
        first = numbers[part[-1]] + 1
    return numbers, intervals


class _EchoReader(Reader):
    path: Location

    def __init__(
        self, path: Location, samples: Any, lines: PulseLines, factors: Complex, spans: np.ndarray
    ) -> None:
        self.path, self.shape, self._array = path, (lines.count, samples.shape[1]), Hdf5Array(path, samples)
        self._numbers, self._rows = lines.pulses["number"].astype(np.int32), lines.records.astype(np.int32)
        self._factors, self._spans = factors, spans.astype(np.int32)
        self._values = None
        if "BFPQLUT" in samples.parent and samples.dtype.names and samples.dtype[0].kind == "u":
            self._values = samples.parent["BFPQLUT"][: 2**16].astype(np.float32)
            fill = np.asarray(samples.attrs.get("_FillValue", np.nan))
            if fill.dtype.kind in "iu":
                self._values[np.arange(self._values.size) == fill.flat[0]] = np.nan

    def read_into(self, box: Box, out: np.ndarray) -> None:
        out[...] = MISSING
        wanted = range(*np.searchsorted(self._numbers, [box.lines.start, box.lines.stop]))
        for strip in split_range(wanted, 512):
            chosen = slice(strip.start, strip.stop)
            rows = self._rows[chosen]
            values = self._array[rows[0] : rows[-1] + 1, box.within()[1]][rows - rows[0]].astype(np.complex64)
            if self._values is not None:
                values = self._values.take(values.view(np.float32).astype(np.intp), mode="clip").view(
                    np.complex64
                )
            pixels, spans = np.array(box.pixels), self._spans[:, chosen]
            inside = ((pixels >= spans[..., :1]) & (pixels < spans[..., 1:])).any(axis=0)
            values *= self._factors[chosen, None]
            out[self._numbers[chosen] - box.lines.start] = np.where(inside, values, MISSING)
