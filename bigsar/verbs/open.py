"""Opening any source."""

import os
from typing import Any

import xarray as xr

from bigsar.dataset.parts import each_part, together
from bigsar.dataset.stripmap import to_estimate
from bigsar.io.config.text import Settings, read_settings
from bigsar.io.read import sources
from bigsar.modes.table import mode_of
from bigsar.storage import StorageOptions, locate


def open(
    source: sources.Source,
    params: Settings | None = None,
    *,
    variable: str | None = None,
    swath: str | None = None,
    burst: int | None = None,
    lines: slice | None = None,
    remove_bias: bool = False,
    remove_interference: bool = False,
    orbit: str | os.PathLike[str] | None = None,
    dtype: str | None = None,
    width: int | None = None,
    header: int = 0,
    line_header: int = 0,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset | xr.DataTree:
    """Open a store, a mission's product, an image or array file, or an array.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree, DataArray, array, zarr object, fsspec mapper or list
        A URL starts with s3://, gs://, az://, abfs://, http:// or https://. A file's format is told from its
        content, and a product may still be in its zip. A zarr object is a store, a group or an array. An
        array holds complex values as (line, pixel), or I and Q on a last axis of 2; echoes may have a first
        axis of channels. A list holds consecutive or overlapping frames of one pass, or the files of one
        spotlight collection.
    params : path or mapping, optional
        A radar.toml or its keys, in SI units. They override a store's or a product's own. With them an array
        is taken as echoes, and without them as an image.
    variable : str, optional
        The array, band or polarisation to read, where there are several. "VV,VH" and "all" give several
        polarisations. The default is a product's first co-polarised one, and all that a store or a tree has.
    swath : str, optional
        The sub-swaths to read, such as "IW1" or "IW1,IW2". The default is all.
    burst : int, optional
        The one burst to read, counted from 0 in the file. Its image has all its valid lines.
    lines : slice, optional
        The lines to take.
    remove_bias : bool
        Whether to subtract the mean of I and of Q from echoes.
    remove_interference : bool
        Whether to take RFI out of echoes: tones, bands of noise, and other radars' pulses and sweeps. The
        variable `interference` records where, so that `reconstruct` can fill that in.
    orbit : path or URL, optional
        Earth-fixed state vectors, which replace the source's own: a Sentinel-1 EOF, NISAR's orbit XML, or a
        table of time, x, y, z, vx, vy, vz. They give `velocity`. An array also needs the key `look_side`.
    dtype : str, optional
        The numpy type of a flat binary file, such as "int8" or ">c8". A real type means I and Q in turn.
    width : int, optional
        The complex samples in each line of a flat binary file.
    header, line_header : int
        The bytes to skip at the start of a flat binary file, and at the start of each of its lines.
    storage_options : mapping, optional
        The source bucket's own "endpoint", "region" or "profile", or "anonymous", "requester_pays" or Azure's
        "account". They also serve for `params` and `orbit` in that bucket. They travel to the workers, so
        keys are refused.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy. It holds `echo`, of complex64 (line, pixel) or (channel, line, pixel) with NaN for each
        missing sample, or else `image`. Radar parameters are its attributes. Several parts are a tree of such
        Datasets, with names like "IW1/VV", "HH" or "B/HH".

    Examples
    --------
    >>> raw = bigsar.open("echo.npy", "radar.toml", lines=slice(0, 100))
    >>> raw["echo"].shape, raw.attrs["prf"]
    ((100, 240), 200.0)
    """
    if storage_options:
        source, params, orbit = _with_options(storage_options, source, params, orbit)
    flat = (dtype, width, header, line_header)
    parts = sources.open_parts(
        source,
        params,
        variable=variable,
        swath=swath,
        burst=burst,
        lines=lines,
        remove_bias=remove_bias,
        remove_interference=remove_interference,
        orbit=orbit,
        flat=None if flat == (None, None, 0, 0) else flat,
    )
    # A product's own centroid waits for a verb, by when the scene may have been cropped.
    asked = params is not None and to_estimate(read_settings(params)[0])
    return each_part(parts, lambda part: mode_of(part).echoes()) if asked else together(parts)


def _with_options(options: StorageOptions, source: Any, *beside: Any) -> list[Any]:
    """Give the options to the source's URLs, and to those of the other files that lie in the same bucket."""
    frames = source if isinstance(source, list | tuple) else [source]
    buckets = {_bucket_of(frame) for frame in frames} - {None}

    def located(name: Any) -> Any:
        return locate(name, options=options) if _bucket_of(name) in buckets else name

    return [[located(frame) for frame in frames], *map(located, beside)]


def _bucket_of(name: object) -> str | None:
    return name.split("/")[2] if isinstance(name, str) and "://" in name else None
