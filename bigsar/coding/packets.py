"""Coding a scene in tiles, each into a packet of the same size. docs/compression.md gives the bytes."""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, Shape, grid, interleaved_box
from bigsar.coding import bitstream
from bigsar.coding.bitstream import RANKS
from bigsar.coding.codebooks import Codebook, decoding_table, encoding_table, usual_peak
from bigsar.errors import BigsarError
from bigsar.kernels.fft import fft_in_place

VERSION = 1
# The bytes of the masks; the rank below which samples are kept; the spectrum's roll; the low-pass block.
_HEADER = struct.Struct("<II2H2H")
# A block's word has its depth in the low bits, and above them its scale, in steps of this many an octave.
_DEPTH_BITS, _STEPS, _UNIT = 5, 8, 1024
_LEAST_TILT = 0.05


@dataclass(frozen=True)
class Decoded:
    """A packet's samples, which for an image are its tile's spectrum, rolled to be centred."""

    samples: Complex  # NaN where missing or dropped
    states: np.ndarray  # of the tile's own samples or pixels
    depths: np.ndarray  # of each block
    scales: Real
    roll: Shape
    low_pass: Box


@dataclass(frozen=True)
class Codec:
    """The settings with which a scene is coded, and the coding and decoding of one tile."""

    spectral: bool  # whether tiles are coded through their spectrum
    shape: tuple[int, ...]  # with any channels, whose lines are interleaved in a tile
    tile: Shape
    block: int
    size: int  # of a packet, in bytes
    sampling: str
    seed: int
    book: Codebook

    def tiles(self) -> list[Box]:
        return list(grid(interleaved_box(self.shape), self.tile).values())

    @property
    def overhead(self) -> int:
        """The bytes of a packet that hold no samples, if none is missing or zero."""
        return _HEADER.size + 2 * math.prod(self._blocks(self.tile))

    def _blocks(self, shape: Shape) -> Shape:
        return -(-shape[0] // self.block), -(-shape[1] // self.block)

    def per_sample(self, values: np.ndarray, shape: Shape) -> np.ndarray:
        return values.repeat(self.block, 0)[: shape[0]].repeat(self.block, 1)[:, : shape[1]]

    def quantisation_error(self, packet: Decoded) -> Real:
        """The share of each sample's power that its block's depth loses, or zero where it has no codes."""
        errors = np.where(packet.depths, self.book.error(packet.depths), 0).astype(np.float32)
        return self.per_sample(errors, (len(packet.states), packet.states.shape[1]))

    def encode(self, samples: Complex, box: Box, keep: float) -> np.ndarray:
        """A tile's packet. `samples` are used up, and the share `keep` of them is coded, if that many fit."""
        states, roll = np.empty(box.shape, np.uint8), (0, 0)
        bitstream.classify(samples, states)
        masks = self._masks(states, box)
        if self.spectral:
            samples[states == bitstream.MISSING] = 0
            samples, roll = _centred_spectrum(samples)
            states[...] = bitstream.CODED
        counts = bitstream.count_blocks(states, self.block)
        sums, peaks = bitstream.block_powers(samples, states, self.block)
        if not np.isfinite(powers := sums / np.maximum(counts, 1)).all():
            raise BigsarError("the image's spectrum overflows float32; scale the image down")
        words = _scale_words(powers if self.book.quantiser == "scalar" else peaks / usual_peak(counts + 0.1))

        room, available = self.size - self.overhead - len(masks), int(counts.sum())
        wanted, limit, low_pass = round(keep * available), RANKS, (0, 0)
        # A whole spectrum may give up its weakest blocks instead. Echoes cannot, since those are places.
        if not (self.spectral and self.sampling == "full"):
            wanted = min(wanted, 8 * room // self.book.depths[0])
        if wanted < available:
            if self.sampling == "hybrid":
                share = math.sqrt(wanted / 2 / available)
                low_pass = round(share * box.shape[0]), round(share * box.shape[1])
            ranks = self._ranks(box, low_pass)
            limit = int(np.searchsorted(np.cumsum(bitstream.count_ranks(ranks, states)), wanted, "right"))
            bitstream.drop(ranks, limit, states)
            counts = bitstream.count_blocks(states, self.block)
        words |= self._depths(powers, counts, 8 * room)

        packed = np.zeros(room // 4 + 2, np.uint32)
        for depth, blocks, scales in self._by_depth(words, counts, Box.at((0, 0), box.shape)):
            if depth:
                table = encoding_table(self.book, depth)
                bitstream.pack(samples, states, self.block, blocks, scales, depth, table, packed)
        head = _HEADER.pack(len(masks), limit, *roll, *low_pass) + words.astype("<u2").tobytes() + masks
        packet = head + packed.astype("<u4", copy=False).tobytes()[:room]
        return np.frombuffer(packet.ljust(self.size, b"\0"), np.uint8)

    def _masks(self, states: np.ndarray, box: Box) -> bytes:
        """Zeros that are too scattered to list cheaply become ordinary samples."""

        def listed() -> bytes:
            planes = np.packbits([states == bitstream.MISSING, states == bitstream.ZERO], axis=-1)
            return zlib.compress(planes.tobytes(), 4) if planes.any() else b""

        masks, room = listed() if states.any() else b"", self.size - self.overhead
        if len(masks) > room / 2:
            states[states == bitstream.ZERO] = bitstream.CODED
            masks = listed()
        if len(masks) > 0.9 * room:
            raise BigsarError(
                f"listing the missing samples from line {box.origin[0]} and pixel {box.origin[1]} takes "
                f"{8 * len(masks) / box.size:.2g} bits a sample, and leaves too few; raise --bits-per-sample"
            )
        return masks

    def _ranks(self, box: Box, low_pass: Shape) -> np.ndarray:
        ranks = np.empty(box.shape, np.uint16)
        bitstream.draw_ranks(np.uint64(self.seed), *box.origin, ranks)
        ranks[_central(box.shape, low_pass).within()] = 0
        return ranks

    def _depths(self, powers: Real, counts: np.ndarray, bits: int) -> np.ndarray:
        """Deepen blocks step by step while the bits last.

        In a spectrum the steps that remove most error come first, so an empty band gets none. Echoes all
        take each step before any takes the next, or a dark place would be lost beside a bright one.
        """
        depths = np.array([0, *self.book.depths])
        worth = powers.reshape(-1, 1) * -np.diff(self.book.error(depths)) / np.diff(depths)
        levels = np.broadcast_to(np.arange(worth.shape[1]), worth.shape).ravel()
        order = np.lexsort((levels, -worth.ravel()) if self.spectral else (-worth.ravel(), levels))
        order = order[worth.ravel()[order] > 0]
        taken = order[np.cumsum(np.outer(counts, np.diff(depths)).ravel()[order]) <= bits]
        steps = np.bincount(taken // worth.shape[1], minlength=powers.size)
        return depths[steps].reshape(powers.shape).astype(np.uint16)

    def _by_depth(
        self, words: np.ndarray, counts: np.ndarray, part: Box
    ) -> Iterator[tuple[int, np.ndarray, Real]]:
        """The blocks that touch a part of the tile, as the kernels take them, and their scales."""
        depths = _depths_of(words)
        starts = np.cumsum(depths * counts).reshape(words.shape) - depths * counts
        lines, pixels = np.meshgrid(*(self.block * np.arange(n) for n in words.shape), indexing="ij")
        touched = (lines < part.lines.stop) & (lines + self.block > part.lines.start)
        touched &= (pixels < part.pixels.stop) & (pixels + self.block > part.pixels.start)
        for depth in np.unique(depths[touched]).tolist():
            chosen = touched & (depths == depth)
            yield (
                depth,
                np.stack([lines[chosen], pixels[chosen], starts[chosen]], -1),
                _scales_of(words[chosen]),
            )

    def decode(self, packet: np.ndarray, box: Box, part: Box | None = None) -> Decoded:
        """Only the samples in any `part` are set. A packet that contradicts itself raises ValueError."""
        length, limit, *numbers = _HEADER.unpack(packet[: _HEADER.size].tobytes())
        roll, low_pass, shape = (numbers[0], numbers[1]), (numbers[2], numbers[3]), self._blocks(box.shape)
        start = _HEADER.size + 2 * math.prod(shape)
        words = np.frombuffer(packet[_HEADER.size : start].tobytes(), "<u2").reshape(shape)
        own = _states(packet[start : start + length].tobytes(), box.shape)
        states = np.zeros_like(own) if self.spectral else own
        if limit < RANKS:
            bitstream.drop(self._ranks(box, low_pass), limit, states)
        counts, codes = bitstream.count_blocks(states, self.block), packet[start + length :]
        depths, scales = _depths_of(words), _scales_of(words)
        if not np.isin(depths, [0, *self.book.depths]).all() or (depths * counts).sum() > 8 * codes.size:
            raise ValueError("a packet's blocks do not fit it")

        packed = np.frombuffer(bytearray(codes.tobytes() + bytes(8 + -codes.size % 4)), "<u4").astype(
            np.uint32, copy=False
        )
        samples = np.empty(box.shape, np.complex64)
        part = Box.at((0, 0), box.shape) if part is None or self.spectral else part
        for depth, blocks, some in self._by_depth(words, counts, part):
            if not depth:  # These blocks were given up, unless they were all zero.
                for (line, pixel, _), scale in zip(blocks, some, strict=True):
                    at = Box.at((line, pixel), (self.block,) * 2).within()
                    zero = (states[at] == bitstream.ZERO) | ((states[at] != bitstream.MISSING) & (scale == 0))
                    samples[at] = np.where(zero, 0, MISSING)
            else:
                table = decoding_table(self.book, depth)
                bitstream.unpack(packed, states, self.block, blocks, some, depth, table, samples)
        return Decoded(samples, own, depths, scales, roll, _central(box.shape, low_pass))


def to_image(spectrum: Complex, decoded: Decoded, missing: complex | np.complex64) -> Complex:
    """Turn a centred spectrum into its image. NaN counts as zero, and masked pixels are restored."""
    image = np.roll(np.where(np.isnan(spectrum), 0, spectrum), np.negative(decoded.roll).tolist(), (0, 1))
    for axis in (0, 1):
        fft_in_place(image, axis, inverse=True)
    if decoded.states.any():
        image[decoded.states == bitstream.ZERO] = 0
        image[decoded.states == bitstream.MISSING] = missing
    return image


def _centred_spectrum(image: Complex) -> tuple[Complex, Shape]:
    """Return the spectrum rolled to its centre, and that roll. A flat one is centred on zero."""
    for axis in (0, 1):
        fft_in_place(image, axis)
    with np.errstate(invalid="ignore", over="ignore"):
        amplitude, roll = np.nan_to_num(np.abs(image)), []
    for axis, length in enumerate(image.shape):
        profile = amplitude.sum(axis=1 - axis, dtype=np.float64)
        mean = profile @ np.exp(2j * np.pi * np.arange(length) / length)
        centre = np.angle(mean) / (2 * np.pi) if abs(mean) > _LEAST_TILT * profile.sum() else 0
        roll.append((length // 2 - round(centre * length)) % length)
    return np.roll(image, roll, (0, 1)), (roll[0], roll[1])


def _central(shape: Shape, part: Shape) -> Box:
    return Box.at((shape[0] // 2 - part[0] // 2, shape[1] // 2 - part[1] // 2), part) & Box.at((0, 0), shape)


def _scale_words(powers: Real) -> np.ndarray:
    steps = np.clip(np.rint(_STEPS / 2 * np.log2(np.maximum(powers, 1e-99))) + _UNIT, 64, 2040)
    return np.where(powers > 0, steps, 0).astype(np.uint16) << _DEPTH_BITS


def _scales_of(words: np.ndarray) -> Real:
    steps = (words >> _DEPTH_BITS).astype(int)
    return np.where(steps > 0, 2.0 ** ((steps - _UNIT) / _STEPS), 0)


def _depths_of(words: np.ndarray) -> np.ndarray:
    return (words % 2**_DEPTH_BITS).astype(np.int64)


def _states(masks: bytes, shape: Shape) -> np.ndarray:
    if not masks:
        return np.zeros(shape, np.uint8)
    size = 2, shape[0], -(-shape[1] // 8)
    planes = np.frombuffer(zlib.decompressobj().decompress(masks, math.prod(size)), np.uint8).reshape(size)
    missing, zero = np.unpackbits(planes, axis=-1, count=shape[1])
    return missing * np.uint8(bitstream.MISSING) | (zero & ~missing) * np.uint8(bitstream.ZERO)
