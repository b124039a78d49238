"""Telling formats apart by their content, and opening each with its reader."""

import logging
from collections.abc import Callable
from difflib import SequenceMatcher
from typing import NamedTuple

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.io import hdf5, schema
from bigsar.io.archives import ArchiveReader
from bigsar.io.array_files import ArrayReader, FlatReader, read_picture
from bigsar.io.missions import alos, ceos, radarsat, sentinel1
from bigsar.io.missions.cphd import open_cphd
from bigsar.io.missions.gotcha import joined, open_gotcha
from bigsar.io.missions.nisar import open_nisar
from bigsar.io.missions.product import Request
from bigsar.io.rasters import open_raster
from bigsar.io.readers import Reader
from bigsar.io.stores import METADATA, open_store
from bigsar.scheduling import on_a_worker
from bigsar.storage.base import Location

_log = logging.getLogger("bigsar")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_RASTERS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"NITF", b"NSIF")
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff")
_MOST_FILES = 200


class Found(NamedTuple):
    data: xr.Dataset | Reader
    cropped: bool = False  # whether the request's lines have been taken already


def open_path(path: Location, request: Request) -> Found:
    if path.status():
        return _open_file(path, request)
    files, folders = path.children()
    if any(name in files for name in METADATA):
        return Found(open_store(path, request.variable))
    if not files and not folders:
        raise path.absent()
    if folders == [schema.JOB] and not files:
        raise BigsarError(f"{path} is unfinished; name a finished store or an array file")
    heads = _heads(path)
    if product := _open_product(path, heads, request):
        return product
    if (matlab := [file for file, head in heads.items() if head.startswith(b"MATLAB")]) and open_gotcha(
        matlab[0]
    ):
        matlab = [path / name for name in sorted(files) if name.lower().endswith(".mat")]
        parts = [open_gotcha(file) or xr.Dataset() for file in matlab]
        return Found(joined(parts, [file.name for file in matlab]))
    if len(hdf5_files := [file for file, head in heads.items() if head.startswith(_HDF5)]) == 1:
        return _open_file(hdf5_files[0], request)
    raise BigsarError(f"{path} is a folder but not a zarr store or a raw product; name one, or a file")


def _heads(folder: Location) -> dict[Location, bytes]:
    files = [folder / name for name in sorted(folder.children()[0])[:_MOST_FILES] if not name.startswith(".")]
    return dict(zip(files, folder.each(_head, files), strict=True))


def _head(path: Location) -> bytes:
    return path.read_range(0, 4096).tobytes()


def _open_file(path: Location, request: Request) -> Found:
    head = _head(path)
    if head.startswith(b"\x93NUMPY"):
        return Found(FlatReader(path))
    if any(head[at : at + 8] == _HDF5 for at in (0, 512, 1024, 2048)):
        product = open_nisar(path, request)
        return Found(hdf5.open_array(path, request.variable)) if product is None else Found(product, True)
    if head.startswith(b"PK") and path.suffix == ".zip":
        raise BigsarError(f"{path} is a zip archive; unpack it, and name the folder")
    if head.startswith(b"CPHD/"):
        return Found(open_cphd(path, request))
    if head.startswith(b"MATLAB") and (history := open_gotcha(path)) is not None:
        return Found(history)
    if head.startswith(_PICTURES):
        return Found(ArrayReader(read_picture(path)))
    if head.startswith((b"PK", b"MATLAB")) or path.suffix in (".npz", ".mat"):
        # It is loaded whole, which from a bucket is a job for a worker.
        arguments = path, request.variable
        return Found(on_a_worker(ArchiveReader, *arguments) if path.remote else ArchiveReader(*arguments))
    if path.name.lower() == "manifest.safe":
        return open_path(path.parent, request)
    if sentinel1.FRAMING.begins(head) or ceos.descriptor_length(head):
        files = _heads(path.parent) if ceos.descriptor_length(head) else {}
        if found := _open_product(path, files | {path: head}, request):
            return found
        raise BigsarError(
            f"{path} is a CEOS file, but no raw signal data are beside it; name a Level 0 or 1.0 product"
        )
    if raster := _raster(path, head):
        return Found(open_raster(raster, request.variable))
    if path.suffix == ".npy":
        return Found(FlatReader(path))
    raise BigsarError(f"{path} is of no known kind; if it is flat binary, give its --dtype and --width")


def _raster(path: Location, head: bytes) -> Location | None:
    """What to give GDAL, for an image or for either of a flat file and its header."""
    if head.startswith(_RASTERS) or b"<VRTDataset" in head:
        return path
    stem = path.parent / path.path.stem
    if path.suffix in (".hdr", ".xml"):
        return next(
            (
                file
                for file in (stem, *(stem.parent / f"{stem.name}.{s}" for s in ("img", "dat", "bin", "slc")))
                if file.status()
            ),
            None,
        )
    if (described := path.parent / f"{path.name}.vrt").status():
        return described
    headers = (f"{path.name}.xml", f"{path.name}.hdr", f"{stem.name}.hdr", f"{stem.name}.HDR")
    return path if any((path.parent / name).status() for name in headers) else None


def _open_product(source: Location, heads: dict[Location, bytes], request: Request) -> Found | None:
    """`source` is a folder of raw files, or one of them. Indexing reads them whole, on a worker if remote."""
    packets = [file for file, head in heads.items() if sentinel1.FRAMING.begins(head)]
    records = {file: ceos.following_record(file, head) for file, head in heads.items()}
    signals = [file for file, record in records.items() if ceos.is_signal(record)]
    if packets and (source in packets or source not in heads):
        return _indexed(source, sentinel1.open_sentinel1, source, packets, request)
    if not signals:
        return None
    if source in heads:
        signals = [source] if source in signals else _nearest_in_name(source, signals)
    kinds = {ceos.descriptor_length(heads[file]) for file in signals}
    held = {alos.polarisation_of(file, records[file]): file for file in signals}
    if len(held) < len(signals) or (kinds != {alos.DESCRIPTOR} and len(signals) > 1):
        raise BigsarError(f"{source} goes with several scenes; name one file, such as {signals[0].name}")
    leaders = _nearest_in_name(
        signals[0], [file for file, record in records.items() if ceos.is_summary(record)]
    )
    leader = ceos.Leader.read(leaders[0] if len(leaders) == 1 else None)
    if kinds == {radarsat.DESCRIPTOR}:
        return _indexed(source, radarsat.open_radarsat, signals[0], leader, request)
    if kinds != {alos.DESCRIPTOR} or (leader.summary[396:412].strip(b" \0") or b"ALOS") != b"ALOS":
        raise BigsarError(
            f"{source} is a CEOS product, but not of RADARSAT-1 or ALOS; read it as flat binary"
        )
    name = request.polarisation(source, held)
    return _indexed(source, alos.open_alos, held[name], name, leader, request)


def _nearest_in_name(file: Location, others: list[Location]) -> list[Location]:
    """The files of one product share a long part of their names."""

    def likeness(other: Location) -> int:
        return SequenceMatcher(None, file.name, other.name).find_longest_match().size

    return [other for other in others if likeness(other) == max(map(likeness, others))]


def _indexed(source: Location, opener: Callable[..., xr.Dataset], *arguments: object) -> Found:
    if source.remote:
        _log.info("indexing %s, which reads it once", source)
    return Found(on_a_worker(opener, *arguments) if source.remote else opener(*arguments), True)
