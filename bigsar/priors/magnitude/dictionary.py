"""Sparse coding of 8 × 8 blocks in a combined dictionary: Xu and Zhou, section 2.3."""

import hashlib
from pathlib import Path

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.jit import summing_kernel
from bigsar.priors.magnitude.denoiser import Denoiser
from bigsar.priors.magnitude.overlapping_blocks import SIDE, by_blocks

DEFAULT_ATOMS = Path(__file__).with_name("atoms.npy")
"""`make dictionary` learns these from simulated scenes."""
_MOST_ATOMS = 12


class Dictionary(Denoiser):
    reach = SIDE
    weight = 3.7

    def __init__(self, atoms: Real | None = None) -> None:
        """`atoms` are rows of unit norm and zero mean; by default, the built-in ones."""
        self._atoms = np.load(DEFAULT_ATOMS).astype(np.float32) if atoms is None else atoms
        self.attrs = {"dictionary": hashlib.sha256(self._atoms.tobytes()).hexdigest()[:16]}

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        return by_blocks(self._coded, image, threshold, origin)

    def _coded(self, blocks: Real, limits: Real) -> Real:
        residuals = blocks.copy()
        _pursue_all(residuals, self._atoms, limits)
        return blocks - residuals


@summing_kernel
def _pursue_all(residuals: Real, atoms: Real, limits: Real) -> None:
    chosen = np.empty(_MOST_ATOMS, np.intp)
    for index in range(limits.size):
        pursue(residuals[index], atoms, limits[index], chosen)


@summing_kernel
def pursue(residual: Real, atoms: Real, limit: float, chosen: np.ndarray) -> int:
    """Orthogonal matching pursuit, until no atom matches by more than `limit`. Returns how many it chose."""
    basis = np.empty((chosen.size, residual.size), np.float32)
    for count in range(chosen.size):
        best, strongest = -1, np.float32(limit)
        for index in range(atoms.shape[0]):
            product = _dot(atoms[index], residual)
            if product > strongest or -product > strongest:
                best, strongest = index, max(product, -product)
        if best < 0:
            return count
        chosen[count] = best
        new = basis[count]
        for k in range(SIDE * SIDE):
            new[k] = atoms[best, k]
        for earlier in range(count):
            _take_out(new, basis[earlier])
        energy = _dot(new, new)
        if energy < 1e-6:
            return count
        scale = np.float32(energy**-0.5)
        for k in range(SIDE * SIDE):
            new[k] *= scale
        _take_out(residual, new)
    return chosen.size


@summing_kernel
def _dot(first: Real, second: Real) -> np.float32:
    total = np.float32(0)
    for k in range(SIDE * SIDE):
        total += first[k] * second[k]
    return total


@summing_kernel
def _take_out(vector: Real, unit: Real) -> None:
    share = _dot(vector, unit)
    for k in range(SIDE * SIDE):
        vector[k] -= share * unit[k]
