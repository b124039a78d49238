import numpy as np
import pytest
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bigsar.kernels.groups import TAPER, shrink_groups
from bigsar.kernels.matching import GROUP, SEARCH, similar_patches

RANDOM = np.random.default_rng(0)
HANDICAPS = RANDOM.uniform(0, 0.3, (2 * SEARCH + 1,) * 2)


@pytest.mark.parametrize(("shape", "origin"), [((45, 38), (0, 0)), ((20, 51), (-3, 6))])
def test_the_groups_are_those_of_an_exhaustive_search(shape, origin):
    guide = np.random.default_rng(1).standard_normal(shape).astype(np.float32)
    patches, groups = sliding_window_view(guide, (8, 8)), similar_patches(guide, origin, HANDICAPS, 0)
    places = np.indices(patches.shape[:2]).reshape(2, -1).T
    np.testing.assert_array_equal(
        groups[:, :, 0].reshape(-1, 2), places[((places + origin) % 4 == 0).all(axis=1)]
    )
    for group in groups.reshape(-1, GROUP, 2):

        def distances(corners, own=group[0]):
            squares = np.square(patches[tuple(corners.T)] - patches[tuple(own)]).mean(axis=(1, 2))
            return squares + HANDICAPS[tuple((corners - own + SEARCH).T)]

        away = np.abs(places - group[0]).max(axis=1)
        best = np.sort(distances(places[(away > 0) & (away <= SEARCH)]))[: GROUP - 1]
        np.testing.assert_allclose(distances(group[1:]), best, rtol=3e-4)


def test_chance_follows_the_place_in_the_scene():
    whole, part = (
        similar_patches(np.zeros((80 - cut, 80 - cut), np.float32), (cut, cut), 0 * HANDICAPS, 1)
        for cut in (0, 8)
    )
    np.testing.assert_array_equal(whole[6:, 6:], part[4:, 4:] + 8)
    assert len(np.unique((whole - whole[:, :, :1]).reshape(-1, 2), axis=0)) > 600


def test_no_guide_leads_to_a_patch_outside_the_image():
    guide = np.random.default_rng(0).choice(np.float32([np.nan, -np.nan, np.inf, 1e12, -1e30, 0]), (40, 40))
    for each in (guide, np.full_like(guide, 1e12)):
        groups = similar_patches(each, (0, 0), HANDICAPS, 1)
        assert groups.min() == 0 and groups.max() == 32


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5


@pytest.mark.parametrize("hard", [False, True])
def test_shrinking_against_plain_transforms(hard):
    images, pilots = np.random.default_rng(2).standard_normal((2, 75, 30, 2)).astype(np.float32)
    noise, colour = (RANDOM.uniform(0.5, 2, shape).astype(np.float32) for shape in (images.shape, (8, 8)))
    groups = similar_patches(pilots[..., 0].copy(), (1, 2), HANDICAPS, 0)
    found, expected = np.zeros((2, 2, *images.shape), np.float32)
    shrink_groups(images, pilots[:0] if hard else pilots, noise, colour, groups, *found)
    for group, which in ((group, which) for group in groups.reshape(-1, GROUP, 2) for which in (0, 1)):
        own, pilot = (
            np.tensordot(
                haar(GROUP),
                scipy.fft.dctn(
                    sliding_window_view(x[..., which], (8, 8))[tuple(group.T)], axes=(1, 2), norm="ortho"
                ),
                1,
            )
            for x in (images, images if hard else pilots)
        )
        variance = noise[(*group.T, which)].mean()
        ratio = (pilot**2 / (variance * colour) + 1e-3) ** (4 if hard else 1)
        gain = ratio / (1 + ratio)
        weight, gain[0, 0, 0] = 1 / (variance * (1 + np.sum(gain**2 * colour))), 1
        patches = scipy.fft.idctn(np.tensordot(haar(GROUP).T, gain * own, 1), axes=(1, 2), norm="ortho")
        for (top, left), patch in zip(group, patches, strict=True):
            expected[0, top : top + 8, left : left + 8, which] += weight * np.outer(TAPER, TAPER) * patch
            expected[1, top, left, which] += weight
    np.testing.assert_allclose(found, expected, atol=2e-5)
