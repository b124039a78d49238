"""Compensated Phase History Data, versions 1.0 and 1.1: spotlight collections in the frequency domain."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bigsar.dataset.spotlight import spotlight_dataset
from bigsar.errors import BigsarError
from bigsar.geometry.earth import geodetic, vertical
from bigsar.geometry.spotlight import Aperture
from bigsar.io.extras import require
from bigsar.io.npy import NpyHeader
from bigsar.io.read.array_files import FlatReader
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import GainReader, lazy, reading
from bigsar.storage.location import Location

_TYPES = {"CI2": ">i1", "CI4": ">i2", "CF8": ">f4"}
# The most, in samples, by which the pulses' frequencies may differ; and in metres, their reference points.
_SAME_FREQUENCY, _SAME_POINT = 0.01, 1e-3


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
        pulses, sign = reader.read_pvps(name), int(text("Global/SGN") or -1)
        names = pulses.dtype.names
        valid = pulses["SIGNAL"] == 1 if "SIGNAL" in names else np.ones(lines, bool)
        ends = np.stack([pulses["SC0"], pulses["SC0"] + (pixels - 1) * pulses["SCSS"]])[:, valid]
        unsupported = {
            "is not a spotlight collection": np.ptp(pulses["SRPPos"][valid], axis=0).max() > _SAME_POINT,
            "changes its frequencies from pulse to pulse": np.ptp(ends, axis=1).max()
            > _SAME_FREQUENCY * pulses["SCSS"].max(),
        }
        _refuse(path, unsupported)

    centre = pulses["SRPPos"][valid][0].astype(float)
    latitude, longitude, _ = geodetic(centre)
    east = np.array([-np.sin(np.radians(longitude)), np.cos(np.radians(longitude)), 0])
    up = vertical(latitude, longitude)
    antenna = ((pulses["TxPos"] + pulses["RcvPos"]) / 2 - centre) @ np.stack(
        [east, np.cross(up, east), up], axis=-1
    )
    aperture = Aperture.of(
        antenna, np.linalg.norm(antenna, axis=1), np.linspace(ends[0].mean(), ends[1].mean(), pixels)
    )
    echo = lazy(GainReader(samples, np.where(valid, pulses["AmpSF"] if "AmpSF" in names else 1, np.nan)))
    raw = spotlight_dataset(echo.conj() if sign > 0 else echo, aperture)
    place = f"+lat_0={latitude:.9f} +lon_0={longitude:.9f}"
    return raw.assign_attrs(crs=f"+proj=ortho {place} +datum=WGS84 +units=m")


def _refuse(path: Location, conditions: Mapping[str, object]) -> None:
    for cause, holds in conditions.items():
        if holds:
            raise BigsarError(f"{path} {cause}; bigsar reads monostatic spotlight CPHD on one frequency grid")
