"""The experiment of Shen et al. (2015): spotlight echoes of an amplitude image, most of them dropped."""

import os
from pathlib import Path

import numpy as np

import bigsar
from tests.radars import C, speckle
from tests.speckled import psnr  # noqa: F401

PRIORS = ("wavelet", "dct", "tv", "asr", "dictionary", "nonlocal")
# Their Table 2. The angle is a little narrower than their 2.3°, which makes the pixels square.
RADAR = {"mode": "spotlight", "carrier_frequency": 12e9, "bandwidth": 350e6, "slant_range": 1e4}
RADAR |= {"grazing_angle": 0, "aperture_angle": np.degrees(350e6 / 12e9)}
SPACING = C / 2 / 350e6
IMAGES = {
    "iceye_filtered.PNG": None,
    "iceye_filtered2.PNG": None,
    "ramb_10_0.npy": None,
    "lngley_05521_09059_000_090813_L090_CX_01_pauli_x016_y020_radar.tif": "2",
    "S1_patch11.tif": "1",
}


def real_images(size, corner):
    folder, window = Path(os.environ["BIGSAR_DATA"], "amplitude"), np.s_[corner : corner + size]
    crops = [
        bigsar.open(folder / name, variable=band)["image"][window, window].values
        for name, band in IMAGES.items()
    ]
    return [crop / crop.mean() for crop in crops]


def recover(amplitude, prior, pulses=0.25, samples=0.33, known=True, seed=0, weight=None, **options):
    """The magnitude of `sparse`, at 15 dB SNR. The phase is random; `weight` is λ over the mean amplitude."""
    size = len(amplitude)
    scene = amplitude * np.exp(1j * np.angle(speckle(amplitude.shape, seed)))
    noise = np.linalg.norm(amplitude) * 10 ** (-15 / 20)
    picture = {"image": scene, "spacing": SPACING}
    raw = bigsar.simulate(
        RADAR | {"lines": size, "pixels": size, "reflectivity": picture, "noise": noise, "seed": seed}
    )
    gappy = bigsar.subsample(raw, azimuth=pulses, range=samples, seed=seed).compute()
    options |= {"spacing": SPACING, "extent": size * SPACING}
    if prior is None:
        return abs(bigsar.focus(gappy, **options)["image"].values) / size / np.sqrt(pulses * samples)
    # The matched filter preserves energy, so its image is `size` times the reflectivity.
    result = bigsar.reconstruct(
        gappy, prior=prior, phase=scene if known else None, threshold=weight and weight * size, **options
    )
    return abs(result["sparse"].values) / size
