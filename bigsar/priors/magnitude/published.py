"""The priors of Shen et al. and of Xu and Zhou as published, and the two bases that they compare with.

Each is given by its transform, for the solvers `alm` and `alternating`.
"""

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.haar import haar_transform
from bigsar.priors.magnitude.autoregression import NEIGHBOURS, Predictor, fit
from bigsar.priors.magnitude.dct import BASIS
from bigsar.priors.magnitude.denoiser import BUFFERS
from bigsar.priors.magnitude.dictionary import atoms_and_attrs
from bigsar.priors.magnitude.overlapping_blocks import SIDE
from bigsar.priors.prior import AnalysisPrior, LinearMap, Synthesis, TransformPrior

_LEVELS = 4
ETA = 0.3
"""The η of Shen's eq. 12, which the paper does not give, over the magnitude's mean."""


class HaarBasis(TransformPrior):
    """The magnitude is sparse in the orthonormal Haar wavelets of four levels."""

    arrays = 4.0

    def synthesis(self, shape: Shape) -> Synthesis:
        return _Haar(shape)


class BlockAtoms(TransformPrior):
    """Each 8 × 8 block of the magnitude is a mean and a few atoms: Xu and Zhou's eq. 4 and 6.

    Every atom takes part, so those of points stand for the bright targets.
    """

    def __init__(self, atoms: Real | None = None) -> None:
        self._atoms, self.attrs = atoms_and_attrs(atoms)
        self.arrays = 1 + 4 * (len(self._atoms) + 1) / SIDE**2

    def synthesis(self, shape: Shape) -> Synthesis:
        return _Blocks(self._atoms, shape)


class BlockCosines(BlockAtoms):
    """The atoms are those of the plain cosine transform."""

    def __init__(self) -> None:
        super().__init__(BASIS)
        self.attrs = {}


class Autoregressive(HaarBasis, AnalysisPrior):
    """A is I − D, where D holds the mean of the two predictions that Shen's eq. 14 fits."""

    arrays = 14.0
    buffers = BUFFERS

    def analysis(self, magnitude: Real) -> LinearMap:
        scaled = magnitude / (np.abs(magnitude).mean() or np.float32(1))
        return Predictor(fit(scaled, np.full_like(scaled, ETA)) / 2, NEIGHBOURS)


class _Haar:
    bound = 1.0

    def __init__(self, shape: Shape) -> None:
        self.counted = np.ones(shape, np.float32)
        self.counted[:: 2**_LEVELS, :: 2**_LEVELS] = 0

    def apply(self, coefficients: Real) -> Real:
        haar_transform(image := coefficients.copy(), _LEVELS, inverse=True)
        return image

    def adjoint(self, image: Real) -> Real:
        haar_transform(coefficients := image.copy(), _LEVELS)
        return coefficients


class _Blocks:
    """Coefficients are (block, atom). The last blocks may reach beyond the image."""

    def __init__(self, atoms: Real, shape: Shape) -> None:
        # The mean is as strong as the atoms are together, so that it converges no slower.
        strength = np.linalg.norm(atoms, 2)
        self._atoms = np.vstack([np.full(SIDE**2, strength / SIDE), atoms]).astype(np.float32)
        self.bound = float(np.linalg.norm(self._atoms, 2) ** 2)
        self.counted = (np.arange(len(self._atoms)) > 0).astype(np.float32)
        self._shape, (self._rows, self._columns) = shape, (-(-size // SIDE) for size in shape)

    def apply(self, coefficients: Real) -> Real:
        blocks = (coefficients @ self._atoms).reshape(self._rows, self._columns, SIDE, SIDE)
        return blocks.swapaxes(1, 2).reshape(self._rows * SIDE, -1)[: self._shape[0], : self._shape[1]]

    def adjoint(self, image: Real) -> Real:
        wide = np.pad(image, [(0, -size % SIDE) for size in self._shape])
        blocks = wide.reshape(self._rows, SIDE, self._columns, SIDE).swapaxes(1, 2)
        return blocks.reshape(-1, SIDE**2) @ self._atoms.T
