"""Finding Sentinel-1's bursts and sub-swaths in its packets."""

from dataclasses import replace

import numpy as np
import pytest

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.storage import locate
from tests.products import CLOCK
from tests.takes import IW2, SMALL_IW, Take, bypass, response, write_product

TINY = tuple(swath.narrow(16) for swath in SMALL_IW)
TAKE = Take(TINY, 4, moves=(0,))


def numbered(cycle, swath):
    """Each line's samples say which pulse of which cycle it is."""
    pulses = np.arange(swath.packets - swath.rank)[:, None]
    return 0, bypass(
        np.broadcast_to(pulses % 500 + 1j * (pulses // 500 + 10 * cycle), (pulses.size, swath.samples))
    )


@pytest.fixture(scope="module")
def packets():
    return list(TAKE.packets(payloads=numbered))


def check(raw, swath, take=TAKE):
    """Each measured line has its own pulse's time and steering. Returns their cycles and pulses."""
    values = raw["echo"].values[:, 3]
    found = np.isfinite(values)
    cycle, pulse = (
        values[found].imag.astype(int) // 10,
        (values[found].real + 500 * (values[found].imag % 10)).astype(int),
    )
    sent = np.array([take.sent(k, swath) for k in range(take.cycles)])
    seconds = (raw["azimuth_time"].values[found] - take.flight.start) / np.timedelta64(1, "s")
    np.testing.assert_allclose(seconds, sent[cycle, pulse], atol=5e-7, rtol=0)
    np.testing.assert_allclose(raw["steering_time"][found], (sent[0] - sent[0].mean())[pulse], atol=1e-9)
    np.testing.assert_array_equal(raw["burst"][found], np.unique(cycle, return_inverse=True)[1])
    return cycle, pulse


def test_every_sub_swath_has_its_own_pulses_and_parameters(packets, tmp_path):
    tree = bigsar.open(write_product(tmp_path, vv=packets))
    assert [node.path for node in tree.leaves] == ["/IW1/VV", "/IW2/VV", "/IW3/VV"]
    for swath, prf, rate in zip(
        TINY, (1717.129, 1451.627, 1685.817), (64.345238, 54.595960, 46.918403), strict=True
    ):
        raw = tree[f"{swath.name}/VV"].to_dataset()
        assert check(raw, swath)[1].size == raw.sizes["line"] == 4 * (swath.packets - swath.rank)
        wanted = {"prf": prf, "range_sampling_rate": rate * 1e6, "first_sample_time": swath.near}
        assert {key: raw.attrs[key] for key in wanted} == pytest.approx(wanted)
        assert raw.attrs["steering_rate"] == swath.steering_rate


CUTS = {
    "a slice from the middle": lambda *at: (0, "IW1", 451) <= at < (3, "IW2", 700),
    "inside the rank echoes": lambda *at: (0, "IW2", 3) <= at < (3, "IW2", 5),
    "lost at both ends of a burst": lambda cycle, _, place: cycle != 2 or 200 < place < 1300,
    "lost from the calibration on": lambda *at: not (1, "IW1", 1400) < at < (1, "IW2", 333),
    "a whole burst lost": lambda cycle, name, _: (cycle, name) != (1, "IW2"),
    "no calibration, and a tenth lost": lambda cycle, name, place: (
        place < {"IW1": 1409, "IW2": 1548, "IW3": 1410}[name] and (place + 3 * cycle) % 10 > 0
    ),
    "one sub-swath without calibration, cut short": lambda *at: (
        at[1] == "IW1" and at[2] < 1409 and at < (1, "IW1", 700)
    ),
    "one cut burst with its calibration": lambda *at: (1, "IW2", 500) <= at < (1, "IW3", 0),
}


@pytest.mark.parametrize("cut", CUTS)
def test_bursts_are_placed_whatever_is_absent(cut, packets, tmp_path):
    product = write_product(tmp_path, CUTS[cut], vv=packets)
    for swath in TINY:
        kept = [
            at
            for at, _ in packets
            if CUTS[cut](*at) and at[1] == swath.name and swath.rank <= at[2] < swath.packets
        ]
        if kept:
            cycle, pulse = check(bigsar.open(product, swath=swath.name), swath)
            assert list(zip(cycle, pulse + swath.rank, strict=True)) == [(at[0], at[2]) for at in kept]


def test_a_lone_piece_of_a_burst_cannot_be_placed(packets, tmp_path):
    with pytest.warns(BigsarWarning, match="nothing shows which"):
        bigsar.open(write_product(tmp_path, lambda *at: (1, "IW1", 300) < at < (1, "IW1", 900), vv=packets))


def test_shorter_bursts_are_taken_from_the_headers(tmp_path):
    take = Take((swath := replace(TINY[0], packets=500),), 3, moves=(0,))
    for calibration in (True, False):
        raw = bigsar.open(
            write_product(tmp_path, vv=take.packets(payloads=numbered, calibration=calibration))
        )
        assert check(raw, swath, take)[1].size == 3 * 491


def test_noise_with_an_echos_swath_number_and_damaged_headers_are_passed_over(packets, tmp_path):
    def changed(at, data):
        edits = {
            700: (63, 0x10),
            701: (63, 0x10),
            800: (8, data[8] ^ 4),
            900: (10, data[10] ^ 1),
            1000: (64, 21),
            1100: (51, 1),
        }
        where, value = edits.get(at[2], (0, data[0])) if at[:2] == (1, "IW1") else (0, data[0])
        return at, data[:where] + bytes([value]) + data[where + 1 :]

    noise = [(at, data[:63] + b"\x10" + data[64:]) for at, data in packets[:8]]
    tree = bigsar.open(write_product(tmp_path, vv=noise + [changed(*packet) for packet in packets[8:]]))
    assert list(tree.children) == ["IW1", "IW2", "IW3"]
    assert check(tree["IW1/VV"].to_dataset(), TINY[0])[1].size == 4 * 1400 - 6


def test_a_window_that_moves_by_part_of_a_sample_is_interpolated(tmp_path):
    swath = IW2.narrow(300, 110)
    take = Take((swath,), 2, moves=(0, -45))
    assert 45 / CLOCK * swath.rate % 1 == pytest.approx(0.45, abs=0.01)
    targets = [take.target(cycle, swath, 0.7, 30) for cycle in (0, 1)]
    image = bigsar.focus(write_product(tmp_path, vv=take.packets(targets))).compute()
    still, moved = (response(image, take, swath, target) for target in targets)
    assert moved == pytest.approx(still, abs=0.2) and abs(moved["across"]) < 0.02


def test_what_the_file_lacks_is_listed(packets, tmp_path):
    product = write_product(tmp_path, vv=packets)
    for options, message in [
        ({"swath": "EW2"}, "no sub-swath EW2; it has IW1, IW2, IW3$"),
        ({"swath": "iw2", "burst": 4}, "IW2 has no burst 4; it has 0, 1, 2, 3$"),
        ({"burst": -1}, "no burst -1"),
        ({"variable": "VV,VH"}, "no polarisation 'VH'; it has VV$"),
        ({"swath": 1.5}, "swath must be a name"),
    ]:
        with pytest.raises(BigsarError, match=message):
            bigsar.open(product, **options)


def test_a_product_in_a_bucket_and_a_span_of_its_lines(packets, s3):
    locate(f"{s3.bucket}/iw.SAFE/vv.dat").write(b"".join(data for at, data in packets if at[0] < 2))
    raw = bigsar.open(f"{s3.bucket}/iw.SAFE", swath="IW3", lines=slice(1000, 2000))
    cycle, pulse = check(raw, TINY[2])
    np.testing.assert_array_equal(1400 * cycle + pulse, np.arange(1000, 2000))
