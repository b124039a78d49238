import numpy as np
import pytest
import xarray as xr

import bigsar
from tests.radars import speckle


@pytest.fixture(scope="module")
def image():
    values = speckle((300, 260))
    values[100, 80], values[7, 9], values[250:] = 300j, np.nan, 0
    return values


def test_l1_is_the_soft_threshold_and_the_image_is_kept(image):
    result, clean = bigsar.enhance(image, threshold=2.0, tile=(128, 100)).compute(), np.nan_to_num(image)
    np.testing.assert_array_equal(result["image"], clean)
    np.testing.assert_allclose(
        result["sparse"], np.exp(1j * np.angle(clean)) * np.maximum(abs(clean) - 2, 0), rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize("scale", [1e-12, 1.0, 7e9])
def test_default_threshold_is_twice_the_background(image, scale):
    assert float(bigsar.enhance(image * scale)["threshold"]) == pytest.approx(
        2 * np.sqrt(2) * scale, rel=0.01
    )


@pytest.mark.parametrize("prior", ["l1", "lq"])
def test_sparsity(image, prior):
    sparse = bigsar.enhance(image, prior=prior, sparsity=0.03)["sparse"].values
    assert np.mean(sparse != 0) == pytest.approx(0.03, rel=0.02)


@pytest.mark.parametrize("prior", ["lq", "adaptive"])
def test_tiles_do_not_show_and_bright_points_keep_their_level(image, prior):
    tiled, whole = (
        bigsar.enhance(image, prior=prior, tile=tile)["sparse"].values for tile in ((101, 83), (999, 999))
    )
    np.testing.assert_allclose(tiled, whole, atol=1e-4)
    assert whole[100, 80] == pytest.approx(300j, rel=0.002)
    assert np.std(whole[150:240]) < 0.6 * np.std(image[150:240])


def test_a_focused_store_keeps_its_coordinates(ships, tmp_path):
    focused = bigsar.focus(ships)
    bigsar.write(focused, tmp_path / "image.zarr")
    bigsar.write(bigsar.enhance(tmp_path / "image.zarr", prior="lq", q=0.7), tmp_path / "enhanced.zarr")
    stored = xr.open_zarr(tmp_path / "enhanced.zarr")
    xr.testing.assert_equal(stored[["image", "fully_focused", "coverage"]], focused)
    assert (stored.attrs["q"], stored.attrs["prf"]) == (0.7, 200)
    with pytest.raises(bigsar.BigsarError, match="source"):
        bigsar.write(bigsar.enhance(tmp_path / "image.zarr"), tmp_path / "image.zarr", overwrite=True)


def test_what_is_not_a_complex_image(ships, image):
    for source, cause in [
        (ships, "focus them"),
        (bigsar.focus(ships, looks=2), "detected"),
        (abs(image), "detected"),
    ]:
        with pytest.raises(bigsar.BigsarError, match=cause):
            bigsar.enhance(source)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"prior": "lq", "q": 0}, "q must"),
        ({"prior": "lq", "q": 1.5}, "q must"),
        ({"q": 0.5}, "lq"),
        ({"prior": "adaptive", "sparsity": 0.1}, "sparsity does not apply"),
    ],
)
def test_bad_options(image, options, named):
    with pytest.raises(bigsar.BigsarError, match=named):
        bigsar.enhance(image, **options)
