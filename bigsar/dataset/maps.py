"""Images on a map as Datasets: north up on y and x, with a CF grid mapping."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.dataset.variables import GROUND_DIMS

GRID_MAPPING = "spatial_ref"
"""The scalar coordinate whose attributes hold the CRS. It has the name that rioxarray gives it."""
INTENSITY = "intensity"
LAYERS = (INTENSITY, "incidence_angle", "illuminated_area", "layover_shadow", "fully_focused")
"""The variables of a map that are no amplitudes."""


def is_map(dataset: xr.Dataset) -> bool:
    return GRID_MAPPING in dataset.coords and "crs_wkt" in dataset[GRID_MAPPING].attrs


def map_coordinates(crs: Any, y: Real, x: Real, step: float) -> dict[str, xr.Variable]:
    """The centres of square cells in a pyproj CRS, and their grid mapping."""
    unit = crs.axis_info[0].unit_conversion_factor
    names = (
        ("latitude", "longitude")
        if crs.is_geographic
        else ("projection_y_coordinate", "projection_x_coordinate")
    )
    units = (
        ("degrees_north", "degrees_east") if crs.is_geographic else ("m" if unit == 1 else f"{unit!r} m",) * 2
    )
    axes = {
        axis: xr.Variable(axis, at, {"axis": axis.upper(), "standard_name": name, "units": own})
        for axis, at, name, own in zip(GROUND_DIMS, (y, x), names, units, strict=True)
    }
    placing = (x[0] - step / 2, step, 0.0, y[0] + step / 2, 0.0, -step)
    mapping = crs.to_cf() | {
        "spatial_ref": crs.to_wkt(),
        "GeoTransform": " ".join(map(repr, map(float, placing))),
    }
    return axes | {GRID_MAPPING: xr.Variable((), np.int32(0), mapping)}


def crs_of(dataset: xr.Dataset) -> str | None:
    """The CRS of a map or of a georeferenced raster. A grid mapping outlives xarray's arithmetic."""
    return dataset[GRID_MAPPING].attrs["crs_wkt"] if is_map(dataset) else dataset.attrs.get("crs")


def cell_size(dataset: xr.Dataset) -> float | None:
    """The side of a map's cells as it was made, in the units of its CRS."""
    mapping: Mapping[str, Any] = dataset[GRID_MAPPING].attrs if is_map(dataset) else {}
    return float(mapping["GeoTransform"].split()[1]) if "GeoTransform" in mapping else None
