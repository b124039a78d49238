"""Decoding the samples of Sentinel-1 packets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sentinel1decoder import _sentinel1decoder as peer

from bigsar.io.read.missions import baq
from tests import products


@pytest.mark.parametrize("mode", [0, 3, 4, 5, 12])
def test_every_compression_mode_matches_another_decoder(mode):
    random = np.random.default_rng(mode)
    quads = 256 * 5 * 128 // 8 + 77
    rates, thresholds = random.integers(5, size=200), random.permutation(np.r_[0:12, 0:12, 80:256])
    line = random.integers(-16, 17, (2 * quads, 2)).astype(np.float32).view(np.complex64)[:, 0] * (
        31 if mode == 0 else 1
    )
    data = products.user_data(line, mode, rates, thresholds)
    theirs = {0: peer.decode_single_bypass_packet, 12: peer.decode_single_fdbaq_packet}.get(
        mode, lambda *packet: peer.decode_single_baq_packet(*packet, mode)
    )(data, quads)
    ours = np.empty(2 * quads, np.complex64)
    assert baq.decode(np.frombuffer(data, np.uint8), mode, ours)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert not baq.decode(np.frombuffer(data[:-8], np.uint8), mode, ours)


@given(data=st.binary(max_size=600), quads=st.integers(1, 700), mode=st.sampled_from(list(baq.TABLE_OF_MODE)))
def test_the_decoder_stays_inside_its_buffers(data, quads, mode):
    out = np.full(2 * quads + 8, 7, np.complex64)
    if baq.decode(np.frombuffer(data, np.uint8), mode, out[:-8]):
        assert np.isfinite(out).all() and 8 * len(data) >= 8 * quads
    assert (out[-8:] == 7).all()
