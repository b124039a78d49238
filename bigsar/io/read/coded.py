"""Coded Datasets, and the echoes or image that one decodes to."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import MISSING, Box, by_channel, interleaved_box
from bigsar.coding.codebooks import DEPTHS, Codebook
from bigsar.coding.packets import VERSION, Codec, Decoded, to_image
from bigsar.dataset.spotlight import is_phase_history, with_ground_dims
from bigsar.dataset.stripmap import radar_attributes, radar_of, raw_coordinates
from bigsar.dataset.variables import CODES, QUANTISATION, keep_source_name, make_variable, sample_dims
from bigsar.errors import BigsarError
from bigsar.io.reader import Reader, SumOverBlocks, lazy, reader_of, reading
from bigsar.limits import check_extent

LONGEST_TILE = 8192
_ORIGIN = "bigsar_coded"


def coding_attribute(codec: Codec) -> dict[str, Any]:
    """Describe a codec as the attribute `coding`, which `codec_of` reads back."""
    fields = {"shape": list(codec.shape), "tile": list(codec.tile), "block": codec.block}
    book = {
        key: list(value) if isinstance(value, tuple) else value for key, value in asdict(codec.book).items()
    }
    del book["quantiser"]
    return {"version": VERSION, "of": "image" if codec.spectral else "echo", **fields, **book}


def codec_of(coded: xr.Dataset, name: str) -> Codec:
    """Read and check the codec of a coded Dataset."""
    with reading(name):
        attrs, codes = coded.attrs, coded[CODES]
        if (coding := attrs["coding"])["version"] != VERSION:
            raise BigsarError(
                f"{name} is coded in version {coding['version']}, not {VERSION}; upgrade bigsar"
            )
        shape, (lines, pixels) = tuple(map(int, coding["shape"])), map(int, coding["tile"])
        check_extent(name, shape)
        book = Codebook(
            attrs["quantiser"], tuple(coding["depths"]), tuple(coding["errors"]), coding["levels"]
        )
        settings = int(coding["block"]), codes.shape[1], attrs["sampling"], int(attrs["encode_seed"])
        codec = Codec(coding["of"] == "image", shape, (lines, pixels), *settings, book)
        sound = 0 < min(lines, pixels) <= max(lines, pixels) <= LONGEST_TILE and 0 < codec.block < 256
        sound = (
            sound and set(book.depths) <= set(DEPTHS[book.quantiser]) and len(book.errors) == len(book.depths)
        )
        if not sound or lines % math.prod(shape[:-2]) or codec.overhead > codec.size:
            raise ValueError("its attribute coding is damaged")
        book.at(book.depths[0])
    whole = interleaved_box(shape).shape
    count = -(-whole[0] // lines) * -(-whole[1] // pixels)
    sizes = zip(sample_dims(len(shape)), shape, strict=True)
    if len(codes) != count or codes.dtype != np.uint8 or any(coded.sizes.get(d, n) != n for d, n in sizes):
        raise BigsarError(f"{name} is only a part of what was coded; open it whole, and crop the result")
    return codec


@dataclass(frozen=True, repr=False)
class Coded:
    """What a decoded image came from, kept with its Dataset for `reconstruct`."""

    dataset: xr.Dataset
    codec: Codec
    image: str  # the name of the dask array that it decodes to

    def __deepcopy__(self, memo: object) -> Self:
        return self


def origin_of(dataset: xr.Dataset) -> Coded | None:
    """Return what an image was decoded from, or None if it was not coded."""
    return dataset.encoding.get(_ORIGIN)


def decoded(coded: xr.Dataset, name: str) -> xr.Dataset:
    """The linear estimate. Samples that were not kept are missing from echoes, and zero in a spectrum."""
    codec, codes = codec_of(coded, name), da.asarray(coded[CODES].data)
    dims, attrs = sample_dims(len(codec.shape)), dict(coded.attrs)
    del attrs["coding"]
    variables = {
        variable: make_variable(variable, dims, _lazily(_Tiles(codec, variable, name), codes))
        for variable in (("image",) if codec.spectral else ("echo", QUANTISATION))
    }
    dataset = xr.Dataset(variables, coded.coords, attrs)
    if codec.spectral:
        dataset = with_ground_dims(dataset)
    elif radar_attributes(dataset) and not is_phase_history(dataset):
        times = raw_coordinates(radar_of(dataset), codec.shape)
        dataset = dataset.assign_coords(
            {key: item for key, item in times.items() if key not in dataset.coords}
        )
    keep_source_name(dataset, coded)
    if codec.spectral:
        dataset.encoding[_ORIGIN] = Coded(coded, codec, variables["image"].data.name)
    return dataset


def decode_packet(codec: Codec, packet: np.ndarray, box: Box, name: str, part: Box | None = None) -> Decoded:
    with reading(name):
        return codec.decode(packet.ravel(), box, part)


@dataclass(frozen=True)
class _Tiles:
    codec: Codec
    variable: str
    name: str

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.variable == QUANTISATION else np.complex64)

    def __call__(self, packet: np.ndarray, box: Box, part: Box | None = None) -> np.ndarray:
        """The variable in one tile, with any channels apart. Only its `part` need be right."""
        codec = self.codec
        values: np.ndarray
        if self.variable == QUANTISATION:
            values = codec.quantisation_error(
                decode_packet(codec, packet, box, self.name, Box(range(0), range(0)))
            )
        else:
            found = decode_packet(codec, packet, box, self.name, part)
            values = to_image(found.samples, found, MISSING) if codec.spectral else found.samples
        return by_channel(values, codec.shape[0]) if len(codec.shape) > 2 else values


def _lazily(tiles: _Tiles, codes: da.Array) -> da.Array:
    if packets := reader_of(codes):
        return lazy(_DecodingReader(tiles, packets))
    from dask.delayed import delayed

    channels, boxes = tiles.codec.shape[:-2], tiles.codec.tiles()
    blocks = [
        da.from_delayed(
            delayed(tiles)(packet, box),
            (*channels, box.shape[0] // math.prod(channels), box.shape[1]),
            tiles.dtype,
        )
        for packet, box in zip(codes.rechunk((1, -1)).to_delayed().flat, boxes, strict=True)
    ]
    across = sum(box.origin[0] == 0 for box in boxes)
    return da.block([blocks[first : first + across] for first in range(0, len(blocks), across)])


class _DecodingReader(Reader):
    def __init__(self, tiles: _Tiles, packets: Reader) -> None:
        self._tiles, self._packets, codec = tiles, packets, tiles.codec
        self._channels = math.prod(codec.shape[:-2])
        self.shape, self.dtype, self.path = codec.shape, tiles.dtype, packets.path
        self.stored_chunk = codec.tile[0] // self._channels, codec.tile[1]
        self.buffers = packets.buffers + 32 * math.prod(codec.tile)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        codec, count = self._tiles.codec, self._channels
        across = -(-self.shape[-1] // self.stored_chunk[1])
        for (i, j), cell in box.cells(self.stored_chunk):
            packet = self._packets.read(Box.at((i * across + j, 0), (1, codec.size)))
            tile = Box.at((i * codec.tile[0], j * codec.tile[1]), codec.tile) & interleaved_box(self.shape)
            lines, pixels = (part := cell & box).within(cell.origin)
            wanted = Box(range(count * lines.start, count * lines.stop), range(pixels.start, pixels.stop))
            out[..., *part.within(box.origin)] = self._tiles(packet, tile, wanted)[..., lines, pixels]

    def identity(self, survey: SumOverBlocks) -> str | None:
        packets = self._packets.identity(survey)
        return packets and f"{packets} {self._tiles.variable} {self._tiles.codec}"
