"""A first look at a scene."""

import os

import dask.array as da
import xarray as xr

from bigsar.dataset.parts import polarisation_of, swath_of
from bigsar.dataset.variables import CHANNEL_DIMS, DIMS, GROUND_DIMS, name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.io.export.png import mean_power, save, sheet, sheet_edges
from bigsar.io.read import sources
from bigsar.io.read.request import ReadRequest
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

    Lines run down and range across, with any channels interleaved. In a spotlight image y runs up and x
    across. Of several parts, the sub-swaths stand side by side, and each polarisation has a row.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or array
        An image, or echoes.
    out : path or URL
        The file to write, which must end in .png.
    variable : str, optional
        The variable to draw, such as "sparse". The default is "image", or else "echo". It may
        also choose among polarisations.
    size : int
        The most pixels along either side. Power is averaged over squares to fit.
    overwrite : bool
        Whether to replace an existing file.

    Examples
    --------
    >>> bigsar.quicklook("image.zarr", "image.png", size=512)
    """
    path = claim_output(out, (".png",), overwrite)
    chosen = variable if ReadRequest(variable).names_parts([]) else None
    opened = sources.open_parts(source, variable=chosen).items()
    parts = {
        name: _samples(part, variable if variable in part or not chosen else None) for name, part in opened
    }
    rows, columns = (list(dict.fromkeys(map(key, parts))) for key in (polarisation_of, swath_of))
    places = {name: (rows.index(polarisation_of(name)), columns.index(swath_of(name))) for name in parts}
    longest = max(edges[-1] for edges in sheet_edges({places[name]: parts[name].shape for name in parts}))
    # Each panel may be rounded up by a pixel.
    room = max(whole_number("size", size, 1) + 1 - max(len(rows), len(columns)), 1)
    save(sheet({places[name]: mean_power(samples, room, longest) for name, samples in parts.items()}), path)


def _samples(dataset: xr.Dataset, variable: str | None) -> da.Array:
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
    return samples.reshape(-1, samples.shape[-1])
