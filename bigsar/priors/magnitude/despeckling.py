"""From an image to the rms amplitude beneath its speckle, with any denoiser."""

import math

import numpy as np
import scipy

from bigsar.arrays import Real, Shape
from bigsar.priors.magnitude.denoiser import Denoiser, in_pieces
from bigsar.priors.prior import ImageTile
from bigsar.priors.speckle.flattening import correlations, flattened
from bigsar.priors.speckle.likelihood import refitted
from bigsar.priors.speckle.model import Noise, Speckle
from bigsar.priors.speckle.scales import corrected, local_mean

# In one look, a pixel this many times the rms around it is a point; and beside a point, a part of its lobe.
_POINT, _LOBE = 5.5, 2.5
# That rms is taken over this many resolution cells, within these bounds in pixels.
_CELLS, _WINDOWS = 5, (7, 21)
# Without its window a point has higher sidelobes. They count this far, and above this share of the power.
_SIDELOBES, _LEAK = 24, 0.2
_LEAST_REACH = 64


def reach_of(denoiser: Denoiser) -> int:
    """How far away a pixel still shows in the result. The coarsest octave looks further, but faintly."""
    return max(denoiser.reach + 16, _LEAST_REACH)


def despeckled(tile: ImageTile, speckle: Speckle, denoiser: Denoiser, strength: float = 1.0) -> Real:
    """Return the rms amplitude beneath a tile's own pixels. Bright points stay as they are.

    Speckle multiplies, so the denoiser's weight follows the local level; `strength` scales it.
    """
    image = tile.values
    amplitude, flat = np.abs(image), image.dtype.kind == "c" and min(speckle.window) < 1
    layers = [amplitude, np.abs(flattened(image, speckle))] if flat else [amplitude]
    noise = Noise(speckle.looks, correlations(speckle, flat), strength)

    def filtered(blocks: list[Real], at: Shape, unit: float) -> Real:
        blocks = _without_padding(blocks)
        given, level = blocks[0], _level(blocks[0], speckle)
        points, clutter = _points(given, level, speckle.looks), blocks[-1]
        if flat:
            clutter = _without_sidelobes(given, clutter, level, points, speckle)
        clutter = _without_points(clutter / np.float32(noise.mean), level, points)
        smooth = np.maximum(denoiser.despeckle(clutter, local_mean(clutter, 2), noise, at), 0)
        smooth = corrected(smooth, clutter, noise, denoiser.doubt)
        return np.where(points, given, refitted(smooth, np.where(points, smooth, given)))

    return in_pieces(filtered, layers, reach_of(denoiser), tile.origin, tile.box)


def _without_padding(blocks: list[Real]) -> list[Real]:
    """Mirror the data into patches of zeros, which would otherwise darken the pixels beside them."""
    zero = blocks[0] == 0
    if np.count_nonzero(zero) < 9 or zero.all():
        return blocks
    if not (padding := scipy.ndimage.binary_opening(zero, np.ones((3, 3)))).any():
        return blocks
    nearest = scipy.ndimage.distance_transform_edt(padding, return_distances=False, return_indices=True)
    last = np.array(zero.shape)[:, None, None] - 1
    mirrored = np.clip(2 * nearest - np.indices(zero.shape), 0, last)
    places = tuple(np.where(padding[tuple(mirrored)], nearest, mirrored))
    return [block[places] for block in blocks]


def _level(amplitude: Real, speckle: Speckle) -> Real:
    """The rms of the speckle around each pixel, from a geometric mean, which a point hardly raises.

    It is the greatest of all windows that hold the pixel, lest speckle beside a dark area pass for points.
    """
    sides = [int(np.clip(_CELLS / band, *_WINDOWS)) | 1 for band in speckle.band]
    logs = np.log(np.maximum(amplitude, np.float32(1e-3) * local_mean(amplitude, 1) + np.float32(1e-12)))
    bias = (math.log(speckle.looks) - scipy.special.digamma(speckle.looks)) / 2
    return np.exp(
        scipy.ndimage.maximum_filter(scipy.ndimage.uniform_filter(logs, sides), sides) + np.float32(bias)
    )


def _points(amplitude: Real, level: Real, looks: float) -> np.ndarray:
    point, lobe = (np.float32(1 + (factor - 1) / math.sqrt(min(looks, 16))) for factor in (_POINT, _LOBE))
    peaks = amplitude > point * level
    return peaks | (local_mean(peaks.astype(np.float32), 1) > 0) & (amplitude > lobe * level)


def _without_points(clutter: Real, level: Real, points: np.ndarray) -> Real:
    """Put in each point's place the mean of its neighbours that are none."""
    if not points.any():
        return clutter
    others, least = (~points).astype(np.float32), np.float32(0.05)
    around = (local_mean(clutter * others, 1) + least * level) / (local_mean(others, 1) + least)
    return np.where(points, around, clutter)


def _without_sidelobes(given: Real, flat: Real, level: Real, points: np.ndarray, speckle: Speckle) -> Real:
    """The flattened amplitudes, but the given ones where points would leak into them."""
    if not points.any():
        return flat
    power, leak = np.where(points, np.square(given), 0), np.zeros_like(given)
    for axis, band in enumerate(speckle.band):
        distances = np.pi * band * np.abs(np.arange(-_SIDELOBES, _SIDELOBES + 1))
        leak += scipy.ndimage.correlate1d(power, 0.5 / np.maximum(distances, 1) ** 2, axis, mode="constant")
    return np.where(leak > np.float32(_LEAK) * np.square(level), given, flat)
