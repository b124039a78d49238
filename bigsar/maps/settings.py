"""The options of `geocode`, checked."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bigsar.errors import BigsarError, check_choice, number
from bigsar.geometry.earth import HIGHEST, LOWEST
from bigsar.maps.grid import Extent


@dataclass(frozen=True)
class MapSettings:
    """The fields are the keywords of `geocode`."""

    dem: object
    geoid: object
    height: float | None
    crs: object
    spacing: float | None
    bounds: Extent | None
    values: str
    radiometry: str
    calibration_constant: float | None

    @classmethod
    def checked(cls, **given: Any) -> Self:
        check_choice("values", given["values"], ["intensity", "complex"])
        check_choice("radiometry", given["radiometry"], ["beta", "sigma", "gamma"])
        if given["dem"] is None and given["geoid"] is not None:
            raise BigsarError("geoid says what the heights of a DEM are above; give --dem too")
        if given["height"] is not None:
            given["height"] = number(
                "height, in metres above the ellipsoid,", given["height"], LOWEST, HIGHEST
            )
            if given["dem"] is not None:
                raise BigsarError("dem and height both describe the ground; give only one")
        for name in ("spacing", "calibration_constant"):
            if given[name] is not None:
                given[name] = number(name, given[name])
                if not 1e-30 < given[name] < 1e30:
                    raise BigsarError(f"{name} must be above zero, and of a usual size, not {given[name]:g}")
        if (bounds := given["bounds"]) is not None:
            if np.array(bounds, object).shape != (4,):
                raise BigsarError(f"bounds must be four numbers: west, south, east and north; not {bounds!r}")
            given["bounds"] = Extent(*(number("bounds", edge, -1e10, 1e10) for edge in bounds))
        return cls(**given)
