"""Images that GDAL reads: GeoTIFF, VRT, ENVI, ISCE and SICD."""

import io
import re
from contextlib import AbstractContextManager
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from bigsar.arrays import Box, split_range
from bigsar.dataset.variables import DIMS, make_variable, version_stamp
from bigsar.errors import BigsarError
from bigsar.io.read.gdal import opened_raster
from bigsar.io.read.missions.sicd import sicd_attributes
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import Reader, lazy
from bigsar.limits import check_extent
from bigsar.storage.location import Location

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"NITF", b"NSIF")
_DRIVERS = ["GTiff", "VRT", "ENVI", "ISCE", "NITF"]
# GDAL would otherwise cache a twentieth of the machine's memory in every worker.
_CACHE_BYTES = 64_000_000


def _opened(path: Location) -> AbstractContextManager[Any]:
    return opened_raster(path, _DRIVERS, GDAL_CACHEMAX=_CACHE_BYTES)


class RasterReader(Reader):
    path: Location
    memory = _CACHE_BYTES

    def __init__(self, path: Location, raster: Any, bands: list[int]) -> None:
        """`bands` lists one band, or those of I and Q."""
        self.path, self.shape, self._bands = path, tuple(raster.shape), bands
        check_extent(path, self.shape)
        is_complex = len(bands) == 2 or raster.dtypes[bands[0] - 1].startswith("complex")
        self.dtype = np.dtype(np.complex64 if is_complex else np.float32)
        # A VRT only names the files that hold the samples.
        listed = raster.files if raster.driver == "VRT" else []
        names = (name if path.on_disk else re.sub(r"^/vsi\w+/*", "/", name) for name in listed)
        self._files = {path.parent.resolved(name) for name in names if not name.startswith("/vsi")}

    @property
    def paths(self) -> set[Location]:
        return {self.path, *self._files}

    def read_into(self, box: Box, out: np.ndarray) -> None:
        with _opened(self.path) as raster:
            for strip in split_range(box.lines, 512):
                window = (strip.start, strip.stop), (box.pixels.start, box.pixels.stop)
                target = out[Box(strip, box.pixels).within(box.origin)]
                planes = [target.real, target.imag] if len(self._bands) == 2 else [target]
                for plane, band in zip(planes, self._bands, strict=True):
                    plane[...] = raster.read(band, window=window)


def _gdal_path(path: Location, head: bytes) -> Location | None:
    """What to give GDAL, for an image or for either of a flat file and its header."""
    if head.startswith(_SIGNATURES) or b"<VRTDataset" in head:
        return path
    stem = path.parent / path.path.stem
    if path.suffix in (".hdr", ".xml"):
        return next(
            (
                file
                for file in (stem, *(stem.parent / f"{stem.name}.{s}" for s in ("img", "dat", "bin", "slc")))
                if file.is_visible()
            ),
            None,
        )
    if (described := path.parent / f"{path.name}.vrt").is_visible():
        return described
    headers = (f"{path.name}.xml", f"{path.name}.hdr", f"{stem.name}.hdr", f"{stem.name}.HDR")
    return path if any((path.parent / name).is_visible() for name in headers) else None


def read_raster(entry: Entry, request: ReadRequest) -> xr.Dataset | None:
    """Open one band as an image, with the file's georeferencing."""
    if not entry.is_file or not (path := _gdal_path(entry.path, entry.head)):
        return None
    with _opened(path) as raster:
        _check_size(path, raster)
        image = make_variable(
            "image", DIMS, lazy(RasterReader(path, raster, _bands(path, raster, request.variable)))
        )
        attrs = _georeferencing(raster) | (sicd_attributes(raster) if raster.driver == "NITF" else {})
    # They keep the georeferencing true of a crop.
    indices = {dim: np.arange(length) for dim, length in image.sizes.items()} if attrs else {}
    return xr.Dataset({"image": image}, indices, attrs | version_stamp())


def _bands(path: Location, raster: Any, variable: str | None) -> list[int]:
    kinds = [raster.tags(band).get("NITF_ISUBCAT") for band in raster.indexes]
    if raster.driver == "NITF" and (raster.subdatasets or kinds == ["M", "P"]):
        raise BigsarError(f"{path} is a SICD in several segments, or of 8-bit phases; convert it with sarpy")
    if kinds == ["I", "Q"]:
        return [1, 2]
    names = {str(band): band for band in raster.indexes}
    names |= {text: band for band, text in zip(raster.indexes, raster.descriptions, strict=True) if text}
    if variable in names:
        return [names[variable]]
    if raster.count == 1 and variable in (None, "image"):
        return [1]
    raise BigsarError(f"{path} has the bands {', '.join(names)}; pick one with --variable")


def _check_size(path: Location, raster: Any) -> None:
    """Refuse a truncated flat file, since GDAL would read what is missing as zeros."""
    size = 4 if raster.dtypes[0] == "complex_int16" else np.dtype(raster.dtypes[0]).itemsize
    needed = {}
    if raster.driver in ("ENVI", "ISCE"):
        header = int(raster.tags(ns="ENVI").get("header_offset", 0))
        needed[path] = header + raster.count * raster.height * raster.width * size
    if raster.driver == "VRT":
        root = ElementTree.parse(io.BytesIO(path.read().tobytes())).getroot()
        for band in root.iterfind("VRTRasterBand[@subClass='VRTRawRasterBand']"):
            step = int(band.findtext("PixelOffset", str(size)))
            pitch = int(band.findtext("LineOffset", str(step * raster.width)))
            last = (raster.height - 1) * pitch + (raster.width - 1) * step
            needed[path.parent / band.findtext("SourceFilename", "")] = (
                int(band.findtext("ImageOffset", "0")) + last + size
            )
    for file, length in needed.items():
        if (status := file.status()) and status.size < length:
            raise BigsarError(
                f"{file} is truncated: it has {status.size:,} of {length:,} bytes; copy it again"
            )


def _georeferencing(raster: Any) -> dict[str, Any]:
    """ISCE labels radar geometry as longitude and latitude, with a transform that changes nothing."""
    points, crs = raster.gcps
    if raster.crs and not raster.transform.is_identity:
        return {"crs": raster.crs.to_wkt(), "geotransform": list(raster.transform.to_gdal())}
    if points and crs:
        return {"crs": crs.to_wkt(), "control_points": [[p.row, p.col, p.x, p.y, p.z or 0.0] for p in points]}
    return {}
