"""Compensated Phase History Data, versions 1.0 and 1.1: spotlight collections in the frequency domain."""

import hashlib
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from bigsar.arrays import MISSING, Box, Real
from bigsar.dataset.parts import is_polarisation
from bigsar.dataset.spotlight import spotlight_dataset
from bigsar.errors import BigsarError
from bigsar.geometry.earth import east_north_up, geodetic
from bigsar.geometry.radar import LIGHT_SPEED, utc
from bigsar.geometry.spotlight import Aperture
from bigsar.io.extras import require
from bigsar.io.npy import NpyHeader
from bigsar.io.read.array_files import FlatReader
from bigsar.io.read.conventions import Conjugation
from bigsar.io.read.filtering import SampleFilter, filtered
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import GainReader, lazy, reading
from bigsar.kernels.interpolation import resample
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")
_TYPES = {"CI2": ">i1", "CI4": ">i2", "CF8": ">f4"}
# Pulses whose frequencies differ by less than this many samples are on one grid. Their reference points must
# lie within this many metres.
_SAME_FREQUENCY, _SAME_POINT = 0.002, 1e-3
# Zeros after a pulse, so that its ends are not interpolated into each other.
_PADDING = 32
# The per-vector parameters without which a vector has no place in the scene's spectrum.
_NEEDED = ("TxPos", "RcvPos", "SRPPos", "SC0", "SCSS")


def read_cphd(entry: Entry, request: ReadRequest) -> xr.Dataset | None:
    """Open one channel, in a frame with x east and y north of the scene's centre."""
    if not entry.head.startswith(b"CPHD/"):
        return None
    path = entry.path
    cphd = require("sarkit.cphd", f"reading {path}")
    with reading(path), path.open() as stream:
        version, header = cphd.read_file_header(stream)
        if not version.startswith("CPHD/1."):
            raise BigsarError(f"{path} is {version.strip()}; convert it to CPHD 1.0.1 or later")
        stream.seek(0)
        reader = cphd.Reader(stream)
        xml = reader.metadata.xmltree

        def text(place: str) -> str | None:
            return xml.findtext("/".join(f"{{*}}{part}" for part in place.split("/")))

        channels = {node.findtext("{*}Identifier"): node for node in xml.findall("{*}Data/{*}Channel")}
        name = request.variable or text("Channel/RefChId")
        if name not in channels:
            raise BigsarError(f"{path} has no channel {name!r}; it has {', '.join(channels)}")
        lines, pixels, start = (
            int(channels[name].findtext(f"{{*}}{key}"))
            for key in ("NumVectors", "NumSamples", "SignalArrayByteOffset")
        )
        kind, start = (
            np.dtype(_TYPES[text("Data/SignalArrayFormat") or ""]),
            start + int(header["SIGNAL_BLOCK_BYTE_OFFSET"]),
        )
        unsupported = {
            "is in the time domain": text("Global/DomainType") != "FX",
            "is compressed": text("Data/SignalCompressionID"),
            "is bistatic": text("CollectionID/CollectType") == "BISTATIC",
        }
        _refuse(path, unsupported)
        samples = FlatReader(path, NpyHeader((lines, pixels, 2), False, kind, start))
        vectors, valid = _mended(path, reader.read_pvps(name))
        collector = text("CollectionID/CollectorName") or ""
        sign = _phase_sign(int(text("Global/SGN") or -1), collector)
        own = (
            node
            for node in xml.iterfind("{*}Channel/{*}Parameters")
            if node.findtext("{*}Identifier") == name
        )
        node = next((parameters.find("{*}Polarization") for parameters in own), None)
        described = _described(collector, text("Global/Timeline/CollectionStart"), node)
    _refuse(
        path, {"is not a spotlight collection": np.ptp(vectors["SRPPos"][valid], axis=0).max() > _SAME_POINT}
    )

    centre = vectors["SRPPos"][valid][0]
    latitude, longitude, height = map(float, geodetic(centre))
    antenna = ((vectors["TxPos"] + vectors["RcvPos"]) / 2 - centre) @ east_north_up(latitude, longitude).T
    # Real collectors leave the troposphere's delay in the samples, so the scene's centre seems that far off.
    reference = np.linalg.norm(antenna, axis=1) - LIGHT_SPEED / 2 * vectors.get("TDTropoSRP", 0.0)
    first, step = (float(np.median(vectors[key][valid])) for key in ("SC0", "SCSS"))
    aperture = Aperture.of(antenna, reference, first + step * np.arange(pixels))

    echo = lazy(GainReader(samples, np.where(valid, vectors.get("AmpSF", 1.0), np.nan)))
    regridding = _Regridding((first - vectors["SC0"]) / vectors["SCSS"], step / vectors["SCSS"])
    if (largest := regridding.largest_move(pixels)) > pixels / 4:
        _refuse(path, {"steps its frequencies from pulse to pulse": True})
    echo = filtered(echo, regridding) if largest > _SAME_FREQUENCY else echo
    raw = spotlight_dataset(filtered(echo, Conjugation()) if sign > 0 else echo, aperture)
    place = f"+lat_0={latitude:.9f} +lon_0={longitude:.9f}"
    return raw.assign_attrs(
        described,
        crs=f"+proj=ortho {place} +datum=WGS84 +units=m",
        scene_centre=[latitude, longitude, height],
    )


def _described(collector: str, start: str | None, polarisation: Any) -> dict[str, str]:
    """The attributes that a catalogue needs, where the file has them."""
    letters = "".join(part.text or "" for part in polarisation[:2]) if polarisation is not None else ""
    attrs = {"mission": collector.strip(), "polarization": letters if is_polarisation(letters) else ""}
    with suppress(BigsarError):
        attrs["collection_start"] = utc((start or "").strip())
    return {key: value for key, value in attrs.items() if value}


def _phase_sign(declared: int, collector: str) -> int:
    if declared > 0 and collector.strip().lower().startswith("capella"):
        _log.info("Capella declares SGN +1 for samples whose sign is -1, so they are read with that")
        return -1
    return declared


def _mended(path: Location, stored: np.ndarray) -> tuple[dict[str, Real], np.ndarray]:
    """The per-vector parameters that bigsar uses, and which vectors are valid.

    A flagged vector's may be NaN or nonsense, so those of every invalid one come from its neighbours.
    """
    names = stored.dtype.names or ()
    vectors = {key: stored[key].astype(float) for key in (*_NEEDED, "AmpSF", "TDTropoSRP") if key in names}
    valid = stored["SIGNAL"] == 1 if "SIGNAL" in names else np.ones(stored.size, bool)
    for key in vectors.keys() - {"TDTropoSRP"}:
        valid &= np.isfinite(vectors[key]).reshape(stored.size, -1).all(axis=1)
    valid &= vectors["SCSS"] > 0
    if np.count_nonzero(valid) < 2:
        raise BigsarError(f"{path} has fewer than two valid vectors; check its SIGNAL flags and positions")
    for key, values in list(vectors.items()):
        known = np.flatnonzero(valid & np.isfinite(values).reshape(stored.size, -1).all(axis=1))
        if known.size < 2:
            del vectors[key]
        elif known.size < stored.size:
            lacking = np.delete(np.arange(stored.size), known)
            values[lacking] = scipy.interpolate.make_interp_spline(known, values[known], 1)(lacking)
    return vectors, valid


@dataclass(frozen=True, eq=False, repr=False)
class _Regridding(SampleFilter):
    """Puts every pulse on one grid, whose sample j is that pulse's sample start + j·step."""

    start: Real
    step: Real

    def __repr__(self) -> str:
        return f"regridding {hashlib.sha256(np.stack([self.start, self.step]).tobytes()).hexdigest()}"

    def largest_move(self, pixels: int) -> float:
        return float(np.abs([self.start, self.start + (self.step - 1) * (pixels - 1)]).max())

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        pixels, (start, step) = samples.shape[1], (each[box.within()[0]] for each in (self.start, self.step))
        rows, missing = np.zeros((len(samples), pixels + _PADDING), np.complex64), ~np.isfinite(samples)
        np.copyto(rows[:, :pixels], samples, where=~missing)
        resample(rows, start, step)
        nearest = np.rint(start[:, None] + step[:, None] * np.arange(pixels)).astype(int)
        beyond = (nearest < 0) | (nearest >= pixels)
        missing = beyond | np.take_along_axis(missing, nearest.clip(0, pixels - 1), axis=1)
        return np.where(missing, MISSING, rows[:, :pixels])


def _refuse(path: Location, conditions: Mapping[str, object]) -> None:
    for cause, holds in conditions.items():
        if holds:
            raise BigsarError(f"{path} {cause}; bigsar reads monostatic spotlight CPHD in one band")
