"""Learning a combined dictionary: Xu and Zhou, section 2.3, by the RLS-DLA of Skretting and Engan."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.kernels.jit import summing_kernel
from bigsar.priors.magnitude.overlapping_blocks import SIDE

_LEARNED, _DETAILS = {"point": 64, "region": 112}, 16
_BLOCKS, _SPARSITY, _STEPS = 12_000, 3, 20_000
# A block is of a point if one pixel has this share of its variance.
_PEAKED = 0.15
LEAST_SIDE = 4 * SIDE


def learn_atoms(reduced: Sequence[tuple[Real, Real]], seed: int) -> dict[str, Real]:
    """Learn the atoms of each kind, from each image's Haar approximation and a band of its detail."""
    random = np.random.default_rng(seed)
    blocks, details = (
        np.concatenate([_blocks(pair[k], len(reduced), random) for pair in reduced]) for k in (0, 1)
    )
    energy = np.square(blocks).sum(axis=1)
    if np.count_nonzero(energy > 1e-6) < sum(_LEARNED.values()):
        raise BigsarError("the images have too little structure to learn from; give larger ones, or more")
    blocks = blocks[energy > 1e-6]
    # With few points in the images, the most peaked blocks stand in.
    peaked = blocks.max(axis=1) ** 2 / np.square(blocks).sum(axis=1)
    points = peaked >= np.clip(_PEAKED, *np.quantile(peaked, [0.5, 0.9]))
    atoms = {
        kind: _rls_dla(blocks[points == (kind == "point")], count, random) for kind, count in _LEARNED.items()
    }
    strongest = details[np.argsort(-np.square(details).sum(axis=1), kind="stable")[: 20 * _DETAILS : 20]]
    return atoms | {"detail": _unit(strongest[strongest.any(axis=1)]), "smooth": _smoothing_atoms()}


def _blocks(image: Real, images: int, random: np.random.Generator) -> Real:
    """Draw blocks without their means, in units of the image's level. Each also comes turned and mirrored."""
    windows = sliding_window_view(image / (np.abs(image).mean() or 1), (SIDE, SIDE))
    count = _BLOCKS // images + 1
    blocks = windows[
        random.integers(windows.shape[0], size=count), random.integers(windows.shape[1], size=count)
    ]
    blocks = np.concatenate([blocks, blocks[:, ::-1], blocks.swapaxes(1, 2), blocks[:, ::-1, ::-1]]).reshape(
        -1, SIDE**2
    )
    return (blocks - blocks.mean(axis=1, keepdims=True)).astype(np.float32)


def _unit(atoms: Real) -> Real:
    atoms = atoms - atoms.mean(axis=1, keepdims=True)
    return (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).astype(np.float32)


def _rls_dla(blocks: Real, count: int, random: np.random.Generator) -> Real:
    """Each block in turn is coded, and the atoms then fit all blocks so far best, the early ones fading."""
    norms = np.linalg.norm(blocks, axis=1).astype(float)
    # Blocks with more contrast come more often, but none outweighs the rest.
    order = random.choice(len(blocks), count + _STEPS, p=norms / norms.sum())
    blocks = _unit(blocks[order])
    atoms = _unit(blocks[:count] + 0.02 * random.standard_normal((count, SIDE**2)))
    inverse: Real = np.eye(count)
    chosen = np.empty(_SPARSITY, np.intp)
    for step, block in enumerate(blocks[count:]):
        residual = block.copy()
        used = chosen[: _pursue(residual, atoms, 0.05, chosen)]
        weights = np.linalg.solve(atoms[used] @ atoms[used].T, atoms[used] @ block)
        inverse /= 1 - 0.004 * (1 - step / _STEPS) ** 3
        direction = inverse[:, used] @ weights
        gain = direction / (1 + weights @ direction[used])
        atoms += np.outer(gain, residual).astype(np.float32)
        inverse -= np.outer(gain, direction)
        if step % 200 == 199:
            scales = np.linalg.norm(atoms, axis=1)
            # An atom that is never used would otherwise come to move without bound.
            inverse = np.linalg.inv(np.linalg.inv(inverse) * np.outer(scales, scales) + 0.01 * np.eye(count))
            atoms = _unit(atoms)
    return _unit(atoms)


def _smoothing_atoms() -> Real:
    """The responses of Gaussian low-pass filters around pixels of the block."""
    pixels, atoms = np.arange(SIDE), []
    for width, count in ((1.2, 4), (2.2, 4), (4.0, 4)):
        profiles = np.exp(-0.5 * ((pixels - np.linspace(0.5, SIDE - 1.5, count)[:, None]) / width) ** 2)
        atoms.append(np.kron(profiles, profiles))
    return _unit(np.concatenate(atoms))


@summing_kernel
def _pursue(residual: Real, atoms: Real, limit: float, chosen: np.ndarray) -> int:
    """Orthogonal matching pursuit, until no atom matches by more than `limit`. Returns how many it chose."""
    basis = np.empty((chosen.size, residual.size), np.float32)
    for count in range(chosen.size):
        best, strongest = -1, np.float32(limit)
        for index in range(atoms.shape[0]):
            product = _dot(atoms[index], residual)
            if product > strongest or -product > strongest:
                best, strongest = index, max(product, -product)
        if best < 0:
            return count
        chosen[count] = best
        new = basis[count]
        for k in range(SIDE * SIDE):
            new[k] = atoms[best, k]
        for earlier in range(count):
            _take_out(new, basis[earlier])
        energy = _dot(new, new)
        if energy < 1e-6:
            return count
        scale = np.float32(energy**-0.5)
        for k in range(SIDE * SIDE):
            new[k] *= scale
        _take_out(residual, new)
    return chosen.size


@summing_kernel
def _dot(first: Real, second: Real) -> np.float32:
    total = np.float32(0)
    for k in range(SIDE * SIDE):
        total += first[k] * second[k]
    return total


@summing_kernel
def _take_out(vector: Real, unit: Real) -> None:
    share = _dot(vector, unit)
    for k in range(SIDE * SIDE):
        vector[k] -= share * unit[k]
