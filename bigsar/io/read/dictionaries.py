"""Opening a dictionary that `learn` made."""

import numpy as np

from bigsar.arrays import Real
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError
from bigsar.io.read import sources
from bigsar.io.read.sources import Source
from bigsar.io.reader import reading
from bigsar.priors.magnitude.overlapping_blocks import SIDE

_MOST_ATOMS = 4096


def open_atoms(source: Source | None) -> Real | None:
    """Read and check a dictionary, and return its atoms as rows. None gives None."""
    if source is None:
        return None
    dataset = sources.open(source)
    if (
        "atoms" not in dataset
        or dataset["atoms"].shape[1:] != (SIDE, SIDE)
        or len(dataset["atoms"]) > _MOST_ATOMS
    ):
        raise BigsarError(f"{name_of(dataset)} is not a dictionary; make one with bigsar learn")
    with reading(name_of(dataset)):
        atoms = dataset["atoms"].values.reshape(-1, SIDE**2).astype(np.float32)
    if not atoms.size or not np.allclose(np.linalg.norm(atoms, axis=1), 1, atol=0.01):
        raise BigsarError(f"the dictionary {name_of(dataset)} is damaged; copy it again, or learn a new one")
    return atoms
