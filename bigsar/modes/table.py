"""The modes that bigsar knows."""

import logging
from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

import xarray as xr

from bigsar.dataset.parts import Data, parts_of, reference_of
from bigsar.dataset.spotlight import is_phase_history
from bigsar.dataset.stripmap import to_estimate
from bigsar.dataset.tops import is_tops
from bigsar.errors import BigsarError
from bigsar.io.read import sources
from bigsar.io.read.sources import Source
from bigsar.modes.image import PlainImage
from bigsar.modes.protocol import Mode
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.stripmap.mode import Stripmap

_log = logging.getLogger("bigsar")


class _Deferred(NamedTuple):
    """Stands for a large mode, which is imported only for a source of its kind."""

    recognises: Callable[[xr.Dataset], bool]
    name: str

    def __call__(self, dataset: xr.Dataset, options: ImagingOptions) -> Mode:
        return resolve_name(f"bigsar.modes.{self.name}")(dataset, options)


def _is_coded_image(dataset: xr.Dataset) -> bool:
    """Echoes never are, which spares them importing the codec."""
    return "image" in dataset and resolve_name("bigsar.modes.coded:CodedImage").recognises(dataset)


MODES: list[type[Mode] | _Deferred] = [
    _Deferred(_is_coded_image, "coded:CodedImage"),
    _Deferred(is_phase_history, "spotlight.mode:Spotlight"),
    _Deferred(is_tops, "tops.mode:Tops"),
    Stripmap,
    PlainImage,
]
"""A source has the first mode that recognises it. The last takes any source."""


def mode_of(source: Source, options: ImagingOptions | None = None) -> Mode:
    """Open `source`, and return its mode. Options that the mode does not take are refused."""
    dataset = sources.open(source)
    kind = next(kind for kind in MODES if kind.recognises(dataset))
    return kind(dataset, options or ImagingOptions())


def self_contained(data: Data) -> Data:
    """Estimate now any centroid that comes from a reference, since a store cannot hold on to that."""
    parts, data = parts_of(data), data.copy()
    for name, part in parts.items():
        if "echo" in part and reference_of(part) and to_estimate(part.attrs):
            try:
                (data[name] if name else data).attrs = mode_of(part).echoes().attrs
            except BigsarError as error:  # Echoes may be stored before they are fully described.
                _log.warning("the centroid is left for later, so it may differ between parts: %s", error)
    return data
