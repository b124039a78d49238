"""The modes that bigsar knows."""

from bigsar.io.read import sources
from bigsar.io.read.sources import Source
from bigsar.modes.coded import CodedImage
from bigsar.modes.image import PlainImage
from bigsar.modes.protocol import Mode
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.spotlight.mode import Spotlight
from bigsar.modes.stripmap.mode import Stripmap

MODES: list[type[Mode]] = [CodedImage, Spotlight, Stripmap, PlainImage]
"""A source has the first mode that recognises it. The last takes any source."""


def mode_of(source: Source, options: ImagingOptions | None = None) -> Mode:
    """Open `source`, and return its mode. Options that the mode does not take are refused."""
    dataset = sources.open(source)
    kind = next(kind for kind in MODES if kind.recognises(dataset))
    return kind(dataset, options or ImagingOptions())
