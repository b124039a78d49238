"""Radars for tests, and small scenes seen by them."""

import numpy as np

import bigsar

C = 299_792_458.0

# RADARSAT-1 with a shorter pulse: a down chirp, squinted by more than five PRFs.
C_BAND = {
    "carrier_frequency": 5.3e9,
    "prf": 1256.98,
    "range_sampling_rate": 32.317e6,
    "chirp_rate": -30.116e6 / 12e-6,
    "pulse_duration": 12e-6,
    "first_sample_time": 6.628e-3,
    "velocity": 7062.0,
    "doppler_centroid": -7056.0,
}
# Like ALOS PALSAR: an aperture of thousands of lines.
L_BAND = {
    "carrier_frequency": 1.27e9,
    "prf": 1600.0,
    "range_sampling_rate": 32e6,
    "chirp_rate": -28e6 / 9e-6,
    "pulse_duration": 9e-6,
    "first_sample_time": 5.6e-3,
    "velocity": 7200.0,
    "doppler_centroid": 300.0,
}
# Airborne, with an up chirp and a swath that is a fifth of its range.
X_BAND = {
    "carrier_frequency": 9.6e9,
    "prf": 400.0,
    "range_sampling_rate": 120e6,
    "chirp_rate": 100e6 / 2e-6,
    "pulse_duration": 2e-6,
    "first_sample_time": 40e-6,
    "velocity": 150.0,
    "doppler_centroid": 450.0,
}
# Echoes of only about 100 lines and 60 pixels, for tests that do not measure radar accuracy.
SMALL = X_BAND | {
    "prf": 200.0,
    "velocity": 200.0,
    "doppler_centroid": 130.0,
    "chirp_rate": 2e14,
    "pulse_duration": 0.5e-6,
}
# Bursts of 256 pulses, whose Doppler sweep is 1.8 PRFs wide, and whose images overlap by an eighth.
SMALL_TOPS = SMALL | {
    "prf": 400.0,
    "doppler_centroid": 20.0,
    "antenna_length": 1.4,
    "element_length": 0.25,
    "steering_rate": 5.0,
    "burst_lines": 256,
    "burst_cycle": 1.4,
}


def speckle(shape, seed=0):
    pairs = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return pairs.view(np.complex64)[..., 0]


def ships(count=12, lines=400, pixels=240, noise=0.05):
    """A sparse scene, with its targets off the sample grid."""
    random = np.random.default_rng(3)
    points = [
        {"line": random.uniform(60, lines - 60), "pixel": random.uniform(35, pixels - 35)}
        | {"amplitude": random.uniform(0.3, 1), "phase": random.uniform(0, 360)}
        for _ in range(count)
    ]
    return bigsar.simulate(
        SMALL | {"lines": lines, "pixels": pixels, "noise": noise, "point": points}
    ).compute()


def write_toml(path, keys):
    path.write_text("".join(f"{key} = {value!r}\n" for key, value in keys.items()), encoding="utf-8")
    return path


def multichannel(radar, unevenness=0.25, count=3):
    """The same line rate from several receivers, 1 + `unevenness` times as far apart as is even."""
    spacing = 2 * np.ravel(radar["velocity"])[-1] / radar["prf"]
    offsets = spacing * (1 + unevenness) * (np.arange(count) - (count - 1) / 2)
    return radar | {"prf": radar["prf"] / count, "channel_offsets": offsets.tolist()}
