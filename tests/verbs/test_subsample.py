import numpy as np
import pytest

import bigsar


def kept(raw, **options):
    return np.isfinite(bigsar.subsample(raw, **options)["echo"].values)


def test_separable_pattern_keeps_exact_shares_unchanged(ships):
    echo = bigsar.subsample(ships, azimuth=0.8, range=0.25, seed=4, sampling="separable")["echo"].values
    mask = np.isfinite(echo)
    assert (mask.any(axis=1).sum(), mask.any(axis=0).sum(), mask.sum()) == (320, 60, 320 * 60)
    np.testing.assert_array_equal(echo[mask], ships["echo"].values[mask])


def test_pattern_depends_on_the_seed_alone(ships):
    assert np.array_equal(kept(ships, azimuth=0.5, seed=1), kept(ships.chunk(line=33), azimuth=0.5, seed=1))
    assert not np.array_equal(kept(ships, azimuth=0.5, seed=1), kept(ships, azimuth=0.5, seed=2))


def test_random_pattern_differs_between_pulses_but_not_between_chunkings(ships):
    mask = kept(ships, azimuth=0.5, range=0.25)
    assert sorted(mask.sum(axis=1)) == [0] * 200 + [60] * 200
    assert mask.any(axis=0).all()
    assert np.array_equal(mask, kept(ships.chunk(line=33, pixel=70), azimuth=0.5, range=0.25))


def test_uniform_pattern(ships):
    mask = kept(ships, azimuth=0.8, range=1 / 3, sampling="uniform")
    assert mask[:, 0].tolist() == [True, True, True, True, False] * 80
    assert mask[0].tolist() == [True, False, False] * 80


@pytest.mark.parametrize(
    "options", [{"azimuth": 80}, {"range": 0}, {"azimuth": 1e-6}, {"seed": -1}, {"sampling": "x"}]
)
def test_bad_options(ships, options):
    with pytest.raises(bigsar.BigsarError, match=next(iter(options))):
        bigsar.subsample(ships, **options)
