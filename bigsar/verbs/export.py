"""Images for GIS programs."""

import json
import logging
import math
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import Box, split_range
from bigsar.dataset.maps import INTENSITY, LAYERS, is_map
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError, check_choice
from bigsar.io.export.geotiff import Placement, job_of_geotiff, write_geotiff
from bigsar.io.export.stac import stac_item
from bigsar.io.read.sources import Source, as_image, as_layer, chosen_variable, open_parts, sources_read
from bigsar.io.schema import JOB_TAG
from bigsar.jobs.changes import SourceWatch
from bigsar.jobs.finished import file_digest, is_file_of
from bigsar.scheduling import computed
from bigsar.storage import StorageOptions, claim_output, locate_output
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")
# Samples that are computed at once, unless one dask block has more.
_BATCH = 20_000_000
_SECONDS_BETWEEN_REPORTS = 5
_SUFFIXES = (".tif", ".tiff")
_VALUES = ("complex", "amplitude", INTENSITY, "db")


def export(
    source: Source,
    out: str | os.PathLike[str],
    *,
    variable: str | None = None,
    values: str | None = None,
    stac: bool = False,
    overwrite: bool = False,
    skip_finished: bool = False,
    storage_options: StorageOptions | None = None,
) -> None:
    """Write an image as a cloud-optimised GeoTIFF, computing a few blocks at a time.

    A map from `geocode` is north up, with its CRS, and NaN for no data. Any other image stays in its own
    geometry. It gets ground control points from the orbit, or else the source's own georeferencing. Several
    parts get a file each, with names like image_IW1_VV.tif for image.tif.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or array
        An image of shape (line, pixel) or (y, x).
    out : path or URL
        The file to write, which must end in .tif or .tiff.
    variable : str, optional
        The variable to write, such as "sparse" or "layover_shadow". The default is "image", or "intensity".
    values : {"complex", "amplitude", "intensity", "db"}, optional
        "db" is 20·log₁₀ of the amplitude, with NaN for zero. The default is what the image holds.
    stac : bool
        Whether to write a STAC item too, under the same name with .json. A map's has the fields of the SAR,
        projection and satellite extensions.
    overwrite : bool
        Whether to replace existing files.
    skip_finished : bool
        Whether to keep a file that this very export has already made, of the same samples and settings.
    storage_options : mapping, optional
        The own "endpoint", "region" or "profile" of the bucket of `out`, as for `open`.

    Examples
    --------
    >>> bigsar.export("image.zarr", "image.tif", values="db")
    """
    export_parts(
        source, locate_output(out, storage_options), variable, values, stac, overwrite, skip_finished
    )


class Exported(NamedTuple):
    """One file of an export."""

    path: Location
    item: Location | None  # its STAC item
    shape: tuple[int, ...]
    tags: dict[str, Any]
    write: Callable[[], bool]  # It says whether anything was left to write.


def export_parts(
    source: Source,
    out: Location,
    variable: str | None,
    values: str | None,
    stac: bool,
    overwrite: bool,
    skip_finished: bool,
) -> dict[str, tuple[Exported, bool]]:
    """Do the work of `export`. Return each part's file, and whether it was written. All are checked first."""
    claim_output(out, _SUFFIXES, overwrite=True)
    parts, files = open_parts(source, variable=variable), {}
    for name, part in parts.items():
        own = out.parent / f"{out.path.stem}_{name.replace('/', '_')}{out.path.suffix}"
        path = claim_output(own if len(parts) > 1 else out, _SUFFIXES, overwrite or skip_finished)
        files[name] = _prepared(*_chosen(part, variable, values), path, stac, overwrite, skip_finished)
    return {name: (file, file.write()) for name, file in files.items()}


def _chosen(part: xr.Dataset, variable: str | None, values: str | None) -> tuple[xr.Dataset, str, str]:
    """The part with the samples to write as its `image`, what those are, and what they are to be written as.

    A map's own layers hold what their names say. Any other variable is taken as an image.
    """
    name = chosen_variable(part, variable)
    if is_map(part) and name in part and name in LAYERS:
        image, held = as_layer(part, name), name
    else:
        image = as_image(part, variable=variable)
        held = "complex" if image["image"].dtype.kind == "c" else "amplitude"
    if values is not None:
        check_choice("values", values, _VALUES)
        if held not in _VALUES:
            raise BigsarError(f"{name} is written as it is; leave out --values")
        if values == "complex" != held:
            raise BigsarError(
                f"{name_of(image)} is a detected image, with no phase; choose amplitude, intensity or db"
            )
    return image, held, values or held


def _prepared(
    image: xr.Dataset,
    held: str,
    values: str,
    path: Location,
    stac: bool,
    overwrite: bool,
    skip_finished: bool,
) -> Exported:
    if path in sources_read(image):
        raise BigsarError(f"{path} is the source; choose another name")
    pixels = image["image"].data
    placement = Placement.of(image)
    item, item_path = (
        stac and stac_item(image, placement, path, values),
        path.parent / f"{path.path.stem}.json",
    )
    watch = SourceWatch([image])
    job = file_digest({"": image[["image"]]}, {"values": values}, skip_finished)
    is_done = skip_finished and is_file_of(path, job, job_of_geotiff, overwrite)
    if stac:
        claim_output(item_path, (".json",), overwrite or is_done)
    if not is_done:
        path.check_writable()
    if not placement.crs:
        _log.info("%s has no orbit or georeferencing, so %s has none", name_of(image), path.name)
    if values != held:
        pixels = pixels.map_blocks(_converted, held, values, dtype=np.float32)
    pixels = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
    has_gaps = values == "db" or (is_map(image) and pixels.dtype.kind in "fc")
    profile = {"height": pixels.shape[0], "width": pixels.shape[1], "dtype": pixels.dtype.name}
    profile |= placement.profile() | ({"nodata": np.nan} if has_gaps else {})
    tags = {k: v for k, v in image.attrs.items() if isinstance(v, str | int | float) and k != "crs"}

    tags["values"] = values

    def blocks() -> Iterator[tuple[Box, np.ndarray]]:
        yield from _blocks(pixels)
        watch.check(path)

    def write() -> bool:
        if not is_done:
            write_geotiff(path, blocks(), profile, tags | ({JOB_TAG: job} if job else {}))
        if lacks_item := stac and not (is_done and item_path.status()):
            item_path.write(json.dumps(item, indent=2).encode())
        return lacks_item or not is_done

    return Exported(path, item_path if stac else None, pixels.shape, tags, write)


def _converted(block: np.ndarray, held: str, values: str) -> np.ndarray:
    size = np.abs(block)
    if values == "db":
        return (10 if held == INTENSITY else 20) * np.log10(np.where(size > 0, size, np.nan))
    return np.square(size) if values == INTENSITY else np.sqrt(size) if held == INTENSITY else size


def _blocks(pixels: da.Array) -> Iterator[tuple[Box, np.ndarray]]:
    edges, delayed = [np.cumsum([0, *sizes]).tolist() for sizes in pixels.chunks], pixels.to_delayed()
    indices, reported = list(np.ndindex(pixels.numblocks)), time.monotonic()
    for batch in split_range(range(len(indices)), max(int(_BATCH // math.prod(pixels.chunksize)), 1)):
        chosen = indices[batch.start : batch.stop]
        for (i, j), block in zip(chosen, computed(*(delayed[index] for index in chosen)), strict=True):
            yield Box.at((edges[0][i], edges[1][j]), block.shape), block
        if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
            _log.info("exporting: %d/%d", batch.stop, len(indices))
            reported = time.monotonic()
