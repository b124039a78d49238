"""The parts of a product: its sub-swaths or bands, and their polarisations.

One part is a Dataset. Several are a DataTree, whose leaves have names like `IW1/VV`, `HH` or `B/HH`.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import xarray as xr

from bigsar.dataset.variables import version_stamp
from bigsar.errors import BigsarError

Parts = dict[str, xr.Dataset]
"""By their names. A source that is no more than one Dataset has the name ""."""
Data = xr.Dataset | xr.DataTree

_REFERENCE = "bigsar_reference"


def swath_of(name: str) -> str:
    return name.rpartition("/")[0]


def polarisation_of(name: str) -> str:
    return name.rpartition("/")[2]


def is_polarisation(name: str) -> bool:
    """Whether a name ends in one. A user's tree may have any others."""
    return bool(re.fullmatch("[HVLR][HV]", polarisation_of(name)))


def in_order(names: Iterable[str]) -> list[str]:
    """Sub-swath by sub-swath, with the co-polarised parts first. Their echoes are the strongest."""
    return sorted(names, key=lambda name: (swath_of(name), len(set(polarisation_of(name))), name))


def parts_of(data: Data) -> Parts:
    if isinstance(data, xr.Dataset):
        return {"": data}
    parts = {}
    for name, node in data.subtree_with_keys:
        if node.data_vars:
            if any(other.data_vars for other in node.descendants):
                raise BigsarError(
                    f"the tree has variables both at {node.path} and below it; keep them in its leaves"
                )
            parts[name.strip(".")] = node.to_dataset()
    if not parts:
        raise BigsarError("the tree has no variables; check the selection")
    return {name: parts[name] for name in in_order(parts)}


def together(parts: Mapping[str, xr.Dataset]) -> Data:
    """The Dataset of a lone part, or else the tree of all."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=version_stamp()), **parts})


def each_part(parts: Mapping[str, xr.Dataset], verb: Callable[[xr.Dataset], xr.Dataset]) -> Data:
    """Apply a verb to every part. Among several, a refusal says which it is about."""
    results = {}
    for name, part in parts.items():
        try:
            results[name] = verb(part)
        except BigsarError as error:
            raise BigsarError(f"{name}: {error}") if len(parts) > 1 else error from None
    return together(results)


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """The echoes whose Doppler centroid a part takes, so that it lies on their grid.

    They are those of its sub-swath's first polarisation, with all their bursts. Parts that are opened
    together share one of these, and with it the estimate.
    """

    echoes: xr.Dataset
    estimates: dict[str, dict[str, Any]] = field(default_factory=dict)  # by a digest of what was surveyed

    def __deepcopy__(self, memo: object) -> Self:
        return self


def reference_of(raw: xr.Dataset) -> Reference | None:
    return raw.encoding.get(_REFERENCE)


def with_reference(raw: xr.Dataset, reference: Reference) -> xr.Dataset:
    raw = raw.copy()
    raw.encoding = raw.encoding | {_REFERENCE: reference}
    return raw
