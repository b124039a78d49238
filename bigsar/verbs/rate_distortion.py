"""Error against bits, for each way of coding a scene."""

import io
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bigsar.errors import BigsarError, fraction, number
from bigsar.io.extras import require
from bigsar.io.read import sources
from bigsar.modes.table import mode_of
from bigsar.storage import claim_output
from bigsar.storage.location import Location
from bigsar.verbs.encode import encode
from bigsar.verbs.focus import focus
from bigsar.verbs.reconstruct import reconstruct

_DECODERS = {"linear": ":", "sparse": "--", "projected": "-"}


def rate_distortion(
    source: sources.Source,
    out: str | os.PathLike[str] | None = None,
    *,
    bits_per_sample: Sequence[float] = (0.5, 1, 2, 3, 4, 6),
    keep: float = 0.5,
    quantiser: str = "scalar",
    prior: str = "l1",
    solver: str = "admm",
    overwrite: bool = False,
) -> xr.Dataset:
    """Code and decode the middle of a scene in every way, and measure the errors. It computes at once.

    Parameters
    ----------
    source : path, URL, Dataset or array
        Echoes, spotlight phase history or an SLC.
    out : path or URL, optional
        A .png file in which to plot the curves. It needs matplotlib.
    bits_per_sample : sequence of float
        The rates to try, in bits for I and Q together.
    keep : float
        The share of the samples that random and hybrid sampling keep, or as much of it as fits.
    quantiser
        As for `encode`.
    prior, solver
        As for `reconstruct`.
    overwrite : bool
        Whether to replace an existing plot.

    Returns
    -------
    xarray.Dataset
        It holds `error_db`, of shape (sampling, decoder, bits_per_sample): the error's energy over the
        uncoded image's, in dB, or NaN for what cannot be coded. The decoder "linear" is `focus`, and "sparse"
        and "projected" are the `sparse` and the `image` of `reconstruct`.

    Examples
    --------
    >>> curves = bigsar.rate_distortion("image.zarr", bits_per_sample=[2])
    >>> curves["sampling"].values.tolist()
    ['full', 'random', 'hybrid']
    """
    rates = sorted({number("bits_per_sample", bits, 0.01) for bits in np.ravel(bits_per_sample).tolist()})
    if not rates:
        raise BigsarError("bits_per_sample is empty; give at least one")
    keep, path = fraction("keep", keep), None if out is None else claim_output(out, (".png",), overwrite)
    if path:
        require("matplotlib", "drawing the curves")
    mode = mode_of(source)
    part = mode.excerpt().compute()
    truth = (focus(part) if "echo" in part else part)["image"].fillna(0).values
    if not (energy := _energy(truth)):
        raise BigsarError("the middle of the scene is all zero; choose another part, with --lines")
    samplings = ["full", "random"] + ["hybrid"] * mode.is_spectrum
    errors = np.full((len(samplings), len(_DECODERS), len(rates)), np.nan)
    for i, sampling in enumerate(samplings):
        for k, bits in enumerate(rates):
            if sampling == "full" and bits < 2 and "echo" in part:
                continue
            settings: dict[str, Any] = {} if sampling == "full" else {"keep": min(keep, bits / 2)}
            if mode.is_spectrum and "echo" in part:  # Its low-pass block must lie in one packet.
                settings["tile"] = part["echo"].shape
            coded = encode(
                part, bits_per_sample=bits, quantiser=quantiser, sampling=sampling, **settings
            ).compute()
            solved = reconstruct(coded, prior=prior, solver=solver).compute()
            images = focus(coded)["image"], solved["sparse"], solved["image"]
            errors[i, :, k] = [10 * np.log10(_energy(x.values - truth) / energy + 1e-30) for x in images]
    coordinates = {"sampling": samplings, "decoder": list(_DECODERS), "bits_per_sample": rates}
    attrs = {"keep": keep, "quantiser": quantiser, "prior": prior, "solver": solver}
    result = xr.Dataset({"error_db": (list(coordinates), errors)}, coordinates, attrs)
    if path:
        _draw(result, path)
    return result


def _energy(image: np.ndarray) -> float:
    return float(np.square(np.abs(image), dtype=np.float64).sum())


def _draw(curves: xr.Dataset, path: Location) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5), layout="constrained")
    plot = figure.subplots()
    for colour, sampling in enumerate(curves["sampling"].values):
        for decoder, style in _DECODERS.items():
            errors = curves["error_db"].sel(sampling=sampling, decoder=decoder)
            plot.plot(curves["bits_per_sample"], errors, f"C{colour}.{style}", label=f"{sampling}, {decoder}")
    title = "{quantiser} quantiser; {prior} by {solver}; at most {keep:.0%} kept unless full".format(
        **curves.attrs
    )
    plot.set(xlabel="bits a complex sample", ylabel="error, dB", title=title)
    plot.grid()
    plot.legend()
    figure.savefig(stream := io.BytesIO(), format="png")
    path.write(stream.getvalue())
