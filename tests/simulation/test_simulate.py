import numpy as np
import pytest

import bigsar
from tests.metrics import error_db
from tests.radars import SMALL, X_BAND, C


def test_point_echo_follows_the_signal_convention():
    radar = SMALL | {"antenna_length": 3.0}
    point = {"time": 1.0, "slant_range": 6050.0, "amplitude": 2.0, "phase": 30}
    echo = bigsar.simulate(radar | {"lines": 300, "pixels": 150, "point": [point]})["echo"].values

    t, tau = np.arange(300)[:, None] / 200 - 1.0, 40e-6 + np.arange(150) / 120e6
    distance, wavelength = np.sqrt(6050.0**2 + (200 * t) ** 2), C / 9.6e9
    off_beam = (-2 / wavelength * 200**2 * t / distance - 130) * 3.0 / (2 * 200)
    delay = tau - 2 * distance / C
    expected = 2 * np.exp(
        1j * (np.pi / 6 - 4 * np.pi * distance / wavelength + np.pi * 2e14 * (delay - 0.25e-6) ** 2)
    )
    expected *= np.sinc(off_beam) ** 2 * (abs(off_beam) < 1) * (delay >= 0) * (delay < 0.5e-6)
    assert error_db(echo, expected) < -120


@pytest.mark.parametrize("beam", [{}, {"antenna_length": 1.0}])
def test_one_pixel_of_a_surface_echoes_like_a_point(beam):
    scene = X_BAND | beam | {"lines": 2600, "pixels": 500}
    place = {"line": 2000, "pixel": 250}  # Its echo crosses a block border.
    point = bigsar.simulate(scene | {"point": [place | {"phase": 90}]})["echo"]
    surface = bigsar.simulate(scene | {"reflectivity": [place | {"image": np.array([[1j]])}]})["echo"]
    # The two differ at the edges of the pulse and the beam, which are sharp in time or in frequency.
    # Each band leaves about 0.45/√(time-bandwidth product) of the energy there: −13 dB in all.
    assert error_db(surface, point) < -12
    assert np.vdot(point, surface) / np.vdot(point, point) == pytest.approx(1, abs=0.04)


def test_patch_is_rayleigh_speckle_in_its_place():
    patch = {"line": 1950, "pixel": 60, "lines": 200, "pixels": 100}
    power = (
        abs(
            bigsar.focus(bigsar.simulate(SMALL | {"lines": 2400, "pixels": 220, "patch": [patch]}))[
                "image"
            ].values
        )
        ** 2
    )
    inside = power[1955:2145, 65:155]
    assert inside.std() / inside.mean() == pytest.approx(1, abs=0.05)
    assert power[1948:2152, 58:162].sum() > 0.99 * power.sum()


def test_noise_has_its_level_and_follows_the_seed():
    def noise(seed):
        return bigsar.simulate(SMALL | {"lines": 300, "pixels": 200, "noise": 3.0, "seed": seed})[
            "echo"
        ].values

    assert np.std(noise(1)) == pytest.approx(3, rel=0.01)
    assert np.array_equal(noise(1), noise(1))
    assert not np.array_equal(noise(1), noise(2))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"points": []}, "did you mean point"),
        ({"lines": 0}, "lines"),
        ({"point": [{"line": 3}]}, "pixel"),
        ({"patch": [{"lines": 3, "pixels": 2, "amplitud": 1}]}, "amplitude"),
        ({"reflectivity": [{"image": "absent.npy"}]}, "absent.npy"),
    ],
)
def test_bad_scene(change, named):
    with pytest.raises(bigsar.BigsarError, match=named):
        bigsar.simulate(SMALL | {"lines": 30, "pixels": 20} | change)
