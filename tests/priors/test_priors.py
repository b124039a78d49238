import numpy as np
import pytest

from bigsar.priors import find_prior
from tests.metrics import error_db
from tests.radars import speckle


def shrunk(name, values, threshold, step=1.0, **options):
    result = np.array(values, np.complex64)
    stack = result if result.ndim == 4 else result.reshape(1, -1, 1, result.shape[-1])
    find_prior(name, **options).shrink(stack, threshold, step)
    return result


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_soft_threshold_shrinks_magnitude_and_keeps_phase(scale):
    result = shrunk("l1", scale * np.array([3 + 4j, 0, -0.5j, -2]), scale)
    np.testing.assert_allclose(result / scale, [2.4 + 3.2j, 0, 0, -1], rtol=1e-6)


def test_looks_shrink_together():
    looks = speckle((3, 9, 2, 11))
    norm = np.sqrt(np.sum(abs(looks) ** 2, axis=(0, 2), keepdims=True))
    expected = looks * np.maximum(1 - 1.3 * np.sqrt(6) / norm, 0)  # Fang et al., eq. 15
    np.testing.assert_allclose(shrunk("l1", looks, 1.3), expected, atol=1e-6)


@pytest.mark.parametrize("q", [0.05, 0.5, 2 / 3, 0.95])
@pytest.mark.parametrize("step", [1.0, 2.5])
def test_lq_is_the_minimum_that_a_search_finds(q, step):
    values, x = 3 * speckle((1, 300))[0], np.linspace(1e-9, 15, 30001)
    # The weight at which an amplitude of 2 is first better kept than zeroed.
    weight = np.max((2**2 - (x - 2) ** 2) / 2 / x**q)
    x[0] = 0
    best = x[np.argmin((x - abs(values)[:, None]) ** 2 / 2 + step * weight * x**q, axis=1)]
    assert 30 < np.count_nonzero(best) < 290
    np.testing.assert_allclose(shrunk("lq", values, 2.0, step, q=q), best * values / abs(values), atol=2e-3)


def test_lq_at_one_is_l1():
    """At q = 1 the table hands over to l1's own kernel, so lq's is held to the soft threshold just below."""
    values = speckle((5, 90))
    soft = values * np.maximum(1 - 1 / abs(values), 0)
    np.testing.assert_allclose(shrunk("lq", values, 1.0, q=1), soft, atol=1e-6)
    errors = [abs(shrunk("lq", values, 1.0, q=q) - soft).max() for q in (0.9, 0.99, 0.999)]
    assert errors[0] > 5 * errors[1] > 25 * errors[2] > 0 and errors[2] < 0.01


def test_adaptive_denoises_nearly_as_well_as_a_filter_that_knows_the_power():
    power = np.kron(10 ** np.random.default_rng(0).uniform(-2, 2, (5, 14)), np.ones((40, 40)))
    truth = np.sqrt(power / 2) * speckle(power.shape, 1)
    noisy = truth + speckle(power.shape, 2) / np.sqrt(2)
    ideal = error_db(noisy * power / (power + 1), truth)
    assert error_db(shrunk("adaptive", noisy, 1.3), truth) < ideal + 1
    assert min(error_db(shrunk("l1", noisy, t), truth) for t in (0.3, 0.5, 0.7, 1.0)) > ideal + 1


def test_adaptive_looks_no_further_than_its_reach_and_has_no_seams():
    image, reach = speckle((150, 700)), find_prior("adaptive").reach
    whole, part = shrunk("adaptive", image, 1.0), shrunk("adaptive", image[23:, 111:], 1.0)
    inner = np.s_[reach:-reach, reach:-reach]
    np.testing.assert_allclose(part[inner], whole[23:, 111:][inner], atol=1e-5)
