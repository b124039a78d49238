"""Priors R, each given by its proximal operator."""

import hashlib
from typing import Any

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError, check_choice, number
from bigsar.priors.adaptive import Adaptive
from bigsar.priors.asr import Asr
from bigsar.priors.base import Prior
from bigsar.priors.custom import Custom, UserPrior
from bigsar.priors.dct import Dct
from bigsar.priors.dictionary import DEFAULT_ATOMS, Dictionary
from bigsar.priors.l1 import L1
from bigsar.priors.lq import Lq
from bigsar.priors.magnitude import Denoiser, Magnitude
from bigsar.priors.support import Support
from bigsar.priors.tv import TotalVariation
from bigsar.priors.wavelet import Wavelet

_DENOISERS: dict[str, type[Denoiser]] = {"wavelet": Wavelet, "dct": Dct, "tv": TotalVariation, "asr": Asr}


def find_prior(
    prior: object, q: float | None = None, atoms: Real | None = None, greedy: bool = False
) -> tuple[Prior, dict[str, Any]]:
    """The prior with this name, or the user's own object once checked; and the settings to record.

    `greedy` asks for the form that a pursuit takes.
    """
    if isinstance(prior, str):
        check_choice("prior", prior, ["l1", "lq", "adaptive", *_DENOISERS, "dictionary"])
    if atoms is not None and prior != "dictionary":
        raise BigsarError("a dictionary belongs to that prior; add --prior dictionary, or leave it out")
    if greedy and (prior not in ("l1", "wavelet") or q is not None):
        raise BigsarError(
            "pursuit picks pixels, or with --prior wavelet Haar coefficients; use admm for this prior"
        )
    if greedy:
        return Support(haar=prior == "wavelet"), {"prior": prior}
    if prior == "lq":
        q = 0.5 if q is None else number("q", q)
        if not 0 < q <= 1:
            raise BigsarError(f"q must be above 0 and at most 1, not {q:g}; 0.5 is usual")
        return L1() if q == 1 else Lq(q), {"prior": prior, "q": q}
    if q is not None:
        raise BigsarError("q belongs to the lq prior; add --prior lq, or leave q out")
    if prior == "dictionary":
        atoms = np.load(DEFAULT_ATOMS).astype(np.float32) if atoms is None else atoms
        return Magnitude(Dictionary(atoms)), {
            "prior": prior,
            "dictionary": hashlib.sha256(atoms.tobytes()).hexdigest()[:16],
        }
    if isinstance(prior, str) and prior in _DENOISERS:
        return Magnitude(_DENOISERS[prior]()), {"prior": prior}
    if isinstance(prior, str):
        return L1() if prior == "l1" else Adaptive(), {"prior": prior}
    if not isinstance(prior, UserPrior):
        raise BigsarError("prior must be a name, or an object with prox(image, threshold) and reach")
    return Custom(prior), {"prior": type(prior).__name__}
