"""The experiment of Shen et al. (2015): spotlight echoes of an amplitude image, most of them dropped."""

import numpy as np

import bigsar
from tests.radars import C, speckle

PRIORS = ("wavelet", "dct", "tv", "asr", "dictionary", "nonlocal")
# Their Table 2. The angle is a little narrower than their 2.3°, which makes the pixels square.
RADAR = {"mode": "spotlight", "carrier_frequency": 12e9, "bandwidth": 350e6, "slant_range": 1e4}
RADAR |= {"grazing_angle": 0, "aperture_angle": np.degrees(350e6 / 12e9)}
SPACING = C / 2 / 350e6


def echoes(amplitude, pulses=0.25, samples=0.33, seed=0):
    """Echoes at 15 dB SNR of a scene whose phase is random, and that scene."""
    size = len(amplitude)
    scene = amplitude * np.exp(1j * np.angle(speckle(amplitude.shape, seed)))
    noise = np.linalg.norm(amplitude) * 10 ** (-15 / 20)
    picture = {"image": scene, "spacing": SPACING}
    raw = bigsar.simulate(
        RADAR | {"lines": size, "pixels": size, "reflectivity": picture, "noise": noise, "seed": seed}
    )
    return bigsar.subsample(raw, azimuth=pulses, range=samples, seed=seed).compute(), scene


def solve(raw, scene, known=True, weight=None, **options):
    """`weight` is λ as a reflectivity. The image is that times the scene's width, as it keeps the energy."""
    size = len(scene)
    options |= {"spacing": SPACING, "extent": size * SPACING, "threshold": weight and weight * size}
    return bigsar.reconstruct(raw, phase=scene if known else None, **options).compute()


def recover(amplitude, prior, pulses=0.25, samples=0.33, seed=0, **options):
    """The magnitude of `sparse`, as a reflectivity."""
    result = solve(*echoes(amplitude, pulses, samples, seed), prior=prior, **options)
    return abs(result["sparse"].values) / len(amplitude)


def blurred(raw):
    """The echoes with a phase error in each pulse, and those errors."""
    along = np.linspace(-1, 1, raw.sizes["line"])
    errors = 3 * along**2 + np.sin(9 * along) + 0.3 * np.random.default_rng(0).standard_normal(along.size)
    return raw.assign(echo=raw["echo"] * np.exp(1j * errors)[:, None].astype(np.complex64)), errors


def phase_left(result, raw, errors):
    """The rms error of autofocus in the measured pulses, in radians, less its constant and linear parts."""
    measured = ~np.isnan(raw["echo"].values).all(axis=1)
    phasors = measured * np.exp(1j * (result["phase_error"].values - errors))
    return float(np.sqrt(-2 * np.log(np.abs(np.fft.fft(phasors, 64 * errors.size)).max() / measured.sum())))
