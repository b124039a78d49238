"""Priors applied to a complex image: the same problem, with G the identity and nothing missing."""

import os
from collections.abc import Sequence

import xarray as xr

from bigsar.io.sources import Source, open_image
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
) -> xr.Dataset:
    """Solve min ½‖image − x‖² + λ·R(x) for a complex image: Xu et al. (2019), eq. 12.

    Returns a lazy Dataset. `sparse` is x, and `image` is the input, with zeros where it is not finite.
    By default λ is twice the rms of the background, which is found from the median amplitude; for the
    adaptive and magnitude priors it is that rms. The latter remove speckle, also from a detected image.
    The arguments are those of `reconstruct`.
    """
    settings = Regularisation.checked(prior, q, dictionary, threshold, sparsity)
    return enhanced(open_image(source), settings, tile)
