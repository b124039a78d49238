import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigsar.arrays import Box
from bigsar.coding.bitstream import draw_ranks
from bigsar.coding.codebooks import Codebook
from bigsar.coding.packets import Codec
from tests.radars import speckle


def test_levels_are_those_of_maxs_table():
    book = Codebook.of("scalar", 8)
    assert book.at(4)[2:] * 2**0.5 == pytest.approx([0.4528, 1.510], abs=1e-3)
    assert book.at(6)[4:] * 2**0.5 == pytest.approx([0.2451, 0.7560, 1.344, 2.152], abs=2e-3)
    assert -10 * np.log10(book.errors) == pytest.approx([4.40, 9.30, 14.62, 20.22], abs=0.01)


def test_the_pattern_is_splitmix64s_published_stream():
    ranks = np.empty((1, 3), np.uint16)
    draw_ranks(np.uint64(1234567), 0, 0, ranks)
    assert ranks[0].tolist() == [
        n >> 48 for n in (6457827717110365317, 3203168211198807973, 9817491932198370423)
    ]


@given(
    st.tuples(st.integers(1, 70), st.integers(1, 70)),
    st.sampled_from(["scalar", "vector"]),
    st.floats(1, 9),
    st.floats(0.1, 1),
    st.sampled_from([1e-30, 1, 1e30]),
)
def test_each_coded_sample_decodes_to_its_nearest_level(shape, quantiser, bits, keep, scale):
    samples, box = speckle(shape) * np.float32(scale), Box.at((7, 9), shape)
    codec = Codec(
        False, shape, shape, 32, 40 + int(bits * box.size / 8), "random", 3, Codebook.of(quantiser, 6)
    )
    packet = codec.encode(samples.copy(), box, keep)
    found = codec.decode(packet, box)
    kept = ~np.isnan(found.samples)
    assert packet.size == codec.size and kept.sum() <= round(keep * box.size)
    assert kept.sum() >= min(round(keep * box.size), 4 * (codec.size - codec.overhead)) - 3
    scales, depths = (codec.per_sample(values, shape) for values in (found.scales, found.depths))
    for depth in np.unique(depths[kept]):
        here, levels = kept & (depths == depth), codec.book.at(depth)
        levels = (
            (levels + 1j * levels[:, None]).ravel() if quantiser == "scalar" else levels.view(np.complex64)
        )
        given, decoded = (values[here].astype(complex) / scales[here] for values in (samples, found.samples))
        assert (abs(decoded - given) <= abs(given[:, None] - levels).min(axis=1) + 0.025).all()


@given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 255)), min_size=1, max_size=6), st.booleans())
def test_a_forged_packet_is_refused_or_decoded_within_bounds(changes, spectral):
    samples, box = speckle((40, 50)), Box.at((0, 0), (40, 50))
    samples[3] = np.nan
    codec = Codec(spectral, box.shape, box.shape, 16, 900, "random", 0, Codebook.of("scalar", 6))
    packet = codec.encode(samples, box, 0.7).copy()
    for place, value in changes:
        packet[place] = value
    # Not through `decode_packet`, which would turn the IndexError of a bounds check into a refusal.
    with suppress(ValueError, zlib.error):
        found = codec.decode(packet, box)
        assert found.samples.shape == box.shape
        assert codec.per_sample(found.depths, box.shape)[abs(found.samples) > 0].sum() <= 8 * packet.size
