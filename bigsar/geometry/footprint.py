"""Where among the raw samples the echo of each image sample lies."""

from typing import NamedTuple, Protocol

import numpy as np

from bigsar.arrays import Box, Real


class Footprint(NamedTuple):
    """For each pixel of the image, a rectangle of pulses and samples. Range migration is left out of it."""

    first: Real  # the pulse at which the processed aperture starts, for a target on line 0
    last: Real
    slope: Real  # how many pulses later both come for each further line
    centre: Real  # the sample in the middle of the echo
    pulse: float  # its length, in samples


class EchoGeometry(Protocol):
    """What the masks of an image need of a stripmap section or a burst."""

    def footprint(self, pixels: range) -> Footprint:
        """Where the echoes of these pixels of the image lie."""

    def fully_focused(self, targets: Box) -> np.ndarray:
        """Which image samples have their whole echo within the extent of the data."""
