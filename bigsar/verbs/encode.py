"""Compressing echoes or a complex image to a given number of bits."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft
import xarray as xr
from dask.task_spec import TaskRef

from bigsar.arrays import MISSING, Shape
from bigsar.coding.codebooks import DEPTHS, Codebook
from bigsar.coding.packets import Codec
from bigsar.coding.split import best_share, flatness_of
from bigsar.dataset.parts import each_part
from bigsar.dataset.variables import CODE_DIMS, CODES, keep_source_name, make_variable, version_stamp
from bigsar.errors import BigsarError, check_choice, fraction, number, whole_number
from bigsar.io.read.coded import LONGEST_TILE, coding_attribute
from bigsar.io.read.sources import Source, open_parts
from bigsar.io.store.skeleton import StoreSkeleton
from bigsar.io.store.streaming import storable
from bigsar.jobs.recipe import with_recipe
from bigsar.jobs.record import digest
from bigsar.modes.protocol import Mode
from bigsar.modes.table import mode_of
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.planner import checked_tile

# An image's error spreads over its tile, so its tiles are smaller.
_ECHO_TILE, _IMAGE_TILE, _BLOCK = 1024, 512, 32
# Metadata and coordinates may add the first share to the budget, and up to the second they come out of the
# samples' bits. A scene so small that they are more would be ruined by paying for them.
_TOLERANCE, _MOST_CHARGED = 0.04, 0.09


def encode(
    source: Source,
    *,
    bits_per_sample: float,
    quantiser: str = "scalar",
    sampling: str | None = None,
    keep: float | None = None,
    seed: int = 0,
    tile: Sequence[int] | None = None,
) -> xr.Dataset | xr.DataTree:
    """Compress echoes, spotlight phase history or an SLC, after Rilling, Davies and Mulgrew (2009).

    Parameters
    ----------
    source : path, URL, Dataset, DataTree or array
        What to code. An image is coded through the 2-D spectrum of each tile.
    bits_per_sample : float
        The size of the store, in bits for each complex sample of the source, I and Q together.
    quantiser : {"scalar", "vector"}
        Block-adaptive levels for I and for Q, up to 16 bits; or one level for both, up to 10 bits.
    sampling : {"full", "random", "hybrid"}, optional
        Which samples to keep: all, a random pattern, or that with half of them in a low-pass block. The
        default is "full" if the bits allow.
    keep : float, optional
        The share of the samples to keep; the budget then sets their depth. By default it is the best for
        `focus`, or if `sampling` names "random" or "hybrid", for `reconstruct`.
    seed : int
        The seed of the random pattern.
    tile : (int, int), optional
        The most lines and pixels in one packet.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        It is lazy, and holds `codes`, of uint8 (packet, byte). It is a source like any other: `open` and
        `focus` decode it linearly, and `reconstruct` with a prior.

    Examples
    --------
    >>> coded = bigsar.encode("raw.zarr", bits_per_sample=4)
    >>> round(8 * coded["codes"].size / bigsar.open(coded)["echo"].size)
    4
    """
    check_choice("quantiser", quantiser, DEPTHS)
    bits = number("bits_per_sample", bits_per_sample)
    if bits > (most := DEPTHS[quantiser][-1]) or bits <= 0:
        raise BigsarError(
            f"bits_per_sample must be above 0 and at most {most} with the {quantiser} quantiser, "
            f"not {bits:g}; it counts I and Q together"
        )
    settings = bits, quantiser, sampling, keep, seed, tile
    return each_part(open_parts(source), lambda part: _encoded(mode_of(part), *settings))


def _encoded(
    mode: Mode,
    bits: float,
    quantiser: str,
    sampling: str | None,
    keep: float | None,
    seed: int,
    tile: Sequence[int] | None,
) -> xr.Dataset:
    dataset, name = mode.for_coding(), mode.variable
    keep = None if keep is None else fraction("keep", keep)
    chosen = _sampling(mode, bits, sampling, keep)
    # Missing samples and empty bands leave more bits for the rest.
    deepest = bits / keep if keep else max(bits, 6) if sampling in ("random", "hybrid") else bits
    book = Codebook.of(quantiser, deepest + (3 if name == "image" else 1))
    samples = dataset[name].data
    shape = _tile_shape(samples.shape, tile, _IMAGE_TILE if name == "image" else _ECHO_TILE)
    block = int(np.clip(min(shape) // 12, 8, _BLOCK)) if name == "image" else _BLOCK
    seed = whole_number("seed", seed) % 2**53  # JSON's numbers hold no more.
    codec = Codec(name == "image", samples.shape, shape, block, 1, chosen, seed, book)
    if chosen == "hybrid" and name == "echo" and len(codec.tiles()) > 1:
        raise BigsarError(
            "a low-pass block must lie in one packet; give a --tile as large as the phase history, "
            "or sample at random"
        )
    attrs = {key: value for key, value in dataset.attrs.items() if key not in ("keep", "tile")}
    attrs |= {"bits_per_sample": bits, "quantiser": quantiser, "sampling": chosen, "encode_seed": seed}
    attrs |= ({"keep": keep} if keep else {}) | {"coding": coding_attribute(codec)} | version_stamp()
    coded = xr.Dataset(coords=dataset.coords, attrs=attrs)
    codec = replace(codec, size=_packet_size(codec, coded, bits))

    graph = Graph()
    share: float | TaskRef | None = keep or 1.0
    if sampling in ("random", "hybrid") and not keep:
        image = mode.typical_image(graph)
        share = graph.add("split", (), best_share, image, _payload(codec), book) if image else None
    window = graph.windows(samples, after=share)
    for index, box in enumerate(boxes := codec.tiles()):
        graph.add(CODES, (index, 0), _encode_tile, window(box), codec, share)
    codes = graph.array(CODES, ((1,) * len(boxes), (codec.size,)), np.uint8)
    coded[CODES] = make_variable(CODES, CODE_DIMS, codes)
    return with_recipe(keep_source_name(coded, dataset), [CODES], [(dataset, name)])


def _sampling(mode: Mode, bits: float, sampling: str | None, keep: float | None) -> str:
    """Check the sampling that was asked for, or choose the one that the budget allows."""
    least, echoes = DEPTHS["scalar"][0], mode.variable == "echo"
    if sampling is None:
        sampling = "random" if (keep or 1) < 1 or (echoes and bits < least) else "full"
    check_choice("sampling", sampling, ["full", "random", "hybrid"])
    if sampling == "full" and (keep or 1) < 1:
        raise BigsarError("full sampling keeps every sample; leave out --keep, or sample at random")
    if sampling == "hybrid" and not mode.is_spectrum:
        raise BigsarError(f"{mode.name} are no spectrum, so they have no low-pass block; sample at random")
    share = keep or (1 if sampling == "full" else 0)
    if bits < least * share and (sampling != "full" or echoes):
        raise BigsarError(
            f"a kept sample needs {least} bits, so {bits:g} cannot keep {share:.0%} of them; "
            f"raise --bits-per-sample to {least * share:g}, or leave out --sampling and --keep"
        )
    return sampling


def _tile_shape(shape: tuple[int, ...], tile: Sequence[int] | None, usual: int) -> Shape:
    """Tiles are as equal as can be, since every packet has the same size."""
    channels = math.prod(shape[:-2])
    lines, pixels = (usual, usual) if tile is None else checked_tile(tile)
    if tile is None:  # A narrow scene has long tiles.
        lines, pixels = max(lines, usual**2 // shape[-1]), max(pixels, usual**2 // (channels * shape[-2]))
    most = max(min(lines, LONGEST_TILE) // channels, 1), min(pixels, LONGEST_TILE)
    pulses, pixels = (-(-total // -(-total // n)) for total, n in zip(shape[-2:], most, strict=True))
    return channels * pulses, pixels


def _packet_size(codec: Codec, outline: xr.Dataset, bits: float) -> int:
    count, budget = len(codec.tiles()), bits * math.prod(codec.shape) / 8
    stand_in = make_variable(CODES, CODE_DIMS, np.zeros((1, 8), np.uint8))
    skeleton = StoreSkeleton(storable(outline.assign({CODES: stand_in})))
    skeleton.seal({CODES: 2**120}, digest())
    fixed = sum(map(len, skeleton.objects().values()))
    if fixed > _MOST_CHARGED * budget:
        logging.getLogger("bigsar").info(
            "the scene is small, so %d bytes of metadata are beyond its budget", fixed
        )
        fixed = 0
    crc, largest = 4, math.prod(codec.tile)
    # Rather than drop a few samples to pay for the scales, the least depth may use the tolerance too.
    whole = codec.overhead + crc + largest * codec.book.depths[0] / 8 + largest / 1000 if bits >= 2 else 0
    size = int(min(max(budget / count, whole), ((1 + _TOLERANCE) * budget - fixed) / count)) - crc
    if size < 2 * codec.overhead:
        least = 8 * count * (2 * codec.overhead + crc + 1) / math.prod(codec.shape)
        raise BigsarError(
            f"{bits:g} bits a sample give {budget:,.0f} bytes, too few beside the scales; "
            f"raise --bits-per-sample above {least:.3g}"
        )
    return size


def _payload(codec: Codec) -> float:
    """The bits a sample that are left for codes."""
    return 8 * (codec.size - codec.overhead) / math.prod(codec.tile)


def _encode_tile(samples: SampleWindow, codec: Codec, share: float | None) -> np.ndarray:
    data = samples.load(samples.box.shape, MISSING)[0]
    if share is None and codec.spectral:
        share = best_share(data, _payload(codec), codec.book, flatness_of(data))
    elif share is None:  # The spectrum of a phase history is near enough its image.
        share = best_share(scipy.fft.fft2(np.nan_to_num(data)), _payload(codec), codec.book)
    return codec.encode(data, samples.box, share)[None]
