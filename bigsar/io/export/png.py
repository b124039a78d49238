"""Pictures in dB of scenes of any size."""

import io
import math
import re

import dask.array as da
import numpy as np
from dask.delayed import delayed
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from bigsar.arrays import Real
from bigsar.io.schema import JOB_TAG
from bigsar.kernels.jit import kernel
from bigsar.scheduling import computed
from bigsar.storage.location import Location

# The grey scale spans these percentiles, so that a few bright targets do not turn the rest black,
# and between these many dB, so that speckle is not blown up nor a noiseless floor shown.
_PERCENTILES = (1, 99.8)
_SPAN_DB = (20.0, 55.0)


def save(picture: Image.Image, path: Location, job: str | None = None) -> None:
    """`job` is the digest of the job that drew it."""
    notes = PngInfo()
    if job:
        notes.add_text(JOB_TAG, job)
    picture.save(stream := io.BytesIO(), "PNG", pnginfo=notes)
    path.write(stream.getvalue())


def job_of_png(path: Location) -> object:
    found = re.search(rb"tEXt%b\0([0-9a-f]{64})" % JOB_TAG.encode(), path.read_range(0, 4096).tobytes())
    return found and found[1].decode()


def mean_power(array: da.Array, size: int, longest: int | None = None) -> Real:
    """Average the finite samples' power over squares, until no side exceeds `size`. Empty squares are 0.

    A panel takes the squares of its whole sheet, whose `longest` side has that many samples.
    """
    step = math.ceil((longest or max(array.shape)) / size)
    starts = [np.cumsum([0, *sizes[:-1]]) for sizes in array.chunks]
    blocks = array.to_delayed()
    origins = [(int(starts[0][i]), int(starts[1][j])) for i, j in np.ndindex(blocks.shape)]
    parts = computed(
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
    """Choose the levels, in dB, that are drawn as black and as white."""
    if not (power > 0).any():
        return 0.0, 1.0
    low, high = 10 * np.log10(np.percentile(power[power > 0], _PERCENTILES))
    return high - float(np.clip(high - low, *_SPAN_DB)), high


def sheet_edges(shapes: dict[tuple[int, int], tuple[int, ...]]) -> list[list[int]]:
    """Where the rows of panels with these shapes start and end, and where their columns do."""
    sizes = np.zeros((2, max(map(max, shapes)) + 1), int)
    for place, shape in shapes.items():
        sizes[[0, 1], place] = np.maximum(sizes[[0, 1], place], shape)
    return [[0, *ends] for ends in sizes.cumsum(axis=1).tolist()]


def sheet(panels: dict[tuple[int, int], Real]) -> Image.Image:
    """Draw powers side by side, by their row and column. Each row has one grey scale."""
    tops, lefts = sheet_edges({place: power.shape for place, power in panels.items()})
    picture = Image.new("L", (lefts[-1], tops[-1]))
    for row in {row for row, _ in panels}:
        own = {column: power for (at, column), power in panels.items() if at == row}
        levels = stretch(np.concatenate([power.ravel() for power in own.values()]))
        for column, power in own.items():
            picture.paste(to_grey(power, levels), (lefts[column], tops[row]))
    return picture


def to_grey(power: Real, levels: tuple[float, float]) -> Image.Image:
    with np.errstate(divide="ignore"):
        share = (10 * np.log10(power) - levels[0]) / (levels[1] - levels[0])
    return Image.fromarray(np.rint(255 * np.clip(share, 0, 1)).astype(np.uint8))
