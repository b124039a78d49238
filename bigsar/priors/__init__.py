"""Priors R, each given by its proximal operator."""

from typing import Any

from bigsar.errors import BigsarError, check_choice, number
from bigsar.priors.adaptive import Adaptive
from bigsar.priors.base import Prior
from bigsar.priors.custom import Custom, UserPrior
from bigsar.priors.l1 import L1
from bigsar.priors.lq import Lq


def find_prior(prior: object, q: float | None = None) -> tuple[Prior, dict[str, Any]]:
    """The prior with this name, or the user's own object once checked; and the settings to record."""
    if isinstance(prior, str):
        check_choice("prior", prior, ["l1", "lq", "adaptive"])
    if prior == "lq":
        q = 0.5 if q is None else number("q", q)
        if not 0 < q <= 1:
            raise BigsarError(f"q must be above 0 and at most 1, not {q:g}; 0.5 is usual")
        return L1() if q == 1 else Lq(q), {"prior": prior, "q": q}
    if q is not None:
        raise BigsarError("q belongs to the lq prior; add --prior lq, or leave q out")
    if isinstance(prior, str):
        return L1() if prior == "l1" else Adaptive(), {"prior": prior}
    if not isinstance(prior, UserPrior):
        raise BigsarError("prior must be a name, or an object with prox(image, threshold) and reach")
    return Custom(prior), {"prior": type(prior).__name__}
