"""An image that `encode` coded through its spectrum, decoded a packet a tile: Rilling et al., section III."""

from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
import scipy
import xarray as xr

from bigsar.arrays import Box, Complex, Real, grid, interleaved_box
from bigsar.coding.packets import Codec, Decoded, to_image
from bigsar.dataset.variables import CODES, name_of
from bigsar.errors import BigsarError
from bigsar.io.read.coded import decode_packet, origin_of
from bigsar.modes.image import PlainImage
from bigsar.modes.protocol import Imager, TileModel, Tiling
from bigsar.modes.settings import SolverSettings
from bigsar.operators.spectrum import SpectrumOperator
from bigsar.priors.prior import ImageTile, Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile


class CodedImage(PlainImage):
    """The mode of an image that was opened from a coded store."""

    takes = ()
    others_apply_to = "echoes, and this is a coded image"

    @staticmethod
    def recognises(dataset: xr.Dataset) -> bool:
        return origin_of(dataset) is not None

    def adapt(self, prior: Prior) -> Prior:
        if prior.despeckles:
            raise BigsarError(
                "a coded image takes no magnitude prior; reconstruct it, and then enhance the result"
            )
        return super().adapt(prior)

    def tiling(self, tile: Sequence[int] | None, settings: SolverSettings | None) -> Tiling:
        """The packets decide the tiles, so `tile` is not used."""
        dataset, origin, name = self.dataset, origin_of(self.dataset), name_of(self.dataset)
        pixels, dims = da.asarray(dataset["image"].data), tuple(map(str, dataset["image"].dims))
        if settings is None:  # Opening has decoded it linearly, and it may have been cropped since.
            blocks = {
                index: Tile(box, box)
                for index, box in grid(interleaved_box(pixels.shape), pixels.chunksize).items()
            }
            return Tiling(_Decoded(), blocks, dataset, "image", dataset, dims, pixels.dtype.type)
        assert origin
        if pixels.name != origin.image:
            raise BigsarError(
                f"{name} is decoded from whole packets; reconstruct all of it, and crop the result"
            )
        codec = origin.codec
        tiles = {
            index: Tile(box, Box.at((packet, 0), (1, codec.size)))
            for packet, (index, box) in enumerate(grid(interleaved_box(codec.shape), codec.tile).items())
        }
        result = dataset.assign_attrs(tile=list(codec.tile))
        return Tiling(_PacketImager(codec, name), tiles, origin.dataset, CODES, result, dims)


class _Decoded(Imager):
    """Pixels that were missing become zeros, as from any focusing."""

    def focus(self, samples: SampleWindow, tile: Tile) -> np.ndarray:
        return samples.load(samples.box.shape, 0)[0]


@dataclass(frozen=True)
class _PacketImager(Imager):
    codec: Codec
    name: str

    def focus(self, samples: SampleWindow, tile: Tile) -> np.ndarray:
        packet = self._decode(samples, tile)
        return to_image(packet.samples, packet, 0)

    def model(self, samples: SampleWindow, tile: Tile, prior: Prior) -> TileModel:
        """G includes the spectrum's envelope, so that a band's shape is not taken for the scene's."""
        codec, packet, shape = self.codec, self._decode(samples, tile), tile.keep.shape
        scales = codec.per_sample(packet.scales / (packet.scales.max() or 1), shape)
        envelope = np.exp(
            scipy.ndimage.gaussian_filter(np.log(scales.clip(1e-4)), codec.block / 2, mode="wrap")
        )
        operator = SpectrumOperator((envelope / envelope.max()).astype(np.float32))
        density = np.mean(~np.isnan(packet.samples)).item()
        return _PacketModel(
            Problem(operator, packet.samples, prior.for_one_solve(), shape, density), codec, packet
        )

    def _decode(self, samples: SampleWindow, tile: Tile) -> Decoded:
        codes = samples.load(samples.box.shape, 0)[0].real.astype(np.uint8)
        return decode_packet(self.codec, codes, tile.keep, self.name)


class _PacketModel(TileModel):
    def __init__(self, problem: Problem, codec: Codec, packet: Decoded) -> None:
        super().__init__(problem)
        self._codec, self._packet = codec, packet

    def crop(self, image: Complex) -> np.ndarray:
        return image

    def sparse(self, solution: Complex) -> np.ndarray:
        """The solution seen through the envelope, with any measured low-pass block in place of its own."""
        spectrum, low_pass = self.problem.predict(solution), self._packet.low_pass.within()
        spectrum[low_pass] = self._packet.samples[low_pass]
        return to_image(spectrum, self._packet, 0)

    def quantisation_error(self, stored: SampleWindow | None) -> Real:
        return self._codec.quantisation_error(self._packet)

    def focus(self, echoes: Complex, margin: int) -> ImageTile:
        return ImageTile(to_image(echoes, self._packet, 0))
