"""Measures for tests. They use nothing from bigsar."""

from dataclasses import dataclass

import numpy as np

from tests.radars import C

_HALF = 48
_FINE = np.arange(-12, 12, 1 / 256)


def error_db(estimate, reference):
    estimate, reference = np.asarray(estimate, np.complex128), np.asarray(reference, np.complex128)
    return 10 * np.log10(np.sum(abs(estimate - reference) ** 2) / np.sum(abs(reference) ** 2) + 1e-30)


def enl(amplitude):
    intensity = np.asarray(amplitude, float) ** 2
    return intensity.mean() ** 2 / intensity.var()


def at(profile, range_time):
    return np.interp(range_time, *np.transpose(profile)) if np.ndim(profile) else profile


@dataclass
class Response:
    offset: np.ndarray  # of the peak from the true place, in lines and pixels
    width: np.ndarray  # at −3 dB
    pslr: np.ndarray  # in dB
    phase: float  # error at the true place, in degrees
    peak: float


def point_response(image, radar, time, slant_range, phase=0.0):
    """Measure the target that belongs at `time` seconds after 2000-01-01 and `slant_range` metres."""
    carrier, rate, prf = radar["carrier_frequency"], radar["range_sampling_rate"], radar["prf"]
    range_time = 2 * slant_range / C
    start = (image["azimuth_time"].values[0] - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    place = np.array([(time - start) * prf, (range_time - image["slant_range_time"].values[0]) * rate])
    corner = np.rint(place).astype(int) - _HALF
    assert (corner >= 0).all()
    chip = image["image"][corner[0] : corner[0] + 2 * _HALF, corner[1] : corner[1] + 2 * _HALF].values

    # Squint moves the spectrum off centre both ways, and skews it. Interpolation must know how far.
    centroid = at(radar["doppler_centroid"], range_time)
    doppler = centroid + (np.fft.fftfreq(2 * _HALF, 1 / prf) - centroid + prf / 2) % prf - prf / 2
    sine = C / carrier * doppler / (2 * at(radar["velocity"], range_time))
    centres = carrier * (np.sqrt(1 - sine**2) - 1)[:, None] / rate
    line, pixel = place - corner
    columns = np.arange(2 * _HALF)
    baseband = np.fft.fft(chip, axis=0, norm="forward") * np.exp(-2j * np.pi * centres * columns)

    def sample(lines, pixels):
        distance = pixel + pixels - columns[:, None]
        kernel = np.sinc(distance) * np.cos(np.pi / 2 * np.clip(distance / _HALF, -1, 1)) ** 2
        rows = baseband @ kernel * np.exp(2j * np.pi * centres * (pixel + pixels))
        return (np.exp(2j * np.pi * np.outer(line + lines, doppler) / prf) @ rows).ravel()

    cuts, value = (
        (abs(sample(_FINE, np.zeros(1))), abs(sample(np.zeros(1), _FINE))),
        sample(0, np.zeros(1))[0],
    )
    expected = np.exp(1j * np.radians(phase) - 4j * np.pi * slant_range * carrier / C)
    return Response(
        np.array([_FINE[cut.argmax()] for cut in cuts]),
        np.array([np.count_nonzero(cut**2 > cut.max() ** 2 / 2) / 256 for cut in cuts]),
        np.array([_sidelobe(cut) for cut in cuts]),
        np.degrees(np.angle(value / expected)),
        abs(value),
    )


def _sidelobe(cut):
    peaks = np.sort(cut[1:-1][(cut[1:-1] > cut[:-2]) & (cut[1:-1] >= cut[2:])])
    return 20 * np.log10(peaks[-2] / peaks[-1])


def assert_plain_zeros(sparse):
    values = np.asarray(sparse)
    zeros = values[values == 0]
    assert zeros.size > values.size / 2 and not any(zeros.tobytes())
