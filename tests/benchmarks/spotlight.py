"""Spotlight focusing beside fastsar."""

import numpy as np

import bigsar
from tests.benchmarks.speed import best_time
from tests.metrics import error_db
from tests.radars import C

SIZE, SPACING = 4096, 0.24


def focusing(distance):
    """Both use all cores. Errors are against direct summation, at pixels all over the image."""
    keys = {"carrier_frequency": 9.6e9, "bandwidth": 6e8, "slant_range": distance, "aperture_angle": 5}
    raw = bigsar.simulate({"mode": "spotlight", "lines": SIZE, "pixels": SIZE, "noise": 1.0} | keys).compute()
    antenna = np.stack([raw[f"antenna_{axis}"].values for axis in "xyz"], axis=-1)
    echo, frequency = raw["echo"].values, raw["frequency"].values
    places = np.random.default_rng(0).integers(SIZE, size=(24, 2))
    exact = []
    for line, pixel in (places - SIZE // 2) * SPACING:
        ranges = np.linalg.norm(antenna - (pixel, line, 0), axis=1) - raw["reference_range"].values
        exact.append(np.vdot(np.exp(-4j * np.pi / C * np.outer(ranges, frequency)), echo))

    def measured(name, form):
        images = []
        seconds = best_time(lambda: images.append(form()[tuple(places.T)]), 2)
        error = error_db(images[0] * np.vdot(images[0], exact) / np.vdot(images[0], images[0]), exact)
        print(
            f"{SIZE}² from {distance / 1000:g} km, {name}: {seconds:.1f} s, error {error:.1f} dB", flush=True
        )
        return seconds

    ours = measured(
        "bigsar", lambda: bigsar.focus(raw, spacing=SPACING, extent=SIZE * SPACING)["image"].values
    )
    try:
        import fastsar
    except ImportError:
        print("pip install fastsar to compare with it")
        return
    former = fastsar.ImageFormer(
        antenna,
        frequency[0],
        frequency[1] - frequency[0],
        SIZE,
        SIZE,
        SIZE,
        SPACING,
        SPACING,
        backend="cpu",
        window=False,
    )
    print(f"  bigsar is {measured('fastsar', lambda: np.asarray(former(echo)).T) / ours:.1f} times as fast")


def main(folder):
    for slant_range in (1e4, 6e5):
        focusing(slant_range)
