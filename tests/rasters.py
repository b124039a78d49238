"""Small image files, written by rasterio."""

import numpy as np
import rasterio
from rasterio.control import GroundControlPoint

from tests.radars import speckle

IMAGE = np.rint(50 * speckle((60, 40)))
UTM = {"crs": "EPSG:32610", "transform": rasterio.Affine(10, 1, 480_000, 2, -10, 5_460_000)}
POINTS = {
    "crs": "EPSG:4326",
    "gcps": [GroundControlPoint(r, c, -123 + c / 1000, 49 - r / 1000, 5.0) for r in (0, 60) for c in (0, 40)],
}


def raster(path, driver="GTiff", dtype="complex64", values=IMAGE, **place):
    values = values.reshape(-1, *values.shape[-2:])
    with rasterio.open(path, "w", driver, *values.shape[::-1], dtype=dtype, **place) as file:
        file.write(values)
    return path
