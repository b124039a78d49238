"""Dropping pulses and samples on purpose."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import MISSING, Complex
from bigsar.dataset.parts import each_part
from bigsar.errors import BigsarError, check_choice, fraction, whole_number
from bigsar.io.read.sources import Source, open_parts
from bigsar.jobs.recipe import with_recipe
from bigsar.modes.table import mode_of


def subsample(
    source: Source,
    *,
    azimuth: float = 1.0,
    range: float = 1.0,
    seed: int = 0,
    sampling: str = "random",
    channels: int | None = None,
    unevenness: float = 0.0,
) -> xr.Dataset | xr.DataTree:
    """Mark pulses or samples as missing, or make several receive channels from one.

    Parameters
    ----------
    source : path, URL, Dataset or DataTree
        Stripmap echoes, TOPS bursts or spotlight phase history.
    azimuth : float
        The share of the pulses to keep, above 0 and at most 1.
    range : float
        The share of each kept pulse's samples to keep.
    seed : int
        The seed of the random pattern.
    sampling : {"random", "separable", "uniform"}
        With "random" each pulse keeps samples of its own, and with "separable" all keep the same ones, as in
        Xu et al. (2019), eq. 7. "uniform" spaces pulses and samples as evenly as it can.
    channels : int, optional
        First resample a single stripmap channel into this many, each at that fraction of its PRF.
    unevenness : float
        The phase centres of those channels lie 1 + `unevenness` times as far apart as even sampling needs.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy. Its `echo` is NaN wherever a sample was dropped, alike in all channels. It has the
        source's shape, or with `channels` the shape (channel, line, pixel).

    Examples
    --------
    >>> gappy = bigsar.subsample("raw.zarr", azimuth=0.8)
    >>> float(gappy["echo"].isnull().mean())
    0.2
    """
    check_choice("sampling", sampling, ["random", "separable", "uniform"])
    shares = {"azimuth": fraction("azimuth", azimuth), "range": fraction("range", range)}
    settings = shares, whole_number("seed", seed), sampling, channels, unevenness
    return each_part(open_parts(source), lambda part: _subsampled(part, *settings))


def _subsampled(
    source: xr.Dataset,
    shares: dict[str, float],
    seed: int,
    sampling: str,
    channels: int | None,
    unevenness: float,
) -> xr.Dataset:
    streams = np.random.SeedSequence(seed).spawn(2)
    mode = mode_of(source)
    raw = mode.echoes()
    if channels is None and unevenness:
        raise BigsarError("unevenness spaces the channels that --channels makes; give both")
    dataset = raw.copy() if channels is None else mode.with_channels(channels, unevenness)
    echo = dataset["echo"].data
    lines, pixels = (
        _dropped(name, share, length, None if sampling == "uniform" else stream)
        for (name, share), length, stream in zip(shares.items(), echo.shape[-2:], streams, strict=True)
    )
    meta, axes = np.empty((0,) * echo.ndim, np.complex64), "cij"[-echo.ndim :]
    if sampling == "random" and shares["range"] < 1:
        dataset["echo"].data = echo.map_blocks(_scatter, lines, shares["range"], seed, meta=meta)
    else:
        masks = da.from_array(lines, echo.chunks[-2:-1]), "i", da.from_array(pixels, echo.chunks[-1:]), "j"
        dataset["echo"].data = da.blockwise(_drop, axes, echo, axes, *masks, meta=meta)
    record = shares | {"seed": seed, "sampling": sampling}
    dataset.attrs |= {f"subsample_{key}": value for key, value in record.items()}
    return with_recipe(dataset, ["echo"], [(raw, "echo")])


def _dropped(name: str, share: float, length: int, stream: np.random.SeedSequence | None) -> np.ndarray:
    count = round(share * length)
    if not count:
        raise BigsarError(f"{name} = {share:g} keeps none of the {length} samples; raise it")
    if stream is None:
        kept = np.floor(np.arange(count) / share + 1e-9).astype(int)
    else:  # Unlike numpy's sampling methods, a bit generator's stream is the same in every version.
        kept = np.argsort(np.random.PCG64(stream).random_raw(length), kind="stable")[:count]
    dropped = np.ones(length, bool)
    dropped[kept] = False
    return dropped


def _drop(block: Complex, lines: np.ndarray, pixels: np.ndarray) -> Complex:
    return np.where(lines[:, None] | pixels, MISSING, block)


def _scatter(
    block: Complex, dropped_lines: np.ndarray, share: float, seed: int, block_info: Any = None
) -> Complex:
    *_, (first, stop), pixels = block_info[0]["array-location"]
    width, result = block_info[0]["shape"][-1], np.full_like(block, MISSING)
    for row in np.flatnonzero(~dropped_lines[first:stop]):
        kept = ~_dropped("range", share, width, np.random.SeedSequence([seed, int(first + row)]))[
            slice(*pixels)
        ]
        result[..., row, kept] = block[..., row, kept]
    return result
