"""A first look at a scene."""

import os

import dask.array as da
import xarray as xr

from bigsar.dataset.maps import INTENSITY, is_map
from bigsar.dataset.parts import polarisation_of, swath_of
from bigsar.dataset.variables import CHANNEL_DIMS, DIMS, GROUND_DIMS, name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.io.export.png import job_of_png, mean_power, save, sheet, sheet_edges
from bigsar.io.read import sources
from bigsar.io.read.request import ReadRequest
from bigsar.jobs.changes import SourceWatch
from bigsar.jobs.finished import file_digest, is_file_of
from bigsar.storage import StorageOptions, claim_output, locate_output
from bigsar.storage.location import Location

# Marks an image whose y rises from line to line, and is drawn upwards.
_FLIPPED = "flipped"


def quicklook(
    source: sources.Source,
    out: str | os.PathLike[str],
    *,
    variable: str | None = None,
    size: int = 2048,
    overwrite: bool = False,
    skip_finished: bool = False,
    storage_options: StorageOptions | None = None,
) -> None:
    """Draw a scene of any size as a grey PNG, in dB.

    Lines run down and range across, with any channels interleaved. In a spotlight image y runs up and x
    across, and a map has north up. Of several parts, the sub-swaths stand side by side, and each polarisation
    has a row.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or array
        An image, a map, or echoes.
    out : path or URL
        The file to write, which must end in .png.
    variable : str, optional
        The variable to draw, such as "sparse". The default is "image", or else "echo". It may
        also choose among polarisations.
    size : int
        The most pixels along either side. Power is averaged over squares to fit.
    overwrite : bool
        Whether to replace an existing file.
    skip_finished, storage_options
        As for `export`.

    Examples
    --------
    >>> bigsar.quicklook("image.zarr", "image.png", size=512)
    """
    draw(source, locate_output(out, storage_options), variable, size, overwrite, skip_finished)


def draw(
    source: sources.Source,
    out: Location,
    variable: str | None,
    size: int,
    overwrite: bool,
    skip_finished: bool,
) -> tuple[dict[str, tuple[int, ...]], bool]:
    """Do the work of `quicklook`. Return each part's shape, and whether the file was written."""
    path = claim_output(out, (".png",), overwrite or skip_finished)
    chosen = variable if ReadRequest(variable).names_parts([]) else None
    drawn = {
        name: _drawn(part, variable if variable in part or not chosen else None)
        for name, part in sources.open_parts(source, variable=chosen).items()
    }
    parts, watch = {name: _samples(part) for name, part in drawn.items()}, SourceWatch(drawn.values())
    shapes = {name: samples.shape for name, samples in parts.items()}
    job = file_digest(drawn, {"size": size}, skip_finished)
    if skip_finished and is_file_of(path, job, job_of_png, overwrite):
        return shapes, False
    path.check_writable()
    rows, columns = (list(dict.fromkeys(map(key, parts))) for key in (polarisation_of, swath_of))
    places = {name: (rows.index(polarisation_of(name)), columns.index(swath_of(name))) for name in parts}
    longest = max(edges[-1] for edges in sheet_edges({places[name]: parts[name].shape for name in parts}))
    # Each panel may be rounded up by a pixel.
    room = max(whole_number("size", size, 1) + 1 - max(len(rows), len(columns)), 1)
    picture = sheet({places[name]: mean_power(samples, room, longest) for name, samples in parts.items()})
    watch.check(path)
    save(picture, path, job)
    return shapes, True


def _drawn(dataset: xr.Dataset, variable: str | None) -> xr.Dataset:
    """The Dataset with only the variable that is to be drawn."""
    if is_map(dataset):
        dataset, variable = sources.as_image(dataset), None if variable == INTENSITY else variable
        dataset.attrs[_FLIPPED] = "y" in dataset.coords and bool(dataset["y"][-1] > dataset["y"][0])
    elif set(GROUND_DIMS) <= set(dataset.dims):
        dataset = sources.open_image(dataset).assign_attrs({_FLIPPED: True})
    drawable = (set(DIMS), set(CHANNEL_DIMS))
    choices = [str(name) for name, item in dataset.data_vars.items() if set(item.dims) in drawable]
    name = variable or ("image" if "image" in choices else "echo")
    if name not in choices:
        raise BigsarError(f"{name_of(dataset)} has no variable {name!r}; it has {', '.join(choices)}")
    if not dataset[name].size:
        raise BigsarError(f"{name} is empty; check the selection")
    return dataset[[name]]


def _samples(drawn: xr.Dataset) -> da.Array:
    [item] = drawn.data_vars.values()
    samples = da.asarray(item.transpose("line", ..., "pixel").data)
    samples = samples.reshape(-1, samples.shape[-1])
    return samples[::-1] if drawn.attrs.get(_FLIPPED) else samples
