"""Priors R, each given by its proximal operator, and the table that names them."""

from collections.abc import Callable, Mapping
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
    forms: Mapping[str, Callable[..., Prior]] = {}  # the same for each `Solver.form` that it has


def _magnitude(denoiser: str, **options: object) -> Prior:
    """Make a magnitude prior. These are imported only when one is asked for."""
    from bigsar.priors.magnitude.unknown_phase import Magnitude

    return Magnitude(resolve_name(f"bigsar.priors.magnitude.{denoiser}")(**options))


def _published(name: str, **options: object) -> Prior:
    return resolve_name(f"bigsar.priors.magnitude.published:{name}")(**options)


PRIORS = {
    "l1": PriorEntry(L1, forms={"greedy": partial(PursuitSupport, haar=False)}),
    "lq": PriorEntry(lq_prior, ("q",)),
    "adaptive": PriorEntry(Adaptive),
    "wavelet": PriorEntry(
        partial(_magnitude, "wavelet:Wavelet"),
        forms={"greedy": partial(PursuitSupport, haar=True), "synthesis": partial(_published, "HaarBasis")},
    ),
    "dct": PriorEntry(
        partial(_magnitude, "dct:Dct"), forms={"synthesis": partial(_published, "BlockCosines")}
    ),
    "tv": PriorEntry(partial(_magnitude, "tv:TotalVariation")),
    "asr": PriorEntry(
        partial(_magnitude, "asr:Asr"), forms={"analysis": partial(_published, "Autoregressive")}
    ),
    "dictionary": PriorEntry(
        partial(_magnitude, "dictionary:Dictionary"),
        ("atoms",),
        {"synthesis": partial(_published, "BlockAtoms")},
    ),
    "nonlocal": PriorEntry(partial(_magnitude, "non_local:NonLocal")),
}

_NO_SUCH_FORM = {
    "greedy": "pursuit picks pixels, or with --prior wavelet Haar coefficients",
    "synthesis": "the solver alternating codes a magnitude, with --prior dictionary, dct or wavelet",
    "analysis": "the solver alm goes with --prior asr",
}
_MISPLACED = {
    "atoms": "a dictionary belongs to that prior; add --prior dictionary, or leave it out",
    "q": "q belongs to the lq prior; add --prior lq, or leave q out",
}


def find_prior(prior: object, form: str | None = None, **options: object) -> Prior:
    """Make the prior of this name, or wrap the user's own object. Options that are None were not given.

    `form` is that of a solver which needs something other than a prox.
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
    if form and form not in entry.forms:
        raise BigsarError(f"{_NO_SUCH_FORM[form]}; use admm for this prior")
    return (entry.forms[form] if form else entry.make)(**given)
