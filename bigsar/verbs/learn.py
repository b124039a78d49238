"""Learning a dictionary. Run as a module, this learns the default one again."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.dataset.variables import make_variable, name_of, version_stamp
from bigsar.errors import BigsarError, whole_number
from bigsar.io.read import sources
from bigsar.kernels.haar import haar_rows
from bigsar.priors.magnitude.dictionary import DEFAULT_ATOMS
from bigsar.priors.magnitude.learning import LEAST_SIDE, learn_atoms
from bigsar.priors.magnitude.overlapping_blocks import SIDE
from bigsar.simulation.textures import landscape

_DIMS = ("atom", "block_line", "block_pixel")
_LEVELS, _LARGEST = 2, 4096


def learn(images: Sequence[sources.Source] | sources.Source, *, seed: int = 0) -> xr.Dataset:
    """Train a dictionary for the prior of that name, after Xu and Zhou. It computes at once.

    Parameters
    ----------
    images : source, or list of sources
        Complex or detected images of at least 18 pixels a side. The amplitudes of the middle 4096 × 4096
        pixels of each are used.
    seed : int
        The seed of the choice of blocks.

    Returns
    -------
    xarray.Dataset
        It holds `atoms`, of float32 (atom, 8, 8), each with unit norm and zero mean. `write` stores it.

    Examples
    --------
    >>> dictionary = bigsar.learn(["image.zarr"])
    >>> dictionary["atoms"].shape[1:]
    (8, 8)
    >>> smooth = bigsar.enhance("image.zarr", prior="dictionary", dictionary=dictionary)
    """
    listed = images if isinstance(images, list | tuple) else [images]
    if not listed:
        raise BigsarError("learn needs at least one image")
    kinds = learn_atoms([_reduced(image) for image in listed], whole_number("seed", seed))
    atoms = np.concatenate(list(kinds.values())).reshape(-1, SIDE, SIDE)
    attrs = {f"{kind}_atoms": len(found) for kind, found in kinds.items()} | {"seed": seed}
    return xr.Dataset({"atoms": make_variable("atoms", _DIMS, atoms)}, attrs=attrs | version_stamp())


def _reduced(source: sources.Source) -> tuple[Real, Real]:
    """The Haar approximation after two levels, or fewer if that is too small; and a band of its detail."""
    dataset = sources.open_image(source)
    pixels = dataset["image"].data
    if min(pixels.shape) < 2 * SIDE + 2:
        raise BigsarError(f"{name_of(dataset)} is too small to learn from; give {2 * SIDE + 2} pixels a side")
    middle = tuple(slice(max(length - _LARGEST, 0) // 2, (length + _LARGEST) // 2) for length in pixels.shape)
    image = np.nan_to_num(da.absolute(pixels[middle]).compute(), posinf=0)
    for level in range(_LEVELS):
        lines, width = (length // 2 for length in image.shape)
        if min(lines, width) < LEAST_SIDE and level:
            break
        bands = image[: 2 * lines, : 2 * width].copy()
        haar_rows(bands, 0.5)
        haar_rows(bands.T, 0.5)
        detail = -bands[::2, 1::2]
        image = bands[::2, ::2] if min(lines, width) >= LEAST_SIDE else image
    return image, detail


if __name__ == "__main__":
    learned = learn([landscape(768, seed, scale=4) for seed in range(8)])
    np.save(DEFAULT_ATOMS, learned["atoms"].values.reshape(-1, SIDE**2).astype(np.float16))
