"""Geocoding: beside sarsen on the same workers, and whole scenes.

The image is speckle, on the real orbit and grid of a Sentinel-1 pass. The DEM is Rome's, mirrored until it
covers that, with its relief made eight times as high.
"""

import math
import os
import shutil
import time
import warnings
from functools import partial

import dask.array as da
import numpy as np
import scipy
import xarray as xr
from rasterio import Affine

import bigsar
from tests.benchmarks.scaling import MEMORY, peak, timed, workers
from tests.mapped import mismatch_db
from tests.orbits import write_heights
from tests.radars import speckle

SUB_SWATH, ARCSECOND = (12_200, 22_000), 1 / 3600
# West, south, east and north: of all three sub-swaths, of the first, and of a rectangle inside that.
WHOLE, FIRST, SQUARE = (10.4, 40.7, 14.3, 43.2), (10.7, 40.95, 12.2, 42.6), (11.1, 41.35, 11.8, 42.2)
# The bounds, the spacing in arcseconds, and sarsen's method of flattening.
CASES = [
    (FIRST, 1, None),
    (FIRST, 1, "gamma_bilinear"),
    (FIRST, 1, "gamma_nearest"),
    (SQUARE, 0.5, None),
]


def write_dem(path, bounds, step=ARCSECOND):
    """Its posts are the cells of the map that sarsen makes, so a finer `step` interpolates it."""
    from tests import rome

    west, south, east, north = bounds
    heights = 8 * (rome.heights()[0] - 48)
    rows, columns = (round(length / ARCSECOND) for length in (north - south, east - west))
    heights = np.pad(heights, ((0, rows - 360), (0, columns - 360)), "symmetric")
    if step != ARCSECOND:
        heights = scipy.ndimage.zoom(heights, ARCSECOND / step, order=1, grid_mode=True, mode="nearest")
    return write_heights(
        path, heights, Affine(step, 0, west, 0, -step, north), tiled=True, compress="deflate"
    )


def write_image(path, shape, first=(0, 0)):
    from tests import rome

    block = da.from_array(speckle((1024, shape[1])), -1)
    bigsar.write(rome.image_of(da.concatenate([block] * math.ceil(shape[0] / 1024))[: shape[0]], first), path)
    return path


def beside_sarsen(folder, source):
    """sarsen takes the nearest sample to each cell, and makes no masks. Both write their map to zarr."""
    from tests import rome

    def theirs(dem, **options):
        stored = xr.open_zarr(source, chunks={"line": 2048, "pixel": 2048})
        os.sync()
        start = time.perf_counter()
        mapped = rome.by_sarsen(stored, dem, **options)[0].reset_coords(drop=True)
        mapped[::-1].to_dataset(name="map").chunk(1024).to_zarr(folder / "peer")
        seconds = time.perf_counter() - start
        shutil.rmtree(folder / "peer")
        return seconds

    with workers(2, folder, memory=8e9), warnings.catch_warnings(action="ignore"):
        for bounds, seconds, method in CASES:
            dem, step = write_dem(folder / "square.tif", bounds, seconds * ARCSECOND), seconds * ARCSECOND
            options = {
                "crs": 4326,
                "spacing": step,
                "bounds": bounds,
                "radiometry": "gamma" if method else "beta",
            }
            geocode = partial(bigsar.geocode, dem=dem, **options)
            ours = [timed(geocode, source, folder) for _ in range(3)]
            peer = theirs(dem, correct_radiometry=method)
            ours = np.median([*ours[1:], timed(geocode, source, folder)])
            print(
                f"{seconds}″ {method or 'beta'}, {geocode(source)['intensity'].size / 1e6:.1f} M cells: "
                f"{ours:.2f} s; sarsen {peer:.1f} s, {peer / ours:.1f} times as long"
            )


def whole_scenes(folder, source):
    dem, tenth = (
        write_dem(folder / "whole.tif", WHOLE),
        write_image(folder / "tenth", (SUB_SWATH[0] // 4, SUB_SWATH[1] * 2 // 5), (4500, 6000)),
    )
    parts = [source, *(write_image(folder / f"IW{k + 1}", SUB_SWATH, (0, 20_000 * k)) for k in (1, 2))]
    scene = xr.DataTree.from_dict({f"IW{k}/VV": bigsar.open(part) for k, part in enumerate(parts, 1)})
    with workers(2, folder) as client:
        geocode = partial(bigsar.geocode, dem=dem, radiometry="gamma")
        small, large = (
            min(timed(geocode, each, folder) for _ in range(count))
            for each, count in ((tenth, 4), (source, 2))
        )
        print(f"a tenth of a sub-swath: {small:.1f} s; all: {large:.1f} s, {large / small:.1f} times as long")
        for options in ({"radiometry": "gamma"}, {"spacing": 30}, {"values": "complex", "spacing": 10}):
            geocode = partial(bigsar.geocode, dem=dem, **options)
            seconds, mapped = timed(geocode, scene, folder), geocode(scene)
            print(
                f"three sub-swaths, {options}: {mapped.sizes['y']} × {mapped.sizes['x']} "
                f"cells of {mapped.attrs['spacing']:g} m "
                f"in {seconds:.0f} s; peak {peak(client) / 1e9:.2f} of {MEMORY / 1e9:g} GB"
            )
    for options in ({"radiometry": "gamma", "spacing": 20}, {"values": "complex", "spacing": 20}):
        tiled, whole = (
            bigsar.geocode(tenth, dem=dem, tile=tile, **options).compute()
            for tile in ((500, 700), (10**5, 10**5))
        )
        worst = max(
            mismatch_db(tiled[name].astype(complex), whole[name].astype(complex)) for name in whole.data_vars
        )
        print(f"{options}: tiles match one piece to {worst:.0f} dB")


def main(folder):
    if not os.environ.get("BIGSAR_DATA"):
        print("maps: skipped, because BIGSAR_DATA is not set")
        return
    source = write_image(folder / "IW1", SUB_SWATH)
    beside_sarsen(folder, source)
    whole_scenes(folder, source)
