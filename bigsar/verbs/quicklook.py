"""A first look at a scene."""

import os

import dask.array as da

from bigsar.dataset.variables import CHANNEL_DIMS, DIMS, GROUND_DIMS, name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.io.export.png import mean_power, save, stretch, to_grey
from bigsar.io.read import sources
from bigsar.storage import claim_output


def quicklook(
    source: sources.Source,
    out: str | os.PathLike[str],
    *,
    variable: str | None = None,
    size: int = 2048,
    overwrite: bool = False,
) -> None:
    """Draw a scene of any size as a grey PNG, in dB.

    Lines run down and range across, with any channels interleaved. In a spotlight image y runs up
    and x across.

    Parameters
    ----------
    source : path, URL, Dataset or array
        An image, or echoes.
    out : path or URL
        The file to write, which must end in .png.
    variable : str, optional
        The variable to draw, such as "sparse". The default is "image", or else "echo".
    size : int
        The most pixels along either side. Power is averaged over squares to fit.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> bigsar.quicklook("image.zarr", "image.png", size=512)
    """
    path = claim_output(out, (".png",), overwrite)
    dataset = sources.open(source)
    if set(GROUND_DIMS) <= set(dataset.dims):
        dataset = sources.open_image(dataset).isel(line=slice(None, None, -1))
    drawable = (set(DIMS), set(CHANNEL_DIMS))
    choices = [str(name) for name, item in dataset.data_vars.items() if set(item.dims) in drawable]
    name = variable or ("image" if "image" in choices else "echo")
    if name not in choices:
        raise BigsarError(f"{name_of(dataset)} has no variable {name!r}; it has {', '.join(choices)}")
    if not dataset[name].size:
        raise BigsarError(f"{name} is empty; check the selection")
    samples = da.asarray(dataset[name].transpose("line", ..., "pixel").data)
    power = mean_power(samples.reshape(-1, samples.shape[-1]), whole_number("size", size, 1))
    save(to_grey(power, stretch(power)), path)
