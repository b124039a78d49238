"""A magnitude prior for an image with speckle, whose phase is random."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
import scipy

from bigsar.arrays import Complex, Real
from bigsar.kernels.pixels import detect, scale_pixels
from bigsar.priors.magnitude.denoiser import BUFFERS, Denoiser
from bigsar.priors.magnitude.despeckling import despeckled, reach_of
from bigsar.priors.magnitude.known_phase import KnownPhase
from bigsar.priors.prior import ImageTile, Prior
from bigsar.priors.speckle.model import Speckle
from bigsar.priors.speckle.survey import fit, survey

_STEPS_A_TURN = 6


class Magnitude(Prior):
    """The scene is speckle, with any phase, under a magnitude that follows the denoiser's prior.

    Given the magnitude m, a solver's steps minimise ½‖M(y − Gx)‖² + ½Σ|x|²/p, with p = (m/λ)³ as in the
    adaptive prior. Every few steps, m is found again by despeckling. No one objective covers both.
    """

    arrays = 2.0
    buffers = BUFFERS
    convex = False
    step = 1.3
    sparse = False
    models_clutter = True
    despeckles = True
    focusing = 1.0

    def __init__(self, denoiser: Denoiser) -> None:
        self.denoiser, self.reach, self.attrs = denoiser, reach_of(denoiser), denoiser.attrs
        self._steps, self._magnitude = 0, np.empty((0, 0), np.float32)

    def for_one_solve(self) -> Self:
        return type(self)(self.denoiser)

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        if self._steps % _STEPS_A_TURN == 0:
            looks = image.shape[0] * image.shape[2]
            self._magnitude = despeckled(ImageTile(detect(image)), Speckle(looks), self.denoiser)
        self._steps += 1
        gain = np.minimum(self._magnitude / np.float32(threshold), 1e6) ** 3
        scale_pixels(image, np.divide(gain, gain + np.float32(step), out=gain))

    def with_known_phase(self, read_phase: Callable[[], Complex]) -> Prior:
        return KnownPhase(self.denoiser, read_phase())

    def denoise(self, tile: ImageTile, threshold: float, background: float | None) -> np.ndarray:
        """Return the tile's magnitude without its speckle, with the image's own phase.

        λ is the denoiser's weight at the background's level. Elsewhere the weight follows the local level.
        """
        if not (threshold and background):
            return tile.own.copy()
        speckle = tile.speckle or fit([survey(tile.values)], tile.looks)
        strength = min(max(float(threshold) / float(background), 1e-4), 1e4)  # Its square must suit float32.
        smooth = despeckled(tile, speckle, self.denoiser, strength)
        amplitude, phasors = np.abs(tile.own), np.zeros_like(tile.own)
        if (amplitude == 0).any():  # A lone zero is speckle in an image of integers. Several are padding.
            phasors += (
                scipy.ndimage.uniform_filter((tile.values == 0).astype(np.float32), 3)[tile.inside] < 0.3
            )
        np.divide(tile.own, amplitude, out=phasors, where=amplitude > 0)
        return np.multiply(phasors, smooth, out=phasors)

    @property
    def result_margin(self) -> int:
        return self.reach

    def result(
        self, solution: np.ndarray, image: ImageTile, threshold: float, background: float | None
    ) -> np.ndarray:
        """The solver's x still has its speckle, so the result is the despeckled image instead."""
        estimate = self.denoise(image, threshold, background)
        _restore_level(estimate, image.density)
        return estimate


def _restore_level(estimate: Complex, density: float) -> None:
    """Give a magnitude the level that it would have with no samples missing, in place.

    What the gaps hid cannot be filled in, so a power p shows as p²/(p + τ). The mean of p/(p + τ) is the
    share of the samples that were measured, which sets τ.
    """
    if density >= 1:
        return
    from scipy.optimize import brentq  # Every other job would wait a tenth of a second for it.

    shown = np.square(np.abs(estimate), dtype=np.float64)
    if not (lit := shown[shown > 0]).size:
        return

    def share(shown: Real, tau: float) -> Real:
        return 2 * np.sqrt(shown) / (np.sqrt(shown) + np.sqrt(shown + 4 * tau))

    some = lit[:: lit.size // 100_000 + 1]
    tau = math.exp(brentq(lambda log: share(some, math.exp(log)).mean() - density, -300, 300))
    estimate[shown > 0] /= np.sqrt(share(lit, tau))
