"""A source that is already an image. It has no echoes to focus, but it can be coded."""

from collections.abc import Sequence

import xarray as xr

from bigsar.dataset.stripmap import no_radar_parameters, radar_attributes
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError
from bigsar.io.read.sources import open_image
from bigsar.modes.protocol import Mode, Tiling, middle_of
from bigsar.modes.settings import ImagingOptions, SolverSettings

_EXCERPT = (512, 512)


class PlainImage(Mode):
    """The mode of any source without echoes."""

    name = "an image"
    variable = "image"
    is_spectrum = True
    takes = tuple(vars(ImagingOptions()))  # That it holds no echoes is the more telling complaint.

    @staticmethod
    def recognises(dataset: xr.Dataset) -> bool:
        return True

    def tiling(self, tile: Sequence[int] | None, settings: SolverSettings | None) -> Tiling:
        raise self._no_echoes()

    def echoes(self) -> xr.Dataset:
        raise self._no_echoes()

    def _no_echoes(self) -> BigsarError:
        if not radar_attributes(self.dataset):
            return no_radar_parameters(self.dataset)
        return BigsarError(
            f"{name_of(self.dataset)} holds an image, not raw echoes; give the echoes it was made from"
        )

    def for_coding(self) -> xr.Dataset:
        if (image := open_image(self.dataset))["image"].dtype.kind != "c":
            raise BigsarError(f"{name_of(image)} is a detected image, with no phase; encode a complex one")
        return image

    def excerpt(self) -> xr.Dataset:
        return middle_of(open_image(self.dataset)[["image"]], _EXCERPT)
