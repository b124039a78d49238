"""Matched-filter focusing."""

import os
from collections.abc import Sequence

import xarray as xr

from bigsar.io.read.sources import Source, open_parts
from bigsar.modes.checking import imaged_parts
from bigsar.modes.focusing import focused
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.table import mode_of
from bigsar.scheduling.growth import expecting


def focus(
    source: Source,
    *,
    algorithm: str = "csa",
    window: str | None = None,
    looks: int = 1,
    range_looks: int = 1,
    balance: bool = False,
    spacing: float | None = None,
    extent: float | None = None,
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
    """Focus raw echoes with the matched filter Gᴴ. Missing samples count as zeros.

    The filter preserves energy. A stripmap or TOPS target of reflectivity σ and closest range R₀ lands at its
    zero-Doppler time, with the phase arg σ − 4πR₀/λ. Pulses that are unevenly timed are first resampled by
    best linear prediction, in which missing samples are unknowns.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or list
        Stripmap echoes, TOPS bursts, spotlight phase history, or a coded image, which is decoded linearly.
    algorithm : {"csa", "rda"}
        Chirp scaling or range-Doppler, for stripmap.
    window : str, optional
        The weighting of both spectra: "hann", "hamming" or "kaiser", or with a parameter, as "hamming:0.75".
    looks, range_looks : int
        How many looks to sum in azimuth and in range, for stripmap and TOPS. The image then has that many
        times fewer lines or pixels.
    balance : bool
        Whether to estimate and remove the differences in gain and phase between receive channels.
    spacing, extent : float, optional
        The distance between the pixels of a spotlight image, and its full width, in metres. By default it is
        the largest square that is free of aliases, sampled finely enough for the band.
    dem : path or URL, optional
        A raster of the ground's heights in metres, in any CRS, for echoes with an orbit. Without it
        the ground is level, at the key `height`.
    geoid : path or URL, optional
        A raster of the geoid's height above the ellipsoid, if the DEM's heights are above that. By default
        they are above the ellipsoid, unless the DEM's CRS names a geoid.
    calibration : path or URL, optional
        ESA's AUX_CAL file, for Sentinel-1's TOPS bursts. The elevation pattern and the range loss are then
        removed, and all sub-swaths have one scale.
    variable, swath, burst
        The parts to focus, as for `open`.
    tile : (int, int), optional
        The lines and pixels that one task yields. By default they suit the active dask scheduler. For TOPS
        the lines are always those of one burst.
    no_check : bool
        Whether to skip the short form of `check`. That reads one window of the echoes at once, and gives a
        `BigsarWarning` for each likely mistake.
    expect_workers : int, optional
        Plan the tiles for a cluster that will grow to this many workers, each like those that it has now.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy. `image` is the complex64 SLC, or with looks the float32 amplitude. For stripmap it is
        (line, pixel), at channels × PRF lines a second, with the mask `fully_focused` and the measured
        share `coverage`. For spotlight it is (y, x), on the ground. The bursts of a sub-swath are joined, and
        keep their Doppler ramp. Several parts give a tree.

    Examples
    --------
    >>> raw = bigsar.open("echo.npy", "radar.toml")
    >>> slc = bigsar.focus(raw, window="hamming")
    >>> slc["image"].dims, slc["image"].dtype.name
    (('line', 'pixel'), 'complex64')
    """
    options = ImagingOptions(
        algorithm,
        window,
        looks,
        range_looks,
        balance,
        spacing=spacing,
        extent=extent,
        dem=dem,
        geoid=geoid,
        calibration=calibration,
    )
    parts = open_parts(source, variable=variable, swath=swath, burst=burst)
    with expecting(expect_workers):
        return imaged_parts(
            parts, lambda part: mode_of(part, options), lambda mode: focused(mode, tile), not no_check
        )
