import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bigsar
from bigsar.priors.speckle.flattening import correlations, flattened
from bigsar.priors.speckle.likelihood import proposed_logs
from bigsar.priors.speckle.model import Noise, Speckle
from bigsar.priors.speckle.survey import fit, survey
from bigsar.simulation.textures import landscape
from tests.speckled import best_box, fields, hamming, psnr, white, windowed

SCENE = landscape(256, 7)
# A TOPS burst's centre passes through the whole sampled band in 140 lines.
RAMP = np.exp(1j * np.pi * np.arange(256) ** 2 / 140).astype(np.complex64)[:, None]


def speckle_of(image, looks=None):
    return fit([survey(image)], looks)


def multilooked(scene, looks, **options):
    return np.sqrt(sum(abs(windowed(scene, seed, **options)) ** 2 for seed in range(looks)) / looks)


@pytest.mark.parametrize(
    ("bands", "coefficient", "centres"),
    [((0.67, 0.88), 0.75, (0.3, -0.1)), ((0.8, 0.5), 1.0, (-0.45, 0.0)), ((0.35, 0.75), 0.6, (0.0, 0.2))],
)
def test_the_spectrum_of_a_complex_image_is_found(bands, coefficient, centres):
    found = speckle_of(windowed(SCENE, 0, bands, coefficient, centres))
    np.testing.assert_allclose(found.band, bands, atol=0.025)
    np.testing.assert_allclose(found.window, coefficient, atol=0.04)
    np.testing.assert_allclose(found.centre, centres, atol=0.01)


def test_a_centre_that_drifts_is_followed():
    drift = np.exp(1j * np.pi * np.arange(256) ** 2 * 0.3 / 256).astype(np.complex64)[:, None]
    found = speckle_of(windowed(SCENE) * drift)
    assert np.isnan(found.centre[0]) and found.band[0] == pytest.approx(0.67, abs=0.03)


def test_white_speckle_is_white_whatever_the_scene():
    for image in (white(SCENE), abs(white(SCENE))):
        found = speckle_of(image)
        assert Noise(found.looks, correlations(found, False)).area < 1.02 and found.looks < 1.1


@pytest.mark.parametrize("looks", [1, 4, 16])
def test_the_looks_and_correlation_of_a_detected_image_are_found(looks):
    found = speckle_of(multilooked(fields(256), looks))
    assert found.looks == pytest.approx(looks, rel=0.15)
    np.testing.assert_allclose(found.band, (0.67, 0.88), atol=0.06)
    assert speckle_of(multilooked(fields(256), 16), looks).looks == pytest.approx(looks, rel=0.15)


@pytest.mark.parametrize("fill", [0, 1, 255])
def test_a_fill_value_in_an_image_of_bytes_is_not_taken_for_even_ground(fill):
    image = np.rint(40 * multilooked(fields(256), 4)).astype(np.float32)
    image[:100] = fill
    assert speckle_of(image).looks == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("ramp", [1, RAMP], ids=["steady", "ramp"])
def test_the_correlation_that_is_left_is_as_predicted(flat, ramp):
    image = windowed(np.ones((256, 256)), centres=(0.3, 0)) * ramp
    found = speckle_of(image)
    amplitude = abs(flattened(image, found) if flat else image)
    assert np.isnan(found.centre[0]) == (ramp is RAMP) and np.mean(amplitude**2) == pytest.approx(1, abs=0.03)
    for rows, predicted in zip((amplitude, amplitude.T), correlations(found, flat), strict=True):
        measured = [np.corrcoef(rows[lag:].ravel(), rows[:-lag].ravel())[0, 1] for lag in (1, 2, 3)]
        np.testing.assert_allclose(measured, predicted[1:4], atol=0.025)
    # A flat spectrum holds one independent intensity for each resolution cell.
    if flat:
        assert Noise(1, correlations(found, True)).area == pytest.approx(1 / (0.67 * 0.88), rel=0.1)


def test_the_likelihood_proposes_logs_that_are_unbiased_and_less_noisy():
    amplitude = abs(white(np.full((300, 300), 1.1)))
    logs, rms = proposed_logs(amplitude, np.ones_like(amplitude), 1)
    assert logs.mean() == pytest.approx(np.log(1.1), abs=0.01)
    # The Cramér-Rao bound is 1/2, and a plain logarithm has π/√24 = 0.64.
    assert 0.5 < rms < 0.52 and logs.std() == pytest.approx(rms, rel=0.2)


@pytest.mark.parametrize(
    "speckled",
    [
        lambda scene: windowed(scene, centres=(0.4, 0.1)),
        lambda scene: windowed(scene) * RAMP,
        lambda scene: abs(windowed(scene)),
        lambda scene: windowed(scene, bands=(0.35, 0.5), coefficient=0.55),
        lambda scene: multilooked(scene, 4),
    ],
    ids=["off centre", "TOPS", "detected", "narrow", "four looks"],
)
def test_each_kind_of_product_is_despeckled_better_than_by_a_box(speckled, report):
    image = speckled(fields(256))
    found = abs(bigsar.enhance(image, prior="tv")["sparse"].values)
    report(gain=(gain := psnr(found, fields(256)) - best_box(image, fields(256))))
    assert gain > 0.7 and np.mean(found**2) == pytest.approx(np.mean(abs(image) ** 2), rel=0.08)


@pytest.mark.parametrize("prior", ["tv", "nonlocal"])
def test_scale_strength_and_wide_padding_do_no_harm(prior):
    image = (windowed(SCENE) * RAMP)[:, :96]
    image[100:] = 0
    usual = bigsar.enhance(image, prior=prior, tile=(200, 96)).compute()
    assert abs(usual["sparse"][97:100]).mean() == pytest.approx(SCENE[97:100, :96].mean(), rel=0.15)
    for scale in (2.0**-70, 2.0**70):
        scaled = bigsar.enhance(image * scale, prior=prior, tile=(200, 96))["sparse"].values
        np.testing.assert_allclose(scaled / scale, usual["sparse"], atol=2e-3)
    for threshold in (1e-30, 1e30):
        assert np.isfinite(bigsar.enhance(image, prior=prior, threshold=threshold)["sparse"]).all()


def test_a_windowed_point_keeps_its_lobe_and_its_phase_and_grows_no_sidelobes():
    image, lobes = windowed(np.ones((128, 128))), [np.fft.ifft(hamming(128, band)) for band in (0.67, 0.88)]
    point = np.roll(np.outer(*lobes), (60, 70), (0, 1))
    image += 100j * point / abs(point).max()
    found = bigsar.enhance(image, prior="tv")["sparse"].values
    np.testing.assert_allclose(found[59:62, 69:72], image[59:62, 69:72], rtol=1e-5)
    for cut in (np.s_[63:75, 70], np.s_[60, 73:85]):
        assert np.mean(abs(found[cut]) ** 2) < 1.1 * np.mean(abs(image[cut]) ** 2)


def test_the_estimate_is_stored_and_does_not_follow_the_tiles(tmp_path):
    image = windowed(SCENE, centres=(0.2, 0))
    bigsar.write(bigsar.enhance(image, prior="tv", tile=(100, 128)), tmp_path / "smooth.zarr")
    stored, whole = xr.open_zarr(tmp_path / "smooth.zarr"), speckle_of(image)
    assert Speckle.of_arrays(*(stored[f"speckle_{name}"].values for name in Speckle._fields)) == whole
    assert "speckle_band" not in bigsar.enhance(tmp_path / "smooth.zarr")


def test_real_products_show_their_own_bands_and_windows(real_data):
    """The chips are Sentinel-1's, with a Hamming window of 0.75. Envisat's centroid lies off zero."""
    folder = Path(os.environ["BIGSAR_DATA"], "slc")
    forest, envisat = (
        bigsar.open(folder / name)["image"].values for name in ("forest.npy", "warped_envisat.slc.vrt")
    )
    np.testing.assert_allclose(speckle_of(forest).window, 0.75, atol=0.03)
    for image in (forest, envisat):
        found = speckle_of(image)
        for axis in (0, 1):
            power = np.mean(abs(np.fft.fft(image, axis=axis)) ** 2, axis=1 - axis)
            inside = power > power.max() / 10
            centre = np.angle(np.exp(2j * np.pi * np.fft.fftfreq(power.size))[inside].sum()) / (2 * np.pi)
            assert (found.band[axis], found.centre[axis]) == pytest.approx((inside.mean(), centre), abs=0.04)
