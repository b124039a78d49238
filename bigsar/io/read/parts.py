"""Opening the chosen parts of a product, so that the polarisations of a sub-swath share one grid."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import xarray as xr

from bigsar.dataset.parts import (
    Parts,
    Reference,
    in_order,
    is_polarisation,
    reference_of,
    swath_of,
    with_reference,
)
from bigsar.dataset.spotlight import is_phase_history
from bigsar.dataset.stripmap import is_to_estimate
from bigsar.dataset.tops import burst_spans, is_tops
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.io.read.frames import join_frames
from bigsar.io.read.missions.gotcha import join_collection
from bigsar.io.read.placing import Placed, on_raster
from bigsar.io.read.polarisations import on_raster_of
from bigsar.io.read.request import Product

Finisher = Callable[[xr.Dataset], xr.Dataset]
"""Puts the user's options in force on a part as its reader gave it."""


def chosen_parts(product: Product, names: list[str], finished: Finisher) -> Parts:
    """Open these parts. Each takes the raster and centroid of its sub-swath's first, chosen or not."""
    as_read = cache(lambda name: product.parts[name]())

    @cache
    def reference(name: str) -> Reference:
        return Reference(finished(as_read(name)))

    parts = {}
    for name in names:
        alike = (
            other for other in product.parts if is_polarisation(other) and swath_of(other) == swath_of(name)
        )
        siblings = in_order(alike) if is_polarisation(name) else [name]
        part, first = as_read(name), siblings[0]
        if "echo" not in part or (product.chosen and (reference_of(part) or not is_to_estimate(part.attrs))):
            parts[name] = finished(part)
        elif name == first:
            shared = is_tops(part) or any(other in names for other in siblings[1:])
            parts[name] = (
                with_reference(reference(name).echoes, reference(name)) if shared else finished(part)
            )
        else:
            placed = None
            with suppress(
                BigsarError
            ):  # A fault of the first polarisation does not keep the others from opening.
                placed = on_raster_of(as_read(first), part) if "echo" in reference(first).echoes else None
            parts[name] = (
                finished(part) if placed is None else with_reference(finished(placed), reference(first))
            )
    return parts


def with_changed_reference(raw: xr.Dataset, finished: Finisher) -> xr.Dataset:
    """Do to the reference of some echoes, if they have one, what is to be done to them."""
    if (reference := reference_of(raw)) is not None:
        with suppress(BigsarError):  # What suits only a crop, such as a gain for each line, cannot be done.
            return with_reference(raw, Reference(finished(reference.echoes)))
    return raw


def joined(frames: list[xr.Dataset | Product], checked: Finisher) -> xr.Dataset | Product:
    """Join the sources of a list. Of products, the parts that all have are joined."""
    datasets = [frame for frame in frames if isinstance(frame, xr.Dataset)]
    products = [frame for frame in frames if isinstance(frame, Product)]
    if not products:
        return _join([checked(frame) for frame in datasets])

    def join_part(name: str) -> xr.Dataset:
        return _join(
            [checked(frame) for frame in [*datasets, *(product.parts[name]() for product in products)]]
        )

    names = [name for name in products[0].parts if all(name in product.parts for product in products)]
    for frame in datasets:
        own = "/".join(frame.attrs[key] for key in ("swath", "polarization") if key in frame.attrs)
        names = [name for name in names if name == own]
    if not names:
        raise BigsarError(
            "these sources have no sub-swath and polarisation in common; give the frames of one pass"
        )
    return Product(
        {name: partial(join_part, name) for name in names}, all(product.chosen for product in products)
    )


def _join(frames: list[xr.Dataset]) -> xr.Dataset:
    if any(map(is_phase_history, frames)):
        return join_collection(frames, [name_of(frame) for frame in frames])
    found, references = join_frames(frames), [reference_of(frame) for frame in frames]
    if all(references) and is_to_estimate(found.attrs):
        return with_reference(found, Reference(join_frames([known.echoes for known in references if known])))
    return found


def one_burst(dataset: xr.Dataset, burst: object) -> xr.Dataset:
    """The lines of this burst."""
    spans = burst_spans(dataset)
    if (span := spans.get(whole_number("burst", burst, -(2**31)))) is None:
        name = " ".join([name_of(dataset), *([dataset.attrs["swath"]] if "swath" in dataset.attrs else [])])
        held = (
            f"it has {', '.join(map(str, spans))}" if spans else "it is not in bursts, so leave out --burst"
        )
        raise BigsarError(f"{name} has no burst {burst}; {held}")
    if "echo" in dataset and reference_of(dataset) is None:  # Alone, it is to be imaged as among the others.
        dataset = with_reference(dataset, Reference(dataset))
    cropped = dataset.isel(line=slice(span.start, span.stop))
    if "echo" in dataset and len(span) < dataset.sizes["line"]:
        # Unlike a slice of the dask array, this leaves the tasks to read for themselves.
        cropped["echo"].data = on_raster(
            [Placed(dataset["echo"].data, -span.start, 0)], (len(span), dataset.sizes["pixel"])
        )
    return cropped
