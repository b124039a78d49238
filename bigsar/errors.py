"""The error that users are meant to read, and the checks that raise it."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class BigsarError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class TransientError(BigsarError):
    """A passing fault of a server, a disk or a cluster. The same call may succeed later."""


class BigsarWarning(UserWarning):
    """The result may be wrong. The message names the cause and the remedy."""


def check_keys(given: Iterable[str], known: Collection[str], required: Iterable[str] = ()) -> None:
    """Refuse keys that are unknown, with the nearest known spelling, and keys that are missing."""
    keys = list(given)
    for key in keys:
        if key not in known:
            near = get_close_matches(str(key), known, n=1)
            remedy = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(known)}"
            raise BigsarError(f"unknown key {key}; {remedy}")
    if missing := [key for key in required if key not in keys]:
        raise BigsarError(f"missing key {', '.join(missing)}; add it, in SI units, to the file of --params")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise BigsarError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Check that `value` is a finite number between `low` and `high`, and return it as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise BigsarError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise BigsarError(f"{name} must be {limits}, not {float(value):g}")
    return float(value)


def fraction(name: str, value: object) -> float:
    """Check that `value` is above 0 and at most 1, and return it as a float."""
    share = number(name, value)
    if not 0 < share <= 1:
        raise BigsarError(f"{name} must be a fraction above 0 and at most 1, not {share:g}")
    return share


def whole_number(name: str, value: object, low: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise BigsarError(f"{name} must be a whole number of at least {low}, not {value!r}")
    return int(value)
