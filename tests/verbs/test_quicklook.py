import dask.array as da
import numpy as np
import pytest
from PIL import Image

import bigsar
from bigsar.io.export.png import mean_power
from tests.radars import speckle


def test_power_is_averaged_across_chunk_borders_and_around_gaps():
    data = speckle((60, 45))
    data[7] = np.nan
    expected = np.nanmean(abs(data.reshape(12, 5, 9, 5)) ** 2, axis=(1, 3))
    np.testing.assert_allclose(mean_power(da.from_array(data, (17, 8)), 12), expected, rtol=1e-5)


def test_a_few_bright_targets_do_not_turn_the_picture_black(tmp_path):
    image = speckle((600, 400))
    image[:, 200:] *= 10
    image[100, 100] = 1e7
    bigsar.quicklook(image, tmp_path / "a.png", size=150)
    with Image.open(tmp_path / "a.png") as picture:
        grey = np.asarray(picture)
    assert grey.shape == (150, 100)
    assert grey[25, 25] == 255
    assert 10 < grey[:, :50].mean() < 60 < 200 < grey[:, 50:].mean()


def test_existing_picture_is_kept(tmp_path, ships):
    (tmp_path / "a.png").write_text("mine")
    with pytest.raises(bigsar.BigsarError, match="overwrite"):
        bigsar.quicklook(ships, tmp_path / "a.png")
    assert (tmp_path / "a.png").read_text() == "mine"
