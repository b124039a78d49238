"""Checking echoes against their description."""

import os
from typing import Any

from bigsar.io.extras import require
from bigsar.io.read.sources import Source, open_parts
from bigsar.modes.checking import checked
from bigsar.modes.table import mode_of
from bigsar.storage import claim_output


def check(
    source: Source,
    *,
    picture: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    variable: str | None = None,
    swath: str | None = None,
    burst: int | None = None,
) -> dict[str, Any]:
    """Measure what raw echoes say of their radar, and set it beside what was given.

    It computes at once, on at most six windows of the echoes, whatever the scene's size.

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or list
        Stripmap echoes or TOPS bursts. Of spotlight phase history only the samples' values are checked.
    picture : path or URL, optional
        A PNG to draw: the range and Doppler spectra beside the given bands, and a piece of the scene.
        It needs matplotlib.
    overwrite : bool
        Whether to replace that file.
    variable, swath, burst
        The parts to check, as for `open`.

    Returns
    -------
    dict
        JSON values. `measures` has for each quantity the value that was `given`, the one `measured`, and a
        `verdict`: "ok", "mistake", or "cannot tell" with None as the value. `mistakes` has for each that is
        likely wrong a message with its remedy. `windows` lists what was read. Several parts have one such
        dict each, under `parts`.

    Examples
    --------
    >>> raw = bigsar.open("echo.npy", "radar.toml")
    >>> bigsar.check(raw)["mistakes"]
    {}
    >>> list(bigsar.check(raw.assign_attrs(velocity=1.1 * raw.attrs["velocity"]))["mistakes"])
    ['velocity']
    """
    path = None if picture is None else claim_output(picture, (".png",), overwrite)
    if path:
        require("matplotlib", "drawing the picture")
    parts = open_parts(source, variable=variable, swath=swath, burst=burst)
    checks = {name: checked(mode_of(part)) for name, part in parts.items()}
    if path:
        from bigsar.modes.check_picture import draw

        path.write(draw(checks))
    reports = {name: found.report() for name, found in checks.items()}
    return next(iter(reports.values())) if len(reports) == 1 else {"parts": reports}
