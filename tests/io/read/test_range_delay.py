"""The delays of the missions' instruments."""

import os
from pathlib import Path

import numpy as np
import pytest

import bigsar
from tests import orbits
from tests.io.read.test_missions import odd_samples, pack
from tests.orbits import START, earth_fixed
from tests.products import CLOCK, S1_INTERVAL, pulses_of
from tests.radars import SMALL, C, speckle

RATE, CHIRP, PULSE = 16 / 9 * CLOCK, 22_000 * CLOCK**2 / 2**21, 150 / CLOCK
WINDOW = (10 * S1_INTERVAL + 5271 + 40) / CLOCK


def calibration_pulse(delay):
    time = np.arange(320) / RATE - delay
    return np.rint(400 * (time >= 0) * (time < PULSE) * np.exp(1j * np.pi * CHIRP * (time - PULSE / 2) ** 2))


# The five paths of which the replica is made: TxCal + RxCal + TaCal − EpdnCal − ApdnCal is 0.48 µs.
PATHS = [
    (kind, calibration_pulse(1e-6 * us))
    for kind, us in {8: 0.44, 9: 0.45, 10: 0.3, 11: 0.35, 12: 0.46}.items()
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calibration", "delay"),
    [([], 0.434e-6), (PATHS, 0.48e-6), pytest.param(PATHS[:2], 0.44e-6, marks=pytest.mark.exhaustive)],
)
def test_a_sentinel1_target_lands_in_its_place(calibration, delay, tmp_path, report):
    track = orbits.Pass(tmp_path, orbits.circular(np.arange(-300, 400, 60.0)), 300)
    place = track.place(0.31, C / 2 * (WINDOW + 60.3 / RATE), lambda *_: 0.0)
    # The first echo is of a pulse sent ten intervals before its packet, which follows the others.
    sent = (len(calibration) + 2 - 10) * S1_INTERVAL / CLOCK
    scene = {
        "carrier_frequency": 144 * CLOCK,
        "prf": CLOCK / S1_INTERVAL,
        "range_sampling_rate": RATE,
        "chirp_rate": CHIRP,
        "pulse_duration": PULSE,
        "first_sample_time": WINDOW - delay,
        "start_time": str(orbits.times(sent, START)),
        "doppler_centroid": 0.0,
        "beam_bandwidth": 600,
        "lines": 900,
        "pixels": 400,
        "point": {"latitude": place[0], "longitude": place[1], "amplitude": 300},
    }
    echo = np.rint(bigsar.simulate(scene | track.keys)["echo"].values)
    product, _ = pack("sentinel1", tmp_path / "product", pulses_of(echo), modes=(0,), calibration=calibration)

    def miss(**keys):
        image = bigsar.focus(bigsar.open(product, {"doppler_centroid": 0.0} | keys)).compute()
        peak = bigsar.quality.point_target(image)
        at = {
            "tie_azimuth_time": np.datetime64(peak["azimuth_time"]),
            "tie_slant_range_time": peak["slant_range_time"],
        }
        found = earth_fixed(image["latitude"].interp(at).item(), image["longitude"].interp(at).item(), 0)
        return np.linalg.norm(found - earth_fixed(*place)), image.attrs["range_delay"]

    (distance, recorded), (uncorrected, _) = miss(), miss(range_delay=0)
    report(on_the_ground=distance, uncorrected=uncorrected)
    assert distance < 0.045 and recorded == pytest.approx(delay, abs=1e-9) and uncorrected > 100


def test_the_real_calibration_packet_gives_esas_delay(real_data, tmp_path, report):
    """ESA's annotations have 0.437 to 0.445 µs."""
    files = (
        Path(os.environ["BIGSAR_DATA"], "sentinel1-packets", name)
        for name in ("000008-txcal.dat", "000408-echo.dat")
    )
    (tmp_path / "both.dat").write_bytes(b"".join(file.read_bytes() for file in files))
    report(delay_us=1e6 * (delay := bigsar.open(tmp_path / "both.dat").attrs["range_delay"]))
    assert 0.437e-6 < delay < 0.445e-6


def test_a_delay_is_recorded_and_can_be_overridden(tmp_path):
    product, _ = pack("nisar", tmp_path, pulses_of(odd_samples((12, 48))))

    def first_range(source, keys=None):
        raw = bigsar.open(source, keys)
        assert raw.attrs["first_sample_time"] == pytest.approx(raw["slant_range_time"].values[0], abs=1e-15)
        return pytest.approx(
            (raw.attrs["first_sample_time"] * C / 2, raw.attrs["range_delay"] * C / 2), abs=1e-6
        )

    bigsar.write(bigsar.open(product), store := tmp_path / "raw")
    for source in (product, store):
        assert first_range(source) == (847_166 - 57.125, 57.125)
        assert first_range(source, {"range_delay": 2 * 53.24 / C}) == (847_166 - 53.24, 53.24)
        assert first_range(source, {"first_sample_time": 2 * 850e3 / C}) == (850e3, 0)
        stored = {key: bigsar.open(source).attrs[key] for key in ("first_sample_time", "range_delay")}
        assert first_range(source, stored) == (847_166 - 57.125, 57.125)


def test_a_first_sample_time_that_is_given_is_taken_as_it_is(caplog):
    raw = bigsar.open(speckle((8, 8)), SMALL | {"range_delay": 1e-6})
    assert raw["slant_range_time"].values[0] == SMALL["first_sample_time"] and "as it is given" in caplog.text
    later = bigsar.open(bigsar.open(speckle((8, 8)), SMALL), {"range_delay": 1e-6})
    assert later["slant_range_time"].values[0] == pytest.approx(SMALL["first_sample_time"] - 1e-6)
    with pytest.raises(bigsar.BigsarError, match="not µs or metres"):
        bigsar.open(raw, {"range_delay": 57.125})


def test_only_nisars_own_echoes_have_its_delay(real_data):
    for folder, pattern in (("alos-l0b", "*.h5"), ("nisar-l0b", "REE_L0B_ECHO_DATA.h5")):
        [path] = Path(os.environ["BIGSAR_DATA"], folder).glob(pattern)
        assert bigsar.open(path).attrs["range_delay"] == 0
