"""Any prior, over an image and its ambiguities."""

import math

import numpy as np

from bigsar.arrays import Complex
from bigsar.kernels.pixels import POWER_WINDOW, local_power, scale_pixels
from bigsar.priors.prior import Prior


class WithAmbiguities(Prior):
    """The first axis holds the image's looks, and then each ambiguity's. A ghost needs a source.

    A prior that treats each pixel alone shrinks all bands together, by their total power: the group sparsity
    of Xu et al. (2019), section 3.4. Any other sees only the image, and the ambiguities then keep the same
    share of their amplitude as it has nearby.
    """

    def __init__(self, prior: Prior, bands: int) -> None:
        self._prior, self._bands, self.buffers = prior, bands, prior.buffers
        self.sparse, self.convex, self.step = prior.sparse, prior.convex, prior.step
        self.models_clutter = prior.models_clutter
        self.reach = prior.reach + POWER_WINDOW // 2
        self.arrays = prior.arrays + (0 if prior.pixelwise else 1.5)

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        if self._prior.pixelwise:  # It takes the mean power.
            self._prior.shrink(image, threshold / math.sqrt(self._bands), step)
            return
        main, ambiguities = np.split(image, [len(image) // self._bands])
        before = local_power(main, threshold)
        self._prior.shrink(main, threshold, step)
        kept = local_power(main, threshold)
        kept /= np.maximum(before, np.float32(1e-30), out=before)
        scale_pixels(ambiguities, np.sqrt(np.minimum(kept, 1, out=kept), out=kept))
