"""A user's own prior."""

from typing import Protocol, runtime_checkable

import numpy as np

from bigsar.arrays import Complex
from bigsar.errors import BigsarError, whole_number
from bigsar.priors.prior import Prior


@runtime_checkable
class UserPrior(Protocol):
    """What a user's own object needs to serve as `prior`."""

    reach: int
    """How many pixels away, in either direction, the prox looks."""

    def prox(self, image: Complex, threshold: float) -> Complex:
        """argminₓ ½‖x − image‖² + threshold·R(x). It may overwrite `image` and return it.

        `image` is (line, pixel), or with looks (look, line, pixel).
        """


class UserPriorAdapter(Prior):
    """Gives a user's prox plain images, or stacks of looks, instead of the solver's view."""

    arrays = 2.0

    def __init__(self, prior: UserPrior) -> None:
        self._prior, self.reach = prior, whole_number("the prior's reach", prior.reach)

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        target = image.transpose(0, 2, 1, 3)
        looks = np.ascontiguousarray(target).reshape(-1, *target.shape[2:])
        given = looks[0] if len(looks) == 1 else looks
        result = self._prior.prox(given, step * threshold)
        if np.shape(result) != given.shape:
            raise BigsarError("the prior's prox must return an array of the shape it was given")
        target[...] = np.reshape(result, target.shape)
