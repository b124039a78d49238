"""The quantisers' levels. Run as a module, this trains the vector quantiser's again."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from bigsar.arrays import Complex, Real

DEPTHS = {"scalar": range(2, 17, 2), "vector": range(2, 11)}
"""The bits that each quantiser can spend on a complex sample."""
REACH = 4.0
"""Of the encoder's tables, on each side of zero. Samples have unit power."""
_SCALAR_CELLS, _VECTOR_CELLS = 8192, 512
_TRAINED = Path(__file__).with_name("vectors.npy")
_BLOCK = 1024


@dataclass(frozen=True)
class Codebook:
    """The levels for samples of unit power, at each of several depths."""

    quantiser: str
    depths: tuple[int, ...]
    errors: tuple[float, ...]  # the mean square error of each depth, on Gaussian samples
    levels: str  # base64 of float16: each depth's levels for I or Q, or its pairs of them

    @classmethod
    def of(cls, quantiser: str, deepest: float) -> Self:
        """Make a codebook with every depth, in bits a sample, up to the first that reaches `deepest`."""
        known = DEPTHS[quantiser]
        depths = tuple(depth for depth in known if depth < deepest + known.step) or (known[0],)
        levels, errors = zip(*map(_lloyd_max if quantiser == "scalar" else _trained, depths), strict=True)
        packed = np.concatenate(levels).astype("<f2").tobytes()
        return cls(
            quantiser, depths, tuple(float(f"{e:.4g}") for e in errors), base64.b64encode(packed).decode()
        )

    def at(self, depth: int) -> Real:
        sizes = [2 ** (d // 2) if self.quantiser == "scalar" else 2 ** (d + 1) for d in self.depths]
        values = np.frombuffer(base64.b64decode(self.levels), "<f2").astype(np.float32)
        if values.size != sum(sizes) or not np.isfinite(values).all():
            raise ValueError("its codebook is damaged")
        return np.split(values, np.cumsum(sizes))[self.depths.index(depth)]

    def error(self, depths: np.ndarray) -> Real:
        return np.interp(depths, (0, *self.depths), (1, *self.errors))


@lru_cache(maxsize=32)
def decoding_table(book: Codebook, depth: int) -> Complex:
    """The value of each code."""
    levels = book.at(depth)
    return (
        (levels + 1j * levels[:, None]).ravel() if book.quantiser == "scalar" else levels.view(np.complex64)
    )


@lru_cache(maxsize=32)
def encoding_table(book: Codebook, depth: int) -> np.ndarray:
    """The nearest level to each of many cells: in one row for I or Q, or else with I across and Q down."""
    from scipy.spatial import KDTree

    levels, count = book.at(depth), _SCALAR_CELLS if book.quantiser == "scalar" else _VECTOR_CELLS
    cells = (2 * (np.arange(count) + 0.5) / count - 1) * REACH
    if book.quantiser == "scalar":
        return np.searchsorted((levels[1:] + levels[:-1]) / 2, cells).astype(np.uint16)[None]
    return KDTree(levels.reshape(-1, 2)).query(np.stack(np.meshgrid(cells, cells), -1))[1].astype(np.uint16)


@lru_cache
def _lloyd_max(depth: int) -> tuple[Real, float]:
    """Lloyd's iteration on a Gaussian, from the density of levels that is best when they are many."""
    count = 2 ** (depth // 2)
    levels = math.sqrt(3) * ndtri((np.arange(count) + 0.5) / count)
    for _ in range(500):
        edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
        shares = np.diff(ndtr(edges))
        levels = -np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi) / shares
    return levels / math.sqrt(2), float(1 - shares @ levels**2)


def _trained(depth: int) -> tuple[Real, float]:
    """Read one depth's levels and error. The file has each depth's pairs, and then its error."""
    start = sum(2 ** (d + 1) + 1 for d in range(2, depth))
    values = np.load(_TRAINED)[start : start + 2 ** (depth + 1) + 1]
    return values[:-1], float(values[-1])


def usual_peak(count: np.ndarray | int) -> Real:
    """The mean of the largest power among this many Gaussian samples of unit power."""
    return np.log(count + 0.5) + np.euler_gamma


def _train(depths: Sequence[int]) -> Real:
    """Lloyd's iteration on blocks of Gaussian samples, each divided by its largest, from a sunflower."""
    from scipy.spatial import KDTree

    blocks = np.random.default_rng(0).standard_normal((1500, _BLOCK, 2))
    blocks /= np.sqrt(np.square(blocks).sum(axis=2).max(axis=1) / usual_peak(_BLOCK))[:, None, None]
    parts: list[Any] = []
    for depth in depths:
        index, samples = np.arange(2**depth) + 0.5, blocks.reshape(-1, 2)
        spiral = np.sqrt(-2 * np.log(1 - index / index.size)) * np.exp(
            1j * np.pi * (3 - math.sqrt(5)) * index
        )
        levels = np.stack([spiral.real, spiral.imag], axis=-1)
        for step in range(120):
            some = samples[step % 6 :: 6] if step < 100 else samples
            distance, nearest = KDTree(levels).query(some)
            counts = np.bincount(nearest, minlength=index.size)[:, None]
            sums = np.stack([np.bincount(nearest, part, index.size) for part in some.T], axis=-1)
            # Going past the centroids converges several times as fast.
            levels += (1.8 if step < 115 else 1) * (sums - counts * levels) / np.maximum(counts, 1)
        parts += [levels.ravel(), [np.mean(distance**2)]]
    return np.concatenate(parts).astype(np.float32)


if __name__ == "__main__":
    np.save(_TRAINED, _train(DEPTHS["vector"]))
