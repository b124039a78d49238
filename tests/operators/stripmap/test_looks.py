import numpy as np
import pytest

from bigsar.arrays import by_look
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.operators.stripmap.looks import MultilookOperator
from tests.metrics import error_db
from tests.radars import C_BAND, speckle

SHAPE = (360, 240)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_looks_are_samples_of_disjoint_sub_bands_about_the_centroid(count):
    geometry = StripmapGeometry.of(Radar.from_mapping(C_BAND), SHAPE, looks=(count, 1))
    single = ChirpScaling(geometry, Frame(SHAPE, (0, 0), geometry.image.origin))
    image, looks = speckle(SHAPE), speckle(SHAPE)
    single.adjoint(image)
    MultilookOperator(single).adjoint(looks)

    position = (np.fft.fftfreq(SHAPE[0]) - C_BAND["doppler_centroid"] / C_BAND["prf"] + 0.5) % 1
    for index, look in enumerate(by_look(looks, (count, 1))):
        band = np.floor(position * count) == index
        expected = np.fft.ifft(np.fft.fft(image, axis=0) * band[:, None], axis=0)[::count]
        assert error_db(look[:, 0], np.sqrt(count) * expected) < -110
