"""Opening any source."""

import xarray as xr

from bigsar.io import schema, sources
from bigsar.io.text import Settings, read_settings
from bigsar.modes.table import mode_of


def open(
    source: sources.Source,
    params: Settings | None = None,
    *,
    variable: str | None = None,
    lines: slice | None = None,
    remove_bias: bool = False,
    remove_interference: bool = False,
    dtype: str | None = None,
    width: int | None = None,
    header: int = 0,
    line_header: int = 0,
) -> xr.Dataset:
    """Open a store, a mission's product, an image or array file, or an array, as a lazy Dataset.

    A store, product or file is a path, or an s3://, gs:// or az:// URL; its format is told from its content.
    An array holds complex values as (line, pixel), or I and Q on a last axis of 2; echoes may have a first
    axis of channels. With `params`, a radar.toml or its keys as a mapping, it is taken as echoes; without,
    as an image. `params` overrides a store's or a product's own values.

    `variable` picks an array, a band or a polarisation, and `lines` a part of the scene.
    `remove_bias` subtracts the mean of I and of Q from echoes, and `remove_interference` notches out tones.
    A flat binary file needs a numpy `dtype`, real for I and Q in turn, and its `width` in complex samples;
    `header` and `line_header` are the bytes to skip at its start and at each line's.
    """
    flat = (dtype, width, header, line_header)
    dataset = sources.open(
        source,
        params,
        variable=variable,
        lines=lines,
        remove_bias=remove_bias,
        remove_interference=remove_interference,
        flat=None if flat == (None, None, 0, 0) else flat,
    )
    # A product's own centroid waits for a verb, by when the scene may have been cropped.
    asked = params is not None and schema.is_to_estimate(read_settings(params)[0])
    return mode_of(dataset).echoes() if asked else dataset
