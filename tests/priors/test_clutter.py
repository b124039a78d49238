import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from bigsar.arrays import by_look
from bigsar.priors.clutter import Clutter
from tests.metrics import error_db
from tests.radars import speckle


def by_its_formula(image, threshold, step):
    window = np.sin(np.pi * (np.arange(4) + 0.5) / 4)[:, None, None] / 2**0.5
    bands = np.fft.fft([np.roll(image.astype(complex), -k, axis=0) for k in range(4)] * window, axis=0)
    power = abs(bands / threshold) ** 2
    wide = uniform_filter(power, (1, 9, 9), mode="wrap")
    p = uniform_filter(power.sum(axis=0), (1, 3), mode="wrap") / wide.sum(axis=0) * wide**2
    lines = np.fft.ifft(bands * p / (p + step), axis=0) * window
    return sum(np.roll(lines[k], k, axis=0) for k in range(4))


@pytest.mark.parametrize(("shape", "looks"), [((50, 37), (1, 1)), ((3, 2), (1, 1)), ((60, 96), (3, 2))])
@pytest.mark.parametrize("scale", [1.0, 1e-18, 1e17])
def test_the_filter_is_its_formula(shape, looks, scale):
    image = speckle(shape) * np.float32(scale)
    image[1, 1] *= 30
    before, after = by_look(image.copy(), looks), by_look(image, looks)
    Clutter().shrink(after, 1.3 * scale, 1.6)
    for a, r in np.ndindex(looks):
        expected = by_its_formula(before[a, :, r], 1.3 * scale, 1.6)
        assert error_db(after[a, :, r].astype(complex) / scale, expected / scale) < -110


def test_what_is_far_above_the_threshold_passes_and_silence_stays():
    image = speckle((40, 40))
    image[:, 20:] = 0
    Clutter().shrink(by_look(filtered := image.copy(), (1, 1)), 1e-12, 1.6)
    assert error_db(filtered, image) < -120 and not filtered[:, 20:].any()
