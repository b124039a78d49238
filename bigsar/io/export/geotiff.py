"""Writing cloud-optimised GeoTIFFs of any size."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Real, Shape
from bigsar.dataset.georeference import control_indices, geolocate
from bigsar.dataset.maps import cell_size, crs_of
from bigsar.dataset.variables import DIMS, GROUND_DIMS
from bigsar.errors import BigsarError, TransientError
from bigsar.io.extras import require
from bigsar.io.schema import JOB_TAG
from bigsar.storage.location import Location

_CONTROL_POINTS = (11, 21)
_CACHE_BYTES, _LONGEST_HEAD = 256_000_000, 1_000_000


@dataclass(frozen=True)
class Placement:
    """A transform, or control points, or neither. Both count from the first pixel's outer corner."""

    crs: str | None = None
    geotransform: tuple[float, ...] | None = None
    points: Real | None = None  # rows of line, pixel, x, y, z

    @classmethod
    def of(cls, image: xr.Dataset) -> Self:
        """Place an image from its orbit, or else from its source's own georeferencing."""
        lines, pixels = control_indices(image, _CONTROL_POINTS)
        if (found := geolocate(image, lines, pixels)) is not None:
            columns = np.broadcast_arrays(lines[:, None] + 0.5, pixels + 0.5, found[1], found[0], found[2])
            points = np.stack(columns, axis=-1).reshape(-1, 5)
            return cls("EPSG:4326", points=points[np.isfinite(points).all(axis=1)])
        size = cell_size(image)
        if all(name in image.coords and (image[name].size > 1 or size) for name in GROUND_DIMS):
            (top, down), (left, across) = (
                _window(image[name].values, 0.0, sign * (size or 1))
                for name, sign in zip(GROUND_DIMS, (-1, 1), strict=True)
            )
            return cls(crs_of(image), (left, across, 0.0, top, 0.0, down))
        if "crs" not in image.attrs or not all(dim in image.coords for dim in DIMS):
            return cls()
        start, step = np.transpose([_window(image[dim].values, 0.5) for dim in DIMS])
        if "control_points" in image.attrs:
            points = np.array(image.attrs["control_points"])
            points[:, :2] = (points[:, :2] - start) / step
            return cls(image.attrs["crs"], points=points)
        origin, across, down = np.reshape(image.attrs["geotransform"], (2, 3)).T
        moved = [origin + start[1] * across + start[0] * down, across * step[1], down * step[0]]
        return cls(image.attrs["crs"], tuple(np.transpose(moved).ravel().tolist()))

    def profile(self) -> dict[str, Any]:
        """Return the placement as keywords of `rasterio.open`."""
        rasterio = require("rasterio", "export")
        if self.geotransform:
            return {"crs": self.crs, "transform": rasterio.Affine.from_gdal(*self.geotransform)}
        if self.points is None:
            return {}
        return {
            "crs": self.crs,
            "gcps": [rasterio.control.GroundControlPoint(*p) for p in self.points.tolist()],
        }

    def corners(self, shape: Shape) -> list[list[float]] | None:
        """Return the longitude and latitude of the image's corners, anticlockwise."""
        corners = np.array([[0, 0], [shape[0], 0], shape, [0, shape[1]]], float)
        if not self.crs:
            return None
        if self.geotransform:
            places = np.reshape(self.geotransform, (2, 3)) @ np.vstack([np.ones(4), corners.T[::-1]])
        else:  # The control points that lie nearest, moved along the plane that fits all.
            assert self.points is not None
            known, ground = self.points[:, :2], self.points[:, 2:4]
            slopes = np.linalg.lstsq(known - known.mean(axis=0), ground - ground.mean(axis=0))[0]
            nearest = np.square(corners[:, None] - known).sum(axis=-1).argmin(axis=1)
            places = (ground[nearest] + (corners - known[nearest]) @ slopes).T
        x, y = np.array(require("rasterio.warp", "export").transform(self.crs, "EPSG:4326", *places))
        x = x[0] + (x - x[0] + 180) % 360 - 180
        return np.stack([x, y], axis=-1)[:: 1 if x @ np.roll(y, -1) > y @ np.roll(x, -1) else -1].tolist()


def _window(indices: np.ndarray, centre: float, usual: float = 1) -> tuple[float, float]:
    """Where a crop starts in its source, at its first sample's outer edge, and its stride.

    A stride that is the `usual` one but for rounding is given as that.
    """
    step = indices[1] - indices[0] if indices.size > 1 else usual
    step = usual if math.isclose(step, usual, rel_tol=1e-6) else step
    if not np.allclose(np.diff(indices), step):
        raise BigsarError(
            "the image's lines or pixels are unevenly spaced in its source; crop it with slices"
        )
    return indices[0] + centre - step / 2, step


def job_of_geotiff(path: Location) -> object:
    """The digest that a file keeps of the export that made it."""
    # GDAL keeps tags as XML, which in a cloud-optimised file comes before the samples.
    found = re.search(f'<Item name="{JOB_TAG}">(\\w+)<'.encode(), path.read_range(0, _LONGEST_HEAD).tobytes())
    return found and found[1].decode()


def write_geotiff(
    path: Location,
    blocks: Iterable[tuple[Box, np.ndarray]],
    profile: dict[str, Any],
    tags: dict[str, Any],
) -> None:
    """GDAL makes the overviews from a plain tiled file, so this needs room for two. It appears whole."""
    rasterio, copy = require("rasterio", "export"), require("rasterio.shutil", "export").copy
    if not path.remote:
        Path(path.parent.path).mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    beside = None if path.remote else path.parent.path
    with (
        tempfile.TemporaryDirectory(prefix=".bigsar-", dir=beside) as folder,
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
    ):
        plain, final = Path(folder, "plain.tif"), Path(folder, "final.tif")
        layout = {"count": 1, "tiled": True, "blockxsize": 512, "blockysize": 512, "bigtiff": "if_safer"}
        try:
            with rasterio.open(plain, "w", "GTiff", **layout, **profile) as raster:
                raster.update_tags(**tags)
                for box, values in blocks:
                    raster.write(values, 1, window=rasterio.windows.Window.from_slices(*box.within()))
            # Complex samples cancel when averaged, as do flags, and speckle does not compress.
            resampling = "average" if profile["dtype"] == "float32" else "nearest"
            copy(
                plain,
                final,
                driver="COG",
                compress="deflate" if profile["dtype"] == "uint8" else "none",
                overview_resampling=resampling,
                bigtiff="if_safer",
            )
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
            raise TransientError(
                f"cannot write {path} ({error}); it needs room for twice its size in {Path(folder).parent}"
            ) from None
        if path.remote:
            path.write(np.memmap(final, np.uint8, "r"))
        else:
            final.replace(path.path)
