"""Priors R, each given by its proximal operator."""

from typing import Protocol, runtime_checkable

from bigsar.arrays import Complex
from bigsar.errors import BigsarError, check_choice, whole_number
from bigsar.priors.l1 import L1


@runtime_checkable
class Prior(Protocol):
    reach: int
    """How many pixels away, in either direction, the prox looks."""

    def prox(self, image: Complex, threshold: float) -> Complex:
        """argminₓ ½‖x − image‖² + threshold·R(x). It may overwrite `image` and return it."""


_PRIORS = {"l1": L1}


def find_prior(prior: object) -> Prior:
    """The prior with this name, or the user's own object once checked."""
    if isinstance(prior, str):
        check_choice("prior", prior, _PRIORS)
        return _PRIORS[prior]()
    if not isinstance(prior, Prior):
        raise BigsarError("prior must be a name, or an object with prox(image, threshold) and reach")
    whole_number("the prior's reach", prior.reach)
    return prior
