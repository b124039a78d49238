"""Sparse reconstruction."""

import os
from collections.abc import Sequence

import xarray as xr

from bigsar.io.read.sources import Source, open_parts
from bigsar.modes.checking import imaged_parts
from bigsar.modes.settings import ImagingOptions, SolverSettings
from bigsar.modes.solving import reconstructed
from bigsar.modes.table import mode_of
from bigsar.priors.custom import UserPrior
from bigsar.scheduling.growth import expecting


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
    dem: str | os.PathLike[str] | None = None,
    geoid: str | os.PathLike[str] | None = None,
    calibration: str | os.PathLike[str] | None = None,
    variable: str | None = None,
    swath: str | None = None,
    burst: int | None = None,
    tile: Sequence[int] | None = None,
    no_check: bool = False,
    expect_workers: int | None = None,
) -> xr.Dataset | xr.DataTree:
    """Recover an image from echoes with gaps, ghosts or coarse samples.

    It solves min ½‖M(y − Gx)‖² + λ·R(x), for echoes y of which M were measured. λ is one value for the whole
    scene, or for each of its parts, whatever the tiles.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or list
        Stripmap echoes, TOPS bursts or spotlight phase history, with NaN for each missing sample. It may also
        be what `encode` made of those, or of an image; the coarse samples are then estimated again.
    algorithm, window, looks, range_looks
        As for `focus`. The window weights `image` only. With looks, each pixel's looks shrink together.
    prior : str or object
        R(x): "l1", "lq" or "adaptive"; one of the magnitude priors "wavelet", "dct", "tv", "asr",
        "dictionary" and "nonlocal"; or an object with `prox(image, threshold)` and `reach`.
    q : float, optional
        The exponent of "lq", above 0 and at most 1. The default is 0.5.
    dictionary : path or Dataset, optional
        Atoms from `learn`, for the prior "dictionary".
    solver : {"admm", "fista", "ist", "pursuit", "alm", "alternating"}
        The first three reach the same minimum. "pursuit" picks pixels, or with the prior "wavelet" Haar
        coefficients, and fits them without shrinking. The last two are for spotlight: "alm" is the method of
        Shen et al., with "asr"; and "alternating" that of Xu and Zhou, with "dictionary", "dct" or "wavelet".
    threshold : float, optional
        λ, as an amplitude in the image's units. By default it follows from the scene's statistics, or where
        those are unsure it is the value that best predicts held-out samples. For a magnitude prior it is the
        level of the scene's background.
    sparsity : float, optional
        Choose the λ that keeps this share of the pixels, above 0 and at most 1.
    iterations : int
        The most steps for one tile. With "l1" and "admm", two or three that are left once it has converged
        refine `image` with a model of the clutter.
    tolerance : float
        A tile stops when a step changes x by this share of its norm. With 0 it takes all its steps, and
        none is left to refine `image`.
    ambiguities : int
        How many azimuth ambiguities to model on each side and take out of `image`, for stripmap.
    balance, spacing, extent
        As for `focus`.
    autofocus : bool
        Whether to find and remove a phase error in each pulse, for spotlight. A magnitude prior takes part.
    phase : path, URL, Dataset or array, optional
        A complex image on the result's grid, whose phase a magnitude prior takes as known, for spotlight.
    dem, geoid, calibration, variable, swath, burst
        As for `focus`.
    tile : (int, int), optional
        The lines and pixels that one task yields, as for `focus`. By default they suit the active dask
        scheduler. A spotlight scene is one tile, and a coded image has a tile for each packet.
    no_check : bool
        Whether to skip the short form of `check`. That reads one window of the echoes at once, and gives a
        `BigsarWarning` for each likely mistake.
    expect_workers : int, optional
        As for `focus`.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy, and on the grid of `focus`. `image` is what `focus` gives once the gaps are filled, so it
        keeps the background. `sparse` is x, or for a magnitude prior the despeckled image. The scalar
        `threshold` is λ, which is found at the first compute and then kept. `tile_iterations` and
        `tile_converged` say how each tile ended.

    Examples
    --------
    >>> gappy = bigsar.subsample("raw.zarr", azimuth=0.8)
    >>> result = bigsar.reconstruct(gappy).compute()
    >>> bigsar.quality.compare(result, "full.zarr")["error_db"] < -15
    True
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
        algorithm,
        window,
        looks,
        range_looks,
        balance,
        ambiguities,
        spacing,
        extent,
        autofocus,
        phase,
        dem,
        geoid,
        calibration,
    )
    parts = open_parts(source, variable=variable, swath=swath, burst=burst)
    with expecting(expect_workers):
        return imaged_parts(
            parts,
            lambda part: mode_of(part, options),
            lambda mode: reconstructed(mode, settings, tile),
            not no_check,
        )
