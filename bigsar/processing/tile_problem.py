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
    extent = max(echoes.box.shape[0], 1), max(echoes.box.shape[1], 1)
    operator = ChirpScaling(geometry.unwindowed(), frame)
    return Problem(operator, echo, prior, extent, measured / (extent[0] * extent[1]))
