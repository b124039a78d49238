"""Matched-filter focusing."""

from collections.abc import Sequence

import xarray as xr

from bigsar.io.sources import Source
from bigsar.modes.focusing import focused
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.table import mode_of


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
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Focus stripmap echoes with the matched filter. Missing samples count as zeros.

    Returns a lazy Dataset with `image`, in zero-Doppler geometry, and the mask `fully_focused`.

    `algorithm` is "csa", chirp scaling, or "rda", range-Doppler. With `looks` in azimuth or `range_looks`,
    `image` is the float32 amplitude √Σ|look|², on every so many lines and pixels.
    `window` weights both spectra: "hann", "hamming", "kaiser", or with a parameter "hamming:0.75".
    Several channels pass through the reconstruction filter bank, and give an image at channels × PRF.
    `balance` first estimates and removes their differences in gain and phase.
    `tile` is the (lines, pixels) that one task yields; by default it suits the active scheduler.

    Spotlight phase history is imaged on the ground, on y and x: a square `extent` metres wide, with pixels
    `spacing` metres apart. By default that is the largest square free of aliases, finely enough for the band.
    An image that `encode` coded is decoded linearly.
    """
    options = ImagingOptions(algorithm, window, looks, range_looks, balance, spacing=spacing, extent=extent)
    return focused(mode_of(source, options), tile)
