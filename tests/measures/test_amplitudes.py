import numpy as np
import pytest

from bigsar.measures.amplitudes import RAYLEIGH_MEDIAN, amplitude_histogram, background_level
from tests.radars import speckle


@pytest.mark.parametrize("scale", [1e-20, 1, 3e12])
def test_the_background_is_the_rms_of_speckle_whatever_the_targets_and_the_padding(scale):
    image = abs(speckle((400, 500))) * np.float32(scale / 2**0.5)
    image[::40, ::10], image[:, 400:] = 1e4 * scale, 0
    halves = [amplitude_histogram(half) for half in np.split(image, 2)]
    assert background_level(halves) / scale == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("values", [[3.0], [1.0, 8.0], [0.0, 2.0, 5.0, 70.0], [1.0, 2.0, 30.0, 900.0]])
def test_the_median_of_a_few_values_is_numpys(values):
    level = background_level([amplitude_histogram(np.array([value])) for value in values])
    assert level * RAYLEIGH_MEDIAN == pytest.approx(np.median([v for v in values if v]), rel=0.01)
