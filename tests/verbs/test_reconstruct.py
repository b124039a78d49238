import numpy as np
import pytest

import bigsar
from tests import gaps
from tests.metrics import assert_plain_zeros, error_db
from tests.radars import SMALL, speckle

PATTERNS = {
    "80% of pulses": {"azimuth": 0.8},
    "20% of pulses": {"azimuth": 0.2},
    "half the samples": {"range": 0.5},
    "20% both ways": {"azimuth": 0.45, "range": 0.45},
    "20% separable": {"azimuth": 0.45, "range": 0.45, "sampling": "separable"},
    "uniform pulses": {"azimuth": 0.75, "sampling": "uniform"},
}


def gain_over_zero_filling(raw, gappy, **options):
    full = bigsar.focus(raw)["image"].values
    filled = bigsar.reconstruct(gappy, **options)["image"].values
    return error_db(bigsar.focus(gappy)["image"], full) - error_db(filled, full)


@pytest.fixture(scope="module")
def gappy(ships):
    return bigsar.subsample(ships, azimuth=0.7).compute()


@pytest.mark.parametrize("sampling", PATTERNS)
def test_defaults_recover_a_sparse_scene(ships, sampling, report):
    gain = gain_over_zero_filling(ships, bigsar.subsample(ships, **PATTERNS[sampling]))
    report(gain=gain)
    assert gain > 8


@pytest.mark.parametrize("sampling", [*PATTERNS, "every other pulse", "one long gap"])
@pytest.mark.parametrize("scene", ["noise", "clutter", "bright band"])
def test_defaults_do_no_harm_where_nothing_is_sparse(scene, sampling, report):
    patches = {"noise": [], "clutter": [(-100, 500)], "bright band": [(100, 90)]}[scene]
    patches = [{"line": -200, "pixel": first, "lines": 1000, "pixels": width} for first, width in patches]
    raw = bigsar.simulate(SMALL | {"lines": 500, "pixels": 300, "noise": 1.0, "patch": patches}).compute()
    if sampling == "one long gap":
        gappy = raw.where(abs(raw["line"] - 250) > 20)
    else:
        gappy = bigsar.subsample(raw, **PATTERNS.get(sampling, {"azimuth": 0.5, "sampling": "uniform"}))
    gain = gain_over_zero_filling(raw, gappy)
    report(gain=gain)
    assert gain > -0.1


@pytest.mark.parametrize("sampling", ["80% of pulses", "20% both ways"])
@pytest.mark.parametrize(
    "options",
    [
        {"prior": "lq"},
        {"prior": "lq", "q": 0.2, "solver": "fista"},
        {"prior": "adaptive"},
        {"algorithm": "rda"},
    ],
    ids=str,
)
def test_other_priors_and_operators_recover_a_sparse_scene(ships, sampling, options, report):
    gain = gain_over_zero_filling(ships, bigsar.subsample(ships, **PATTERNS[sampling]), **options)
    report(gain=gain)
    assert gain > 8


@pytest.mark.parametrize("prior", ["lq", "adaptive"])
@pytest.mark.parametrize("share", [0.8, 0.3])
def test_other_priors_do_no_harm_to_noise(prior, share):
    raw = bigsar.open(speckle((500, 300)), SMALL)
    assert gain_over_zero_filling(raw, bigsar.subsample(raw, azimuth=share), prior=prior) > -0.1


@pytest.mark.parametrize("window", [None, "hamming"])
def test_complete_echoes_give_the_focused_image(ships, window):
    result = bigsar.reconstruct(ships, window=window).compute()
    assert error_db(result["image"], bigsar.focus(ships, window=window)["image"]) < -70
    assert 0 < np.count_nonzero(result["sparse"]) < 0.2 * result["sparse"].size


@pytest.mark.parametrize("scale", [1e-18, 3e17])
def test_threshold_follows_the_scale_of_the_data(gappy, scale):
    plain = bigsar.reconstruct(gappy).compute()
    scaled = bigsar.reconstruct(gappy.assign(echo=gappy["echo"] * np.float32(scale))).compute()
    assert float(scaled["threshold"]) / scale == pytest.approx(float(plain["threshold"]), rel=0.02)
    assert error_db(scaled["image"].values.astype(complex) / scale, plain["image"]) < -45


@pytest.mark.parametrize("options", [{}, {"sparsity": 0.01}])
def test_threshold_ignores_tiles_and_chunks(gappy, options):
    first = bigsar.reconstruct(gappy, tile=(999, 999), **options)["threshold"]
    second = bigsar.reconstruct(gappy.chunk(line=90, pixel=70), tile=(100, 64), **options)["threshold"]
    assert float(first) == float(second)


@pytest.mark.parametrize("share", [0.002, 0.02, 0.3])
def test_sparsity_is_the_share_kept(gappy, share):
    sparse = bigsar.reconstruct(gappy, sparsity=share, tile=(220, 130))["sparse"].values
    assert np.count_nonzero(sparse) / sparse.size == pytest.approx(share, rel=0.15)


def test_tiles_match_one_piece(gappy):
    tiled, whole = (bigsar.reconstruct(gappy, threshold=1, tile=tile) for tile in [(150, 130), (999, 999)])
    assert error_db(tiled["image"], whole["image"]) < -30


def test_threshold_is_in_image_units(ships):
    image = bigsar.focus(ships)["image"].values
    peak = abs(image).max()
    assert not bigsar.reconstruct(ships, threshold=1.01 * peak)["sparse"].values.any()
    sparse = bigsar.reconstruct(ships, threshold=0.99 * peak)["sparse"].values
    assert np.flatnonzero(sparse).tolist() == [abs(image).argmax()]


def test_iterations_are_recorded_and_do_not_grow_the_graph(gappy):
    few, many = (
        bigsar.reconstruct(gappy, threshold=1, iterations=n, tolerance=0, tile=(220, 999)) for n in (3, 500)
    )
    assert len(few.__dask_graph__()) == len(many.__dask_graph__())
    assert few["tile_iterations"].values.tolist() == [[3], [3]]
    assert not few["tile_converged"].values.any()


def test_sparse_is_the_l1_solution_and_only_spare_steps_refine_the_image(ships, gappy, report):
    default = bigsar.reconstruct(gappy, tile=(999, 999)).compute()
    steps, given = (
        default["tile_iterations"].item(),
        {"threshold": float(default["threshold"]), "tile": (999, 999)},
    )
    plain = bigsar.reconstruct(gappy, iterations=steps - 2, tolerance=0, **given).compute()
    assert np.array_equal(default["sparse"], plain["sparse"]) and default["tile_converged"].all()
    full = bigsar.focus(ships)["image"].values
    report(refined=(refined := error_db(default["image"], full)), l1=(l1 := error_db(plain["image"], full)))
    assert refined < l1 - 0.2
    # The settings that a result records give it again, and the limit on its steps holds.
    assert np.array_equal(bigsar.reconstruct(gappy, **given)["image"], default["image"])
    assert np.array_equal(bigsar.reconstruct(gappy, iterations=steps - 2, **given)["image"], plain["image"])
    assert (
        bigsar.reconstruct(gappy, iterations=steps - 1, **given)["tile_iterations"].values.item() == steps - 1
    )


@pytest.mark.parametrize("pattern", ["a fifth", "every tenth", "runs of 8"])
@pytest.mark.parametrize("beam", [0.6, 0.9])
def test_even_clutter_is_filled_as_well_as_by_linear_prediction(pattern, beam, report):
    doppler = (np.fft.fftfreq(900) - SMALL["doppler_centroid"] / SMALL["prf"] + 0.5) % 1 - 0.5
    spectrum = np.fft.fft(speckle((900, 400)), axis=0) * (0.1 + (abs(doppler) < beam / 2))[:, None]
    raw = bigsar.open(np.fft.ifft(spectrum, axis=0).astype(np.complex64), SMALL)
    gappy = gaps.without_pulses(raw, pattern)
    ours = gain_over_zero_filling(raw, gappy)
    full = bigsar.focus(raw)["image"].values
    before, after = (
        error_db(bigsar.focus(each)["image"], full) for each in (gappy, gaps.predicted_linearly(gappy))
    )
    report(ours=ours, linear=before - after)
    assert ours > 0.97 * (before - after) - 0.02 and before > after


def test_tiles_with_nothing_measured_are_zero(ships):
    result = bigsar.reconstruct(ships.where(ships["line"] > 330), tile=(50, 999)).compute()
    assert np.isfinite(result["image"]).all()
    assert not result["image"].values[:50].any()


def test_silence_gives_an_empty_image():
    result = bigsar.reconstruct(bigsar.open(np.zeros((60, 80), np.complex64), SMALL)).compute()
    assert not result["image"].values.any()


@pytest.mark.parametrize("shape", [(1, 90), (3, 2), (40, 1)])
def test_tiny_blocks_give_finite_images(shape):
    assert np.isfinite(bigsar.reconstruct(bigsar.open(speckle(shape), SMALL))["image"].values).all()


class Ridge:
    reach = 0

    def prox(self, image, threshold):
        return image / (1 + threshold)


def test_a_prior_of_ones_own(ships):
    result = bigsar.reconstruct(ships, prior=Ridge(), threshold=3.0, tolerance=1e-4)
    assert error_db(4 * result["sparse"], bigsar.focus(ships)["image"]) < -20


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"threshold": 1, "sparsity": 0.1}, "only one"),
        ({"threshold": -1}, "threshold"),
        ({"threshold": float("nan")}, "threshold"),
        ({"sparsity": 5}, "sparsity"),
        ({"iterations": 0}, "iterations"),
        ({"solver": "cg"}, "fista"),
        ({"prior": "l2"}, "l1"),
        ({"prior": object()}, "prox"),
    ],
)
def test_bad_options(ships, options, named):
    with pytest.raises(bigsar.BigsarError, match=named):
        bigsar.reconstruct(ships, **options)


@pytest.mark.parametrize("options", [{}, {"sparsity": 0.1}, {"threshold": 1}])
def test_lazy_echoes_that_are_all_missing(ships, options):
    with pytest.raises(bigsar.BigsarError, match="missing"):
        bigsar.reconstruct(ships.chunk().where(False), tile=(999, 999), **options).compute()


@pytest.mark.parametrize(
    "options", [{}, {"solver": "fista"}, {"solver": "pursuit"}, {"prior": "lq"}, {"ambiguities": 1}], ids=str
)
def test_the_zeros_of_sparse_have_no_sign(options):
    raw = bigsar.subsample(bigsar.open(speckle((400, 200)), SMALL | {"antenna_length": 15}), azimuth=0.8)
    assert_plain_zeros(bigsar.reconstruct(raw, threshold=2.0, iterations=3, **options)["sparse"])
