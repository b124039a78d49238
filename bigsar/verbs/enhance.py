"""Priors applied to an image."""

import os
from collections.abc import Sequence

import xarray as xr

from bigsar.dataset.parts import each_part
from bigsar.io.read.sources import Source, as_image, open_parts
from bigsar.modes.enhancing import enhanced
from bigsar.modes.settings import Regularisation
from bigsar.priors.custom import UserPrior


def enhance(
    source: Source,
    *,
    prior: str | UserPrior = "l1",
    q: float | None = None,
    dictionary: xr.Dataset | str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    sparsity: float | None = None,
    tile: Sequence[int] | None = None,
) -> xr.Dataset | xr.DataTree:
    """Apply a prior to an image, to keep its bright targets or to remove its speckle.

    It solves min ½‖image − x‖² + λ·R(x), which is the problem of `reconstruct` with G the identity: Xu et al.
    (2019), eq. 12. It needs no radar parameters. A magnitude prior instead estimates the amplitude beneath
    the speckle, whose spectrum and looks it finds from the image.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or array
        An SLC of shape (line, pixel). The magnitude priors also take a detected image of amplitudes.
    prior, q, dictionary
        As for `reconstruct`.
    threshold : float, optional
        λ, as an amplitude in the image's units. By default it is twice the rms of the background, or for
        "adaptive" and the magnitude priors that rms itself.
    sparsity : float, optional
        Choose the λ that keeps this share of the pixels, above 0 and at most 1.
    tile : (int, int), optional
        The lines and pixels that one task yields. The default is 2048 × 2048.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy, and on the source's grid. `sparse` is x, `image` is the input with zeros where it was not
        finite, and the scalar `threshold` is λ. With a magnitude prior, `speckle_looks`, `speckle_band`,
        `speckle_window` and `speckle_centre` say what was found.

    Examples
    --------
    >>> slc = np.array([[3 + 4j, 0.5j]])
    >>> abs(bigsar.enhance(slc, threshold=1)["sparse"].values).round(3).tolist()
    [[4.0, 0.0]]
    """
    settings = Regularisation.checked(prior, q, dictionary, threshold, sparsity)
    return each_part(open_parts(source), lambda part: enhanced(as_image(part), settings, tile))
