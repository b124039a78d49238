"""Pictures of scenes of any size."""

import io
import math
import os

import dask.array as da
import numpy as np
from dask.base import compute
from dask.delayed import delayed
from PIL import Image

from bigsar.arrays import Real
from bigsar.errors import BigsarError, whole_number
from bigsar.io import schema, sources
from bigsar.io.schema import name_of
from bigsar.jit import kernel
from bigsar.storage import claim
from bigsar.storage.base import Location

# The grey scale spans these percentiles, so that a few bright targets do not turn the rest black,
# and between these many dB, so that speckle is not blown up nor a noiseless floor shown.
_PERCENTILES = (1, 99.8)
_SPAN_DB = (20.0, 55.0)


def quicklook(
    source: sources.Source,
    out: str | os.PathLike[str],
    *,
    variable: str | None = None,
    size: int = 2048,
    overwrite: bool = False,
) -> None:
    """Write a PNG of `variable` in dB: by default `image`, or else `echo`.

    Power is averaged over squares until neither side exceeds `size`. Lines run down, and range across.
    Channels are interleaved. In a spotlight image y runs up, and x across.
    """
    path = claim(out, (".png",), overwrite)
    dataset = sources.open(source)
    if set(schema.GROUND_DIMS) <= set(dataset.dims):
        dataset = sources.open_image(dataset).isel(line=slice(None, None, -1))
    drawable = (set(schema.DIMS), set(schema.CHANNEL_DIMS))
    choices = [str(name) for name, item in dataset.data_vars.items() if set(item.dims) in drawable]
    name = variable or ("image" if "image" in choices else "echo")
    if name not in choices:
        raise BigsarError(f"{name_of(dataset)} has no variable {name!r}; it has {', '.join(choices)}")
    if not dataset[name].size:
        raise BigsarError(f"{name} is empty; check the selection")
    samples = da.asarray(dataset[name].transpose("line", ..., "pixel").data)
    power = mean_power(samples.reshape(-1, samples.shape[-1]), whole_number("size", size, 1))
    save(to_grey(power, stretch(power)), path)


def save(picture: Image.Image, path: Location) -> None:
    picture.save(stream := io.BytesIO(), "PNG")
    path.write(stream.getvalue())


def mean_power(array: da.Array, size: int) -> Real:
    """Over the finite samples of each square; zero where there are none."""
    step = math.ceil(max(array.shape) / size)
    starts = [np.cumsum([0, *sizes[:-1]]) for sizes in array.chunks]
    blocks = array.to_delayed()
    origins = [(int(starts[0][i]), int(starts[1][j])) for i, j in np.ndindex(blocks.shape)]
    parts = compute(
        *(delayed(_sums)(b, origin, step) for b, origin in zip(blocks.flat, origins, strict=True))
    )
    totals = np.zeros((2, math.ceil(array.shape[0] / step), math.ceil(array.shape[1] / step)))
    for (line, pixel), part in zip(origins, parts, strict=True):
        totals[:, line // step :, pixel // step :][:, : part.shape[1], : part.shape[2]] += part
    return totals[0] / np.maximum(totals[1], 1)


def _sums(block: np.ndarray, origin: tuple[int, int], step: int) -> Real:
    """Power and sample count in each square that the block touches. Squares may straddle blocks."""
    skip = origin[0] % step, origin[1] % step
    shape = (math.ceil((offset + length) / step) for offset, length in zip(skip, block.shape, strict=True))
    sums = np.zeros((2, *shape))
    _accumulate(np.abs(block).astype(np.float32, copy=False), *skip, step, sums)
    return sums


@kernel
def _accumulate(amplitude: Real, first_line: int, first_pixel: int, step: int, sums: Real) -> None:
    squares = (first_pixel + np.arange(amplitude.shape[1])) // step
    for i in range(amplitude.shape[0]):
        row = (first_line + i) // step
        for j in range(amplitude.shape[1]):
            value = np.float64(amplitude[i, j])
            if value < np.inf:
                sums[0, row, squares[j]] += value * value
                sums[1, row, squares[j]] += 1


def stretch(power: Real) -> tuple[float, float]:
    """The levels, in dB, of black and white."""
    if not (power > 0).any():
        return 0.0, 1.0
    low, high = 10 * np.log10(np.percentile(power[power > 0], _PERCENTILES))
    return high - float(np.clip(high - low, *_SPAN_DB)), high


def to_grey(power: Real, levels: tuple[float, float]) -> Image.Image:
    with np.errstate(divide="ignore"):
        share = (10 * np.log10(power) - levels[0]) / (levels[1] - levels[0])
    return Image.fromarray(np.rint(255 * np.clip(share, 0, 1)).astype(np.uint8))
