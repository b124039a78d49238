import os
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import uniform_filter
from skimage.restoration import denoise_tv_chambolle

import bigsar
from bigsar import BigsarError
from bigsar.priors.magnitude import autoregression
from bigsar.priors.magnitude.tv import TotalVariation
from bigsar.simulation.textures import landscape
from tests import amplitudes, shen
from tests.commands import run
from tests.metrics import error_db
from tests.radars import SMALL, speckle
from tests.shen import PRIORS
from tests.speckled import best_box, fields, psnr, ratio_statistics, white, windowed
from tests.stores import flip_bit
from tests.vancouver import WHOLE


def gains_over_the_best_box(amplitude, speckled):
    image = speckled(amplitude)
    best = best_box(image, amplitude)
    return {prior: psnr(bigsar.enhance(image, prior=prior)["sparse"], amplitude) - best for prior in PRIORS}


@pytest.mark.slow
@pytest.mark.parametrize("speckled", [white, windowed])
def test_speckle_is_removed_better_than_by_a_box(speckled, report):
    gains = gains_over_the_best_box(fields(), speckled)
    report(**gains)
    assert min(gains.values()) > 1 and gains["nonlocal"] > 2.5


@pytest.mark.slow
@pytest.mark.parametrize("speckled", [white, windowed])
def test_no_prior_is_behind_a_box_on_real_scenes(speckled, real_data, report):
    scenes = amplitudes.scenes(amplitudes.HELD_OUT).values()
    gains = np.array([list(gains_over_the_best_box(scene, speckled).values()) for scene in scenes])
    report(least=gains.min(), **dict(zip(PRIORS, gains.mean(axis=0), strict=True)))
    assert gains.min() > -0.2 and gains.mean(axis=0).min() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["warped_envisat.slc.vrt", "warped_winnipeg.slc.vrt"])
def test_what_is_taken_from_a_real_image_is_speckle(name, real_data):
    image = bigsar.open(Path(os.environ["BIGSAR_DATA"], "slc", name))["image"].values
    for prior in PRIORS:
        mean, structure = ratio_statistics(image, bigsar.enhance(image, prior=prior)["sparse"].values)
        assert mean == pytest.approx(1, abs=0.01) and structure < 1
    assert ratio_statistics(image, uniform_filter(abs(image), 15) * (image != 0))[1] > 1.5


@pytest.mark.parametrize("prior", ["tv", "nonlocal"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (40, 5)])
def test_any_shape_and_level_gives_a_finite_image(prior, shape):
    for image in (1e18 * white(np.ones(shape)), np.ones(shape), np.zeros(shape, np.complex64)):
        found = bigsar.enhance(image, prior=prior)["sparse"].values
        assert abs(found).mean() == pytest.approx(abs(image).mean(), rel=0.3)


@pytest.mark.parametrize("prior", PRIORS)
def test_points_keep_their_level_and_no_seam_shows(prior, report):
    image = white(fields(150)) * np.float32(1e-5)
    points = [20, 70, 71, 149], [30, 60, 100, 0]
    image[points] = np.array([2e-4, 1e-3j, 5e-2, 3e-4])
    whole, tiled = (
        bigsar.enhance(image, prior=prior, tile=tile)["sparse"].values for tile in (WHOLE, (71, 61))
    )
    np.testing.assert_allclose(whole[points], image[points], rtol=1e-5)
    np.testing.assert_allclose(np.angle(whole / image), 0, atol=1e-5)
    assert np.abs(whole[68:74, 102:105]).max() < 3e-5
    report(seam=np.abs(tiled / whole - 1).max())
    assert np.abs(tiled / whole - 1).max() < 0.015


def test_the_threshold_sets_the_strength_also_on_a_detected_image():
    amplitude = np.abs(white(np.ones((80, 80))))
    level = float(bigsar.enhance(amplitude, prior="tv")["threshold"])
    none, weak, usual = (
        bigsar.enhance(amplitude, prior="tv", threshold=k * level)["sparse"].values for k in (0, 0.2, 1)
    )
    np.testing.assert_array_equal(none, amplitude)
    assert usual.std() < weak.std() / 3 and usual.mean() == pytest.approx(1, abs=0.04)


def test_total_variation_against_scikit_image():
    image = np.pad(np.abs(white(fields(40))), 30, constant_values=0.5)
    theirs = denoise_tv_chambolle(image.astype(float), weight=0.3, eps=1e-9, max_num_iter=3000)
    assert error_db(TotalVariation()(image, np.full_like(image, 0.3), (0, 0)), theirs) < -40


def test_the_firm_autoregressive_model_follows_an_edge():
    image = np.tile(1 + np.sin(np.arange(30.0, dtype=np.float32)) / 2, (140, 1))
    model = autoregression.fit(image, np.full_like(image, 0.1), firm=True)
    np.testing.assert_allclose(model.reshape(2, 4, -1).sum(axis=1), 1, rtol=1e-5)
    assert np.median(model[:2].sum(axis=0)) > 0.65  # Of the axial four, most lies along the stripes.
    np.testing.assert_allclose(model[:, 135], model[:, 20], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "options"), [*((p, {}) for p in PRIORS), ("tv", {"looks": 2, "ambiguities": 1})]
)
def test_stripmap_gaps_are_filled_and_speckle_removed(prior, options, report):
    town = {"line": 150, "pixel": 60, "lines": 40, "pixels": 30, "amplitude": 0.3}
    sea = {"lines": 330, "pixels": 150, "amplitude": 0.01}
    raw = bigsar.simulate(SMALL | {"lines": 330, "pixels": 150, "patch": [town, sea]}).compute()
    looks, gappy = options.get("looks", 1), bigsar.subsample(raw, azimuth=0.7).compute()
    result = bigsar.reconstruct(gappy, prior=prior, tile=(170, 200), iterations=20, **options).compute()
    full, plain = (bigsar.focus(source, looks=looks)["image"] for source in (raw, gappy))
    gain = error_db(plain, full) - error_db(result["image"], full)
    inside = np.s_[156 // looks : 184 // looks, 66:84]
    smoothness = bigsar.quality.statistics(result["sparse"], inside)["enl"]
    report(gain=gain, enl=smoothness)
    assert gain > 2 and smoothness > 8


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.slow
def test_a_known_phase_recovers_a_scene_from_a_sixth_of_its_samples(prior, report):
    amplitude = fields(200)[60:124, 60:124]
    figures = [psnr(x, amplitude) for x in (shen.recover(amplitude, prior, 0.4, 0.4), amplitude.mean())]
    report(ours=figures[0], flat=figures[1])
    assert figures[0] > figures[1] + 6


@pytest.mark.slow
def test_a_learned_dictionary_suits_its_own_kind_of_scene_and_is_checked(tmp_path):
    def stripes(size, scale, seed):
        lines, pixels = np.mgrid[:size, :size] / scale
        return (2 + np.sin(1.3 * lines + 0.9 * pixels + seed) + 0.05 * landscape(size, seed)).astype(
            np.float32
        )

    np.save(tmp_path / "a.npy", stripes(200, 4, 0))
    np.save(tmp_path / "b.npy", stripes(200, 4, 1))
    assert "a dictionary of" in run(tmp_path, "learn a.npy b.npy atoms.zarr").stdout
    clean, store = stripes(80, 1, 2), tmp_path / "atoms.zarr"
    own, default = (
        bigsar.enhance(white(clean), prior="dictionary", dictionary=d)["sparse"] for d in (store, None)
    )
    assert psnr(own, clean) > psnr(default, clean) + 1
    with pytest.raises(BigsarError, match="add --prior dictionary"):
        bigsar.enhance(white(clean), dictionary=store)
    with pytest.raises(BigsarError, match="not a dictionary"):
        bigsar.enhance(white(clean), prior="dictionary", dictionary=tmp_path / "a.npy")
    flip_bit(store / "atoms/c/0/0/0", 500)
    with pytest.raises(BigsarError, match="damaged"):
        bigsar.enhance(white(clean), prior="dictionary", dictionary=store)
    with pytest.raises(BigsarError, match="too little structure"):
        bigsar.learn(np.ones((100, 100)))


def test_a_lone_zero_is_speckle_and_a_border_of_them_is_padding():
    image = speckle((64, 64))
    image[20, 20] = image[50:] = 0
    smooth = abs(bigsar.enhance(image, prior="tv")["sparse"].values)
    assert smooth[20, 20] > 0.5 * smooth[:40].mean() and not smooth[50:].any()
