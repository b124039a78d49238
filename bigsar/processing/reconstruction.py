"""Sparse reconstruction, each tile solved on its own."""

import os
from collections.abc import Sequence

import xarray as xr

from bigsar.io.sources import Source
from bigsar.modes.settings import ImagingOptions, SolverSettings
from bigsar.modes.solving import reconstructed
from bigsar.modes.table import mode_of
from bigsar.priors.custom import UserPrior


def reconstruct(
    source: Source,
    *,
    algorithm: str = "csa",
    window: str | None = None,
    looks: int = 1,
    range_looks: int = 1,
    prior: str | UserPrior = "l1",
    q: float | None = None,
    dictionary: xr.Dataset | str | os.PathLike[str] | None = None,
    solver: str = "admm",
    threshold: float | None = None,
    sparsity: float | None = None,
    iterations: int = 100,
    tolerance: float = 0.01,
    ambiguities: int = 0,
    balance: bool = False,
    spacing: float | None = None,
    extent: float | None = None,
    autofocus: bool = False,
    phase: Source | None = None,
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Solve min ½‖M(y − Gx)‖² + λ·R(x) for echoes y, of which M were measured.

    Returns a lazy Dataset. `sparse` is x. `image` is what `focus` gives once the gaps are filled from
    Gx, so it keeps the background. `threshold` is λ.

    λ is `threshold`, in image units; or the one that keeps the share `sparsity` of the pixels; or by
    default the one that best predicts held-out samples. It is one value for the whole scene, whatever
    the tiles. A tile stops when a step changes x by `tolerance` of its norm, or after `iterations`.
    `prior` is "l1", "lq" with its `q`, "adaptive", or an object with `prox` and `reach`. With looks, it
    shrinks each pixel's looks together (Fang et al., 2013), and both results are amplitudes.
    The magnitude priors are "wavelet", "dct", "tv", "asr" and "dictionary", with any `dictionary` from
    `learn`. Their `sparse` is the image without its speckle, and their default λ is the background's level.
    For spotlight, `autofocus` also finds and removes a phase error in each pulse, and `phase` is a complex
    image whose phase a magnitude prior is to take as known.
    `ambiguities` is how many azimuth ambiguities to model on each side, and to take out of `image`.
    `solver` is "admm", "fista", "ist" or "pursuit", which picks pixels, or with the prior "wavelet" Haar
    coefficients. From a source that `encode` made, which may be an image, coarse samples are estimated again.
    The other arguments are those of `focus`.
    """
    settings = SolverSettings.of(
        solver,
        iterations,
        tolerance,
        prior=prior,
        q=q,
        dictionary=dictionary,
        threshold=threshold,
        sparsity=sparsity,
    )
    options = ImagingOptions(
        algorithm, window, looks, range_looks, balance, ambiguities, spacing, extent, autofocus, phase
    )
    return reconstructed(mode_of(source, options), settings, tile)
