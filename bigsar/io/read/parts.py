"""Opening the chosen parts of a product, so that the polarisations of a sub-swath share one grid."""

from collections.abc import Callable, Iterable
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
from bigsar.dataset.stripmap import to_estimate
from bigsar.dataset.tops import burst_spans, is_tops
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.io.read.placing import Placed, on_raster
from bigsar.io.read.request import Product

Finisher = Callable[[xr.Dataset], xr.Dataset]
"""Puts the user's options in force on a part as its reader gave it."""


def chosen_parts(product: Product, names: list[str], finished: Finisher) -> Parts:
    """Open these parts. Each takes the raster and centroid of its sub-swath's first, chosen or not."""
    openers = {**product.beside, **product.parts}
    as_read = cache(lambda name: openers[name]())

    @cache
    def reference(name: str) -> Reference:
        return Reference(finished(as_read(name)))

    def opened(name: str) -> xr.Dataset:
        part, (first, *others) = as_read(name), _polarisations_with(name, openers)
        if "echo" not in part or (product.chosen and (reference_of(part) or not to_estimate(part.attrs))):
            return finished(part)
        if name == first:
            shared = is_tops(part) or any(other in names for other in others)
            return with_reference(reference(name).echoes, reference(name)) if shared else finished(part)
        from bigsar.io.read.polarisations import on_raster_of

        # A fault of the first polarisation does not keep the others from opening.
        with suppress(BigsarError):
            if "echo" in reference(first).echoes and (placed := on_raster_of(as_read(first), part)):
                return with_reference(finished(placed), reference(first))
        return finished(part)

    return {name: opened(name) for name in names}


def _polarisations_with(name: str, names: Iterable[str]) -> list[str]:
    """Those of a part's sub-swath, in order. A part with a name of the user's own stands alone."""
    alike = (other for other in names if is_polarisation(other) and swath_of(other) == swath_of(name))
    return in_order(alike) if is_polarisation(name) else [name]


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

    openers = [{**product.beside, **product.parts} for product in products]

    def join_part(name: str) -> xr.Dataset:
        return _join([checked(frame) for frame in [*datasets, *(each[name]() for each in openers)]])

    names = [name for name in products[0].parts if all(name in product.parts for product in products)]
    beside = [name for name in openers[0] if not datasets and all(name in each for each in openers)]
    for frame in datasets:
        own = "/".join(frame.attrs[key] for key in ("swath", "polarization") if key in frame.attrs)
        names = [name for name in names if name == own]
    if not names:
        raise BigsarError(
            "these sources have no sub-swath and polarisation in common; give the frames of one pass"
        )
    parts, others = ({name: partial(join_part, name) for name in chosen} for chosen in (names, beside))
    return Product(parts, all(product.chosen for product in products), others)


def _join(frames: list[xr.Dataset]) -> xr.Dataset:
    if any(map(is_phase_history, frames)):
        from bigsar.io.read.missions.gotcha import join_collection

        return join_collection(frames, [name_of(frame) for frame in frames])
    from bigsar.io.read.frames import join_frames

    found, references = join_frames(frames), [reference_of(frame) for frame in frames]
    if all(references) and to_estimate(found.attrs):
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
