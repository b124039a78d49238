"""Estimating an image's speckle. Its parts are surveyed apart, and one model is fitted to them all.

A complex image shows its spectrum whatever the scene is. A detected one shows only how its amplitudes vary,
and there the scene's texture must be told from speckle: by the most even cells, and by its longer reach.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Complex, Real, evenly_chosen
from bigsar.priors.speckle.model import (
    LAGS,
    Speckle,
    amplitude_correlation,
    amplitude_spread,
    field_correlation,
)

_SIDE, _MOST_CELLS = 32, 1024
# A centre that moves is taken afresh for this many samples along its axis, across the whole cell.
_RUN = 8
# The centre counts as fixed if the runs agree on it this well, beyond what chance leaves of their agreement.
_STEADY = 0.92
# The models that are tried. Of those that fit alike, the widest and flattest is taken.
_BANDS, _WINDOWS = np.meshgrid(np.linspace(1, 0.15, 171), np.linspace(1, 0.5, 51), indexing="ij")
_LOOKS = np.geomspace(1, 1000, 200)
# Texture's correlation falls off over one of these lengths. Among fits that are alike, these weights prefer
# less texture between neighbours, and whiter speckle.
_TEXTURE_LENGTHS, _PLAINER, _WHITER = np.array([1.5, 2.5, 4, 8, 50]), 0.02, 0.002
# The share of a detected image's cells that are taken to be even.
_EVEN = 0.25
# Amplitudes count up to this many times their cell's median, so that no point outweighs the speckle.
_LIMIT = 4.0


class Survey(NamedTuple):
    """What cells of an image hold. Each array has a row for each cell."""

    lags: np.ndarray  # complex: correlations as (axis, run, lag); detected: semivariances as (axis, lag)
    roughness: Real  # the variance between a detected cell's 16 squares; empty for a complex image


def survey(image: np.ndarray, parts: int = 1) -> Survey:
    """Survey a complex image or amplitudes, which is one of this many parts."""
    corners = itertools.product(*(range(0, size - _SIDE + 1, _SIDE) for size in image.shape))
    chosen = evenly_chosen(list(corners), _MOST_CELLS // parts)
    found = filter(_has_speckle, (image[i : i + _SIDE, j : j + _SIDE] for i, j in chosen))
    cells = np.array(list(found), image.dtype).reshape(-1, _SIDE, _SIDE)
    cells = cells / np.median(np.abs(cells).reshape(-1, _SIDE**2), axis=1)[:, None, None]
    cells /= np.maximum(np.abs(cells) / _LIMIT, 1)
    sides = (cells, cells.swapaxes(1, 2))
    if image.dtype.kind == "c":
        return Survey(np.stack([_correlations(side) for side in sides], axis=1), np.zeros(0))
    cells /= cells.mean(axis=(1, 2), keepdims=True)
    coarse = cells.reshape(-1, 4, _SIDE // 4, 4, _SIDE // 4).mean(axis=(2, 4))
    return Survey(np.stack([_semivariances(side) for side in sides], axis=1), coarse.var(axis=(1, 2)))


def _has_speckle(cell: np.ndarray) -> bool:
    """Padding, a fill value and saturation have none, and would pass for the most even ground of all."""
    constant = (cell[:-1, :-1] == cell[1:, :-1]) & (cell[:-1, :-1] == cell[:-1, 1:])
    return bool(np.mean(cell == 0) < 0.1 and constant.mean() < 0.3)


def _correlations(cells: Complex) -> Complex:
    """The correlation at each lag down the cells, as (cell, run, lag), for pairs about each run's middle."""
    power, runs = np.square(np.abs(cells)).sum(axis=2), []
    for lag in LAGS:
        products = np.einsum("cij,cij->ci", cells[:, lag:], cells[:, : _SIDE - lag].conj())
        both = np.sqrt(power[:, lag:] * power[:, : _SIDE - lag])
        starts = np.clip(np.arange(0, _SIDE, _RUN) - lag // 2, 0, None)
        runs.append(np.add.reduceat(products, starts, 1) / (np.add.reduceat(both, starts, 1) + 1e-30))
    return np.stack(runs, axis=2)


def _semivariances(cells: Real) -> Real:
    squares = [np.square(cells[:, lag:] - cells[:, : _SIDE - lag]).mean(axis=(1, 2)) for lag in LAGS]
    return np.stack(squares, axis=1) / 2


def fit(surveys: Sequence[Survey], looks: int | None) -> Speckle:
    """Fit the model. `looks` is how many were summed in a detected image, if that is known.

    With no cells to go by, the speckle is white.
    """
    lags, roughness = (np.concatenate(arrays) for arrays in zip(*surveys, strict=True))
    if lags.dtype.kind == "c":
        if not len(lags):
            return Speckle()
        band, window, centre = zip(*(_spectrum(lags[:, axis]) for axis in (0, 1)), strict=True)
        return Speckle(1.0, band, window, centre)
    if not len(lags):
        return Speckle(looks or 1.0, centre=(np.nan, np.nan))
    even = lags[np.argsort(roughness, kind="stable")[: max(round(_EVEN * len(lags)), 4)]].mean(axis=0)
    # Looks that overlap, or differ in power, count for less than their number, and none for more.
    tried = np.geomspace(max(looks / 2, 1), looks, 9) if looks else _LOOKS
    fits = {each: [_variogram(axis, each) for axis in even] for each in np.unique(tried).tolist()}
    found = min(fits, key=lambda each: sum(misfit for misfit, _ in fits[each]))
    down, across = (band for _, band in fits[found])
    return Speckle(found, (down, across), (float(_usual(down)), float(_usual(across))), (np.nan, np.nan))


def _spectrum(correlations: Complex) -> tuple[float, float, float]:
    """The band, window and centre along one axis."""
    runs = correlations.reshape(-1, LAGS.size).astype(complex)
    first, chance = runs[:, 1], 1 / (_RUN * _SIDE)
    # Chance adds to |ρ|² in each run, by more than it would if the run's samples were independent.
    strength = np.mean(np.abs(first) ** 2) - 2.5 * chance
    moves = strength > 4 * chance and abs(first.mean()) ** 2 < _STEADY**2 * strength
    turn = np.angle(first if moves else first.mean(keepdims=True))
    measured = (runs * np.exp(-1j * turn[:, None] * LAGS)).mean(axis=0).real
    misfit = np.square(field_correlation(_BANDS, _WINDOWS) - measured).sum(axis=-1)
    misfit += 8 * chance / len(runs) * (2 - _BANDS - _WINDOWS)
    best = np.unravel_index(misfit.argmin(), misfit.shape)
    return float(_BANDS[best]), float(_WINDOWS[best]), np.nan if moves else float(turn[0] / (2 * np.pi))


def _usual(band: Real | float) -> Real:
    """Amplitudes cannot tell a window from a narrower band. So take the usual one; on a full band, none."""
    return np.asarray(np.interp(band, [0.9, 1], [0.75, 1]))


def _variogram(measured: Real, looks: float) -> tuple[float, float]:
    """The misfit and the band along one axis. What speckle leaves is texture, which grows with the lag."""
    lags, measured, bands = LAGS[1:9], measured[1:9] + 1e-12, _BANDS[:, 0]
    correlation = amplitude_correlation(field_correlation(bands, _usual(bands), lags), looks)
    left = 1 - amplitude_spread(looks) ** 2 * (1 - correlation) / measured
    spans = lags / _TEXTURE_LENGTHS[:, None]
    textures = (1 - np.exp(-np.concatenate([spans, spans[1:] ** 2]))) / measured
    shares = np.maximum(left @ textures.T / np.square(textures).sum(axis=1), 0)
    misfit = np.square(left[:, None] - shares[..., None] * textures).sum(axis=2)
    misfit = (misfit + _PLAINER * shares * textures[:, 0]).min(axis=1) + _WHITER * correlation.sum(axis=1)
    return float(misfit.min()), float(bands[misfit.argmin()])
