"""Reconstruct with a prior of one's own: the garrote, which dims bright pixels less than l1 does."""

from pathlib import Path

import numpy as np

import bigsar


class Garrote:
    reach = 0  # It looks at no neighbours.

    def prox(self, image: np.ndarray, threshold: float) -> np.ndarray:
        return image * (1 - (threshold / np.maximum(abs(image), threshold)) ** 2)


raw = bigsar.simulate(Path(__file__).with_name("scene.toml")).compute()
gappy, full = bigsar.subsample(raw, azimuth=0.7), bigsar.focus(raw).compute()
for name, prior in {"l1": "l1", "garrote": Garrote()}.items():
    result = bigsar.reconstruct(gappy, prior=prior, solver="fista", threshold=8).compute()
    print(f"error with {name}: {bigsar.quality.compare(result, full)['error_db']:.1f} dB")
