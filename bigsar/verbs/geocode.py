"""Images on a map."""

import os
from collections.abc import Sequence

import xarray as xr

from bigsar.io.read.sources import Source, as_image, open_parts
from bigsar.maps.geocoding import geocoded
from bigsar.maps.settings import MapSettings


def geocode(
    source: Source,
    *,
    dem: str | os.PathLike[str] | None = None,
    geoid: str | os.PathLike[str] | None = None,
    height: float | None = None,
    crs: object = None,
    spacing: float | None = None,
    bounds: Sequence[float] | None = None,
    values: str = "intensity",
    radiometry: str = "beta",
    calibration_constant: float | None = None,
    variable: str | None = None,
    tile: Sequence[int] | None = None,
) -> xr.Dataset | xr.DataTree:
    """Put an image on a north-up map, corrected for the terrain.

    Each cell of the map is placed on the DEM, and found in the image at zero Doppler. Sub-swaths are joined,
    and all polarisations share one grid. The DEM under the scene is read once now, to plan the map.

    Parameters
    ----------
    source : path, URL, Dataset or DataTree
        An image with an orbit, or a spotlight image from CPHD.
    dem, geoid : path or URL, optional
        As for `focus`. The map is NaN where the DEM ends.
    height : float, optional
        In the place of a DEM: level ground, this many metres above the ellipsoid.
    crs : str, int or CRS, optional
        Anything that pyproj takes, like "EPSG:32633". The default is the UTM zone of the scene's centre, or
        beyond 84° N and 80° S polar stereographic.
    spacing : float, optional
        The side of a cell, in metres. In a CRS of degrees, a value below 0.05 is in degrees. The default is
        near the resolution. The edges of cells lie at whole multiples of it, so other dates line up.
    bounds : (float, float, float, float), optional
        West, south, east and north, in the units of the CRS or in degrees. The default is the scene.
    values : {"intensity", "complex"}
        The mean of |image|² over each cell; or the image at its centre, times exp(+4πjR/λ) for its range R.
    radiometry : {"beta", "sigma", "gamma"}
        β⁰ is the image's own intensity. σ⁰ is β⁰·sin(incidence), on the ellipsoid. γ⁰ is β⁰ over the
        illuminated area, which flattens the terrain. A complex image takes the root of that factor.
    calibration_constant : float, optional
        K, for which β⁰ = |image|²/K. Without it, the level is relative.
    variable : str, optional
        The variable to map, such as "sparse". It may also choose among polarisations.
    tile : (int, int), optional
        The rows and columns that one task yields. The default suits the workers.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy, on `y` and `x`, with the CF grid mapping `spatial_ref`. It has `intensity` or `image`,
        which is NaN outside the swath; `incidence_angle` in degrees; and `layover_shadow`, which is 1 in
        shadow, 2 in layover and 3 in both. With γ⁰ it has `illuminated_area`. It keeps any `fully_focused`.

    Examples
    --------
    >>> mapped = bigsar.geocode("orbital.zarr", dem="dem.tif", spacing=10, radiometry="gamma")
    >>> mapped["intensity"].dims, mapped.attrs["radiometric_level"]
    (('y', 'x'), 'relative')
    """
    settings = MapSettings.checked(
        dem=dem,
        geoid=geoid,
        height=height,
        crs=crs,
        spacing=spacing,
        bounds=bounds,
        values=values,
        radiometry=radiometry,
        calibration_constant=calibration_constant,
    )
    parts = {
        name: as_image(part, variable=variable)
        for name, part in open_parts(source, variable=variable).items()
    }
    is_sparse = any(
        "sparse" in part and part["sparse"].attrs == part["image"].attrs != {} for part in parts.values()
    )
    # The command line has already put `sparse` in the place of `image`, with its own attributes.
    return geocoded(parts, settings, is_sparse or variable == "sparse", tile)
