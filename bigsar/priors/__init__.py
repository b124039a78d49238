"""Priors R, each given by its proximal operator, and the table that names them."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

from bigsar.errors import BigsarError, check_choice
from bigsar.priors.adaptive import Adaptive
from bigsar.priors.custom import UserPrior, UserPriorAdapter
from bigsar.priors.l1 import L1
from bigsar.priors.lq import lq_prior
from bigsar.priors.prior import Prior
from bigsar.priors.support import PursuitSupport


class PriorEntry(NamedTuple):
    """How to make the prior of one name."""

    make: Callable[..., Prior]
    options: tuple[str, ...] = ()  # the keywords that `make` takes
    make_greedy: Callable[[], Prior] | None = None  # its form for a pursuit, if it has one


def _magnitude(denoiser: str, **options: object) -> Prior:
    """Make a magnitude prior. These are imported only when one is asked for."""
    from bigsar.priors.magnitude.unknown_phase import Magnitude

    return Magnitude(resolve_name(f"bigsar.priors.magnitude.{denoiser}")(**options))


PRIORS = {
    "l1": PriorEntry(L1, make_greedy=lambda: PursuitSupport(haar=False)),
    "lq": PriorEntry(lq_prior, ("q",)),
    "adaptive": PriorEntry(Adaptive),
    "wavelet": PriorEntry(
        partial(_magnitude, "wavelet:Wavelet"), make_greedy=lambda: PursuitSupport(haar=True)
    ),
    "dct": PriorEntry(partial(_magnitude, "dct:Dct")),
    "tv": PriorEntry(partial(_magnitude, "tv:TotalVariation")),
    "asr": PriorEntry(partial(_magnitude, "asr:Asr")),
    "dictionary": PriorEntry(partial(_magnitude, "dictionary:Dictionary"), ("atoms",)),
    "nonlocal": PriorEntry(partial(_magnitude, "non_local:NonLocal")),
}

_MISPLACED = {
    "atoms": "a dictionary belongs to that prior; add --prior dictionary, or leave it out",
    "q": "q belongs to the lq prior; add --prior lq, or leave q out",
}


def find_prior(prior: object, greedy: bool = False, **options: object) -> Prior:
    """Make the prior of this name, or wrap the user's own object. Options that are None were not given.

    `greedy` asks for the form that a pursuit takes.
    """
    if isinstance(prior, str):
        check_choice("prior", prior, PRIORS)
        entry = PRIORS[prior]
    elif isinstance(prior, UserPrior):
        entry = PriorEntry(partial(UserPriorAdapter, prior))
    else:
        raise BigsarError("prior must be a name, or an object with prox(image, threshold) and reach")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in entry.options:
            raise BigsarError(_MISPLACED[name])
    if not greedy:
        return entry.make(**given)
    if not entry.make_greedy:
        raise BigsarError(
            "pursuit picks pixels, or with --prior wavelet Haar coefficients; use admm for this prior"
        )
    return entry.make_greedy()
