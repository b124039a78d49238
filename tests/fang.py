"""The experiment of Fang et al. (2013), section IV, from exact time-domain echoes."""

import numpy as np

import bigsar
from tests.metrics import enl, error_db
from tests.radars import C

# The paper gives no PRF or sampling rate. These sample a 150 Hz beam and the chirp with a fifth to spare.
RADAR = {
    "carrier_frequency": 5e9,
    "prf": 180.0,
    "range_sampling_rate": 90e6,
    "chirp_rate": 75e6 / 2e-6,
    "pulse_duration": 2e-6,
    "first_sample_time": 2 * 20e3 / C - 75 / 90e6,
    "velocity": 350.0,
    "doppler_centroid": 0.0,
    "doppler_bandwidth": 150.0,
}
SHAPE, CORNER, SIDE = (300, 330), (138, 153), 24


def echoes(seed=0, per_pixel=8):
    """A 24 × 24 patch of Rayleigh scatterers at random places, at 20 dB SNR where it echoes."""
    random, count = np.random.default_rng(seed), per_pixel * SIDE**2
    places = CORNER + random.uniform(0, SIDE, (count, 2))
    points = [
        {"line": line, "pixel": pixel, "amplitude": random.rayleigh(), "phase": random.uniform(0, 360)}
        for line, pixel in places
    ]
    raw = bigsar.simulate(RADAR | {"lines": SHAPE[0], "pixels": SHAPE[1], "point": points}).compute()
    echo = raw["echo"].values
    noise = random.standard_normal((*SHAPE, 2)) @ [1, 1j] * np.sqrt(np.mean(abs(echo[echo != 0]) ** 2) / 200)
    return raw.assign(echo=raw["echo"] + noise.astype(np.complex64))


def patch(looks):
    """The region of the image that lies wholly inside the patch."""
    lines = slice(-(-(CORNER[0] + 2) // looks), (CORNER[0] + SIDE - 2) // looks + 1)
    return lines, slice(CORNER[1] + 1, CORNER[1] + SIDE)


def recovery(raw, algorithm="rda", **sampling):
    """Three looks from part of the samples, with default settings, against three looks from all."""
    full = bigsar.focus(raw, looks=3, algorithm=algorithm)["image"].values
    image = bigsar.reconstruct(bigsar.subsample(raw, **sampling), looks=3, algorithm=algorithm)[
        "image"
    ].values
    return {
        "correlation": np.corrcoef(image.ravel(), full.ravel())[0, 1],
        "correlation_in_patch": np.corrcoef(image[patch(3)].ravel(), full[patch(3)].ravel())[0, 1],
        "error": error_db(image, full),
        "enl_kept": enl(image[patch(3)]) / enl(full[patch(3)]),
    }
