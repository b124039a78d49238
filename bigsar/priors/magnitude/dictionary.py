"""Our variant of Xu and Zhou's prior. Theirs is `solvers.alternating`.

Blocks of 8 × 8 are coded in their combined dictionary. Here they overlap, and their estimates are averaged.
"""

import hashlib
from pathlib import Path

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.jit import kernel
from bigsar.priors.magnitude.denoiser import Denoiser
from bigsar.priors.magnitude.overlapping_blocks import SIDE, by_blocks

DEFAULT_ATOMS = Path(__file__).with_name("atoms.npy")
"""`make dictionary` learns these from simulated scenes."""
_STEPS, _RELAXATION, _SLACK = 6, np.float32(1.6), np.float32(1.5)


def atoms_and_attrs(atoms: Real | None) -> tuple[Real, dict[str, str]]:
    """Rows of unit norm and zero mean, by default the built-in ones; and what a result records of them."""
    atoms = np.load(DEFAULT_ATOMS).astype(np.float32) if atoms is None else atoms
    return atoms, {"dictionary": hashlib.sha256(atoms.tobytes()).hexdigest()[:16]}


class Dictionary(Denoiser):
    """Each block b, less its mean, becomes Φα, where α minimises ½‖b − Φα‖² + threshold·‖α‖₁."""

    reach = SIDE
    weight = 2.3
    doubt = 0.5

    def __init__(self, atoms: Real | None = None) -> None:
        self._atoms, self.attrs = atoms_and_attrs(atoms)
        # A few steps of ADMM find α. This penalty suits them best.
        gram = self._atoms.T.astype(float) @ self._atoms
        self._penalty = np.float32(np.linalg.eigvalsh(gram)[-1] ** 0.5 / 2)
        self._inverse = np.linalg.solve(gram + self._penalty * np.eye(SIDE**2), self._atoms.T).astype(
            np.float32
        )

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        return by_blocks(self._coded, image, threshold, origin)

    def _coded(self, blocks: Real, limits: Real) -> Real:
        codes, state, start = np.zeros((3, len(blocks), len(self._atoms)), np.float32)
        for step in range(_STEPS):
            change = (blocks - start @ self._atoms if step else blocks) @ self._inverse
            _shrink_codes(change, limits / self._penalty, codes, state, start)
        # At the minimum no atom matches what is left by more than the threshold. Beside a bright point these
        # few steps leave far more, so what is left is scaled down to near that bound.
        left = blocks - codes @ self._atoms
        match = np.abs(left @ self._atoms.T).max(axis=1) + np.float32(1e-30)
        return blocks - left * np.minimum(_SLACK * limits / match, 1)[:, None]


@kernel
def _shrink_codes(change: Real, limits: Real, codes: Real, state: Real, start: Real) -> None:
    """Move towards the least-squares codes `start` + `change`, shrink, and reflect for the next step."""
    for i in range(len(limits)):
        moved, limit, code, held, point = change[i], limits[i], codes[i], state[i], start[i]
        for j in range(len(code)):
            value = held[j] + _RELAXATION * (point[j] + moved[j] - code[j])
            cut = min(max(value, -limit), limit)
            held[j], code[j], point[j] = value, value - cut, value - cut - cut
