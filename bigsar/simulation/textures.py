"""Made-up amplitude scenes: fields and roads on rolling ground, with bright objects."""

import numpy as np
import scipy

from bigsar.arrays import Real


def landscape(size: int, seed: int, scale: float = 1.0) -> Real:
    """Draw a scene whose mean amplitude is about 1, and whose smallest features are `scale` pixels wide."""
    random = np.random.default_rng(seed)
    places = np.add.outer(1j * np.arange(size), np.arange(size)) / scale

    def rectangle(length: float, width: float) -> np.ndarray:
        turned = (places - complex(*random.uniform(0, size / scale, 2))) * np.exp(
            1j * random.uniform(0, np.pi)
        )
        return (np.abs(turned.real) < length / 2) & (np.abs(turned.imag) < width / 2)

    scene, area = np.ones((size, size)), (size / scale) ** 2
    for side in np.sort(random.uniform(8, 60, round(area / 500)))[::-1]:
        scene[rectangle(side, side * random.uniform(0.4, 1))] = random.uniform(0.3, 1.6)
    for _ in range(round(area / 5000)):
        scene[rectangle(random.uniform(40, 200), random.uniform(1, 3))] = random.choice([0.15, 2.2])
    relief = scipy.ndimage.gaussian_filter(random.standard_normal((size, size)), 5 * scale)
    scene *= np.exp(0.2 * relief / relief.std())
    for _ in range(round(area / 600)):
        scene[rectangle(random.uniform(1, 4), random.uniform(1, 1.6))] = random.uniform(3, 7)
    return scene.astype(np.float32)
