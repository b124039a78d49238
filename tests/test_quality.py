import numpy as np
import pytest
import scipy.stats
from perseo_quality.core.generic_dataclasses import MaskingMethod
from perseo_quality.core.signal_processing import evaluate_irf_resolution
from perseo_quality.point_targets_analysis.core.irf import compute_islr_2d, compute_pslr_2d
from perseo_quality.point_targets_analysis.core.pre_processing import target_area_interpolation
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import bigsar
from bigsar import quality
from tests.metrics import error_db
from tests.modes.stripmap.test_point_targets import scene, target
from tests.radars import C_BAND, X_BAND, C, speckle


def sinc(line=100.3, pixel=90.8, widths=(1.25, 3.5)):
    lines, pixels = np.arange(200)[:, None] - line, np.arange(220) - pixel
    carrier = np.exp(1j * (0.7 + 2 * np.pi * (0.37 * lines - 0.2 * pixels)))
    return 5 * np.sinc(lines / widths[0]) * np.sinc(pixels / widths[1]) * carrier


def test_a_sinc_has_its_textbook_measures():
    found = quality.point_target(sinc())
    assert [found[key] for key in ("line", "pixel", "amplitude")] == pytest.approx(
        [100.3, 90.8, 5], abs=0.005
    )
    assert found["phase_deg"] == pytest.approx(np.degrees(0.7), abs=0.3)
    for axis, width in (("azimuth", 1.25), ("range", 3.5)):
        assert found[axis]["width"] == pytest.approx(0.8859 * width, rel=0.002)
        assert found[axis]["pslr_db"] == pytest.approx(-13.26, abs=0.03)
        assert found[axis]["islr_db"] == pytest.approx(-10.22, abs=0.03)  # ∫sinc² from 1 to 8.86, over 0 to 1


@pytest.mark.parametrize("window", [None, "hamming:0.75"])
def test_point_target_agrees_with_perseo(window, report):
    radar = C_BAND | {"doppler_centroid": 200.0, "doppler_bandwidth": 900.0}
    image = bigsar.focus(scene(radar, (1000, 600), [target(radar, 500.3, 300.6)]), window=window).compute()
    ours = quality.point_target(image)

    corner = np.rint([ours["line"], ours["pixel"]]).astype(int) - 64
    area = (
        image["image"].values[corner[0] :, corner[1] :][:128, :128].T.astype(complex)
    )  # perseo has range first
    fine = target_area_interpolation(
        area, (ours["pixel"] - corner[1], ours["line"] - corner[0]), 32, np.array([48, 48])
    )
    peak = np.unravel_index(abs(fine).argmax(), fine.shape)
    widths = evaluate_irf_resolution(fine[:, peak[1]]), evaluate_irf_resolution(fine[peak[0]])
    pslr, islr = (
        compute_pslr_2d(fine, widths, MaskingMethod.PEAK),
        compute_islr_2d(fine, widths, MaskingMethod.PEAK),
    )
    axes = ours["range"], ours["azimuth"]
    differences = {
        "width": max(abs(axis["width"] - theirs / 32) for axis, theirs in zip(axes, widths, strict=True)),
        "pslr": max(abs(axis["pslr_db"] - theirs) for axis, theirs in zip(axes, pslr, strict=False)),
        "islr": max(abs(axis["islr_db"] - theirs) for axis, theirs in zip(axes, islr, strict=False)),
    }
    report(**differences)
    assert differences["width"] < 0.005
    assert differences["pslr"] < 0.1
    assert differences["islr"] < 0.1
    assert ours["spectral_window"] == (window or "none")


@pytest.mark.parametrize("radar", [C_BAND, X_BAND])
def test_place_and_phase_of_a_squinted_target(radar):
    place = {"line": 610.37, "pixel": 290.81}
    image = bigsar.focus(scene(radar, (1200, 600), [place | {"phase": 40}])).compute()
    found = quality.point_target(image, point=(place["line"], place["pixel"]))
    range_time = np.interp(place["pixel"], np.arange(image.sizes["pixel"]), image["slant_range_time"])
    expected = 40 - 360 * radar["carrier_frequency"] * range_time
    assert [found["line"], found["pixel"]] == pytest.approx(list(place.values()), abs=0.005)
    assert found["slant_range_time"] * C / 2 == pytest.approx(range_time * C / 2, abs=0.02)
    assert abs((found["phase_at_point_deg"] - expected + 180) % 360 - 180) < 0.3


@pytest.mark.parametrize("region", [None, np.s_[20:1047, 5:]])
def test_comparison_agrees_with_scikit_image_across_blocks(region, report):
    reference = speckle((1100, 2100)) * np.linspace(0.1, 3, 2100, dtype=np.float32)
    image = reference + np.float32(0.5) * speckle(reference.shape, 1)
    ours, part = quality.compare(image, reference, region), region or ...
    a, b = abs(image[part]).astype(float), abs(reference[part]).astype(float)
    differences = {
        "psnr": abs(ours["psnr_db"] - peak_signal_noise_ratio(b, a, data_range=b.max())),
        "ssim": abs(ours["ssim"] - structural_similarity(a, b, data_range=b.max())),
    }
    report(**differences)
    assert max(differences.values()) < 1e-6
    assert ours["error_db"] == pytest.approx(error_db(image[part], reference[part]), abs=1e-5)
    assert quality.compare(abs(image), reference, region)["error_db"] == pytest.approx(
        error_db(a, b), abs=1e-5
    )


def test_statistics_of_four_look_speckle():
    intensity = np.random.default_rng(0).gamma(4, 2.5, (1500, 300))
    found = quality.statistics(np.sqrt(intensity))
    assert [found[key] for key in ("mean_intensity", "enl", "contrast")] == pytest.approx(
        [10, 4, 0.5], rel=0.01
    )
    assert found["entropy"] == pytest.approx(scipy.stats.entropy(intensity.ravel()), rel=1e-7)


def test_ratios():
    image = np.full((60, 60), 2.0)
    image[20:25, 20:25], image[22, 22], image[40:50, :10], image[11, 11] = 20, 200, 6, np.nan
    assert quality.tbr(image, np.s_[20:25, 20:25], np.s_[10:35, 10:35]) == pytest.approx(40)
    assert quality.aasr(image, np.s_[40:50, :10], np.s_[20:22, 20:25]) == pytest.approx(20 * np.log10(0.3))


@pytest.mark.parametrize(
    ("measure", "named"),
    [
        (lambda: quality.statistics(sinc(), np.s_[150:250, :]), "lines 150:250"),
        (lambda: quality.statistics(sinc(), np.s_[:, 9:3]), "pixels 9:3"),
        (lambda: quality.statistics(sinc(), (1, 2, 3, 4)), "two slices"),
        (lambda: quality.tbr(sinc(), np.s_[:50, :50], np.s_[5:9, 5:9]), "inside the target"),
        (lambda: quality.aasr(sinc(), np.s_[:50, :50], np.s_[5:9, 5:9]), "overlap"),
        (lambda: quality.compare(sinc(), sinc()[1:]), "crop"),
        (lambda: quality.point_target(abs(sinc())), "detected"),
        (lambda: quality.point_target(sinc(), point=(500, 3)), "line"),
        (lambda: quality.point_target(sinc(line=0)), "edge"),
        (lambda: quality.point_target(0 * sinc()), "zero"),
    ],
)
def test_requests_that_make_no_sense(measure, named):
    with pytest.raises(bigsar.BigsarError, match=named):
        measure()


def test_images_of_different_places_are_not_compared(ships):
    image = bigsar.focus(ships)
    with pytest.raises(bigsar.BigsarError, match="azimuth_time"):
        quality.compare(image.isel(line=slice(50)), image.isel(line=slice(1, 51)))
