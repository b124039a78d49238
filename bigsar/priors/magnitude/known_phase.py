"""A magnitude prior for an image whose phase is known, as in the simulations of Shen et al. (2015)."""

import numpy as np

from bigsar.arrays import Complex, Real, Shape
from bigsar.priors.magnitude.denoiser import BUFFERS, Denoiser, in_pieces
from bigsar.priors.prior import Prior


class KnownPhase(Prior):
    """The image is a magnitude, with the denoiser's prior, times a known phase: the setting of Shen et al."""

    arrays = 3.0
    buffers = BUFFERS
    convex = False
    step = 10.0
    calm_steps = 10  # So long a step makes x swing about the minimum, and pause at each turn.
    sparse = False
    models_clutter = True
    focusing = 0.1
    phase: Complex
    candidates = tuple(np.geomspace(0.4, 0.003, 9).tolist())

    def __init__(self, denoiser: Denoiser, phase: Complex) -> None:
        self._denoiser, self.phase = denoiser, phase

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        def filtered(blocks: list[Real], at: Shape, unit: float) -> Real:
            return self._denoiser(
                blocks[0], np.full_like(blocks[0], self._denoiser.weight * step * threshold / unit), at
            )

        magnitude = (image[0, :, 0] * self.phase.conj()).real
        image[0, :, 0] = np.maximum(in_pieces(filtered, [magnitude], self._denoiser.reach), 0) * self.phase
