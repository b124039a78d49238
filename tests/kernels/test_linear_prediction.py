import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bigsar.kernels.linear_prediction import predict_lines, widen_gaps
from tests.radars import speckle


@given(st.integers(1, 8), st.integers(8, 90), st.sampled_from([0, 0.05, 0.5]), st.integers(0, 7))
def test_each_sample_is_its_own_least_squares_prediction(count, pixels, lost, spare):
    random = np.random.default_rng(pixels)
    times, pulses = np.cumsum(random.uniform(0.7, 1.6, 12)) - 1, speckle((12, pixels))
    times[5] = round(times[5]) if times[4] < round(times[5]) < times[6] else times[5]
    pulses[random.random(pulses.shape) < lost] = pulses[3, 5:50] = np.nan
    first = np.clip(np.searchsorted(times, np.arange(10)) - count // 2, 0, 12 - count)
    lags = np.arange(8000) / 256
    table = np.sinc(0.8 * lags) + 0.01 * (lags == 0)

    def correlation(lag):
        return np.interp(np.maximum(abs(lag), lags[1]), lags, table)

    predict_lines(
        pulses,
        times,
        np.arange(10.0),
        first,
        count,
        table,
        256,
        out := np.ones((10, pixels), np.complex64),
        pixels - spare,
    )
    for line, pixel in np.ndindex(10, pixels - spare):
        used = first[line] + np.flatnonzero(np.isfinite(pulses[first[line] :][:count, pixel]))
        gram = correlation(times[used, None] - times[used])
        np.fill_diagonal(gram, table[0])
        weights = (
            times[used] == line
            if line in times[used]
            else np.linalg.solve(gram, correlation(times[used] - line))
        )
        assert abs(out[line, pixel] - weights @ pulses[used, pixel]) < 1e-4
    assert (out[:, pixels - spare :] == 1).all()


def test_only_long_gaps_get_a_margin():
    row = np.ones((1, 100), np.complex64)
    row[0, :17] = row[0, 30:45] = row[0, 60:76] = np.nan
    assert widen_gaps(row, 16, 3) == 9
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(row)), np.r_[0:20, 30:45, 57:79])
