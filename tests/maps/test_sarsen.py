"""The illuminated area over Rome, against sarsen's."""

import dask.array as da
import numpy as np
import pytest
import scipy
from rasterio import Affine

import bigsar
from tests.orbits import write_heights
from tests.radars import C

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:::(sarsen|rioxarray|xarray|xmlschema|flox|dask).*"),
]


def by_post(areas):
    """Finer cells count by their areas in the slant plane, as in one cell of the DEM."""
    parts = len(areas) // 360
    return 1 / (1 / areas).reshape(360, parts, 360, parts).mean(axis=(1, 3))


def test_the_illuminated_area(real_data, tmp_path, report):
    """sarsen sums whole posts into bins of the image, which aliases unless the posts are much the smaller.

    So it is compared post by post before that, and after it on a DEM that is four times as fine.
    """
    from sarsen import apps, orbit, scene

    from tests import rome

    # The annotation is of the nearest sub-swath, and Rome lies in the next.
    image, (heights, transform) = (
        rome.image_of(da.ones((12_000, 20_000), dtype="f4"), (0, 22_000)),
        rome.heights(),
    )
    dem = write_heights(tmp_path / "dem.tif", heights, transform)
    mapped = bigsar.geocode(image, dem=dem, crs=4326, spacing=1 / 7200, radiometry="gamma").compute()
    assert np.allclose(mapped["intensity"] * mapped["illuminated_area"], 1)
    ours = by_post(mapped["illuminated_area"].values)

    path = orbit.OrbitPolyfitInterpolator.from_position(rome.Product(image).state_vectors())
    names = ("gamma_area", "azimuth_time", "slant_range_time")
    posts = apps.simulate_acquisition(scene.convert_to_dem_ecef(scene.open_dem_raster(dem)), path, names)
    spacings = rome.Product(image).grid_parameters((1, 1))
    lines = (
        (posts["azimuth_time"] - posts["azimuth_time"][0, 0])
        / np.timedelta64(1, "s")
        / spacings["azimuth_time_interval_s"]
    )
    (a, b), (c, d) = (
        np.gradient(lines.values * spacings["azimuth_spacing_m"]),
        np.gradient(posts["slant_range_time"].values * C / 2),
    )
    finer = scipy.ndimage.zoom(heights, 4, order=3, grid_mode=True, mode="nearest")
    finer = write_heights(tmp_path / "finer.tif", finer, transform @ Affine.scale(1 / 4))
    theirs = {
        "posts": posts["gamma_area"].values / np.abs(a * d - b * c),
        "bins": by_post(rome.by_sarsen(image, finer, correct_radiometry="gamma_bilinear")[1].values),
        "aliased": rome.by_sarsen(image, dem, correct_radiometry="gamma_bilinear")[1].values,
    }
    # Its bins are only partly filled along the DEM's edges.
    errors = {name: 10 * np.log10(ours / areas[::-1])[6:-6, 6:-6] for name, areas in theirs.items()}
    found = {name: np.sqrt(np.mean(error**2)) for name, error in errors.items()}
    report(**found, spread=np.std(10 * np.log10(ours)))
    assert found["posts"] < 0.1 and found["bins"] < 0.3
