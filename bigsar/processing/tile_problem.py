"""The sparse problem of one tile."""

from bigsar.arrays import MISSING
from bigsar.geometry import Frame, Geometry
from bigsar.operators.chirp_scaling import ChirpScaling
from bigsar.priors import Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import Echoes


def load_problem(echoes: Echoes, geometry: Geometry, frame: Frame, prior: Prior) -> Problem:
    """Samples beyond the window are unmeasured, not zero. The echo model has no spectral window."""
    echo, measured = echoes.in_frame(frame, MISSING)
    return Problem(
        ChirpScaling(geometry.unwindowed(), frame), echo, prior, measured / max(echoes.box.size, 1)
    )
