"""Decoding the samples of Sentinel-1 packets: S1-IF-ASD-PL-0007, sections 4 and 5.2.

Every mode holds four streams of sign and magnitude, in blocks of 128: the real parts of the even and odd
samples, then their imaginary parts. So all are decoded alike, by looking up the next ten bits in a table.
"""

import math

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.storage.location import Bytes

# FDBAQ's five bit rate codes, then BAQ with 3, 4 and 5 bits. For each magnitude, the length of its canonical
# Huffman code and its level; and the top magnitude's value at the lowest threshold indices.
_LENGTHS = [
    [1, 2, 3, 3],
    [1, 2, 3, 4, 4],
    [1, 2, 3, 4, 5, 6, 6],
    [2, 2, 2, 3, 4, 5, 6, 7, 8, 8],
    [2, 3, 3, 3, 3, 4, 4, 4, 5, 6, 8, 8, 9, 9, 9, 9],
    [2] * 4,
    [3] * 8,
    [4] * 16,
]
_LEVELS = """
    .3637 1.0915 1.8208 2.6406
    .3042 .9127 1.5216 2.1313 2.8426
    .2305 .6916 1.1528 1.6140 2.0754 2.5369 3.1191
    .1702 .5107 .8511 1.1916 1.5321 1.8726 2.2131 2.5536 2.8942 3.3744
    .113 .3389 .5649 .7908 1.0167 1.2428 1.4687 1.6947 1.9206 2.1466 2.3725 2.5985 2.8244 3.0504 3.2764 3.6623
    .2490 .7681 1.3655 2.1864
    .1290 .3900 .6601 .9471 1.2623 1.6261 2.0793 2.7467
    .0660 .1985 .3320 .4677 .6061 .7487 .8964 1.0510 1.2143 1.3896 1.5800 1.7914 2.0329 2.3234 2.6971 3.2692
"""
_TOPS = [
    [3, 3, 3.16, 3.53],
    [4, 4, 4.08, 4.37],
    [6, 6, 6, 6.15, 6.5, 6.88],
    [9, 9, 9, 9, 9.36, 9.5, 10.1],
    [15, 15, 15, 15, 15, 15, 15.22, 15.5, 16.05],
    [3, 3, 3.12, 3.55],
    [7, 7, 7, 7.17, 7.4, 7.76],
    [15, 15, 15, 15, 15, 15, 15.44, 15.56, 16.11, 16.38, 16.65],
]
# The sigma factors from threshold index 100 on. Those before are multiples of √(π/8), rounded.
_HIGH_SIGMAS = """
    62.98 64.24 65.49 66.74 68.00 69.25 70.50 71.76 73.01 74.26 75.52 76.77 78.02 79.28 80.53 81.78
    83.04 84.29 85.54 86.80 88.05 89.30 90.56 91.81 93.06 94.32 95.57 96.82 98.08 99.33 100.58 101.84
    103.09 104.34 105.60 106.85 108.10 109.35 110.61 111.86 113.11 114.37 115.62 116.87 118.13 119.38
    120.63 121.89 123.14 124.39 125.65 126.90 128.15 129.41 130.66 131.91 133.17 134.42 135.67 136.93
    138.18 139.43 140.69 141.94 143.19 144.45 145.70 146.95 148.21 149.46 150.71 151.97 153.22 154.47
    155.73 156.98 158.23 159.49 160.74 161.99 163.25 164.50 165.75 167.01 168.26 169.51 170.77 172.02
    173.27 174.53 175.78 177.03 178.29 179.54 180.79 182.05 183.30 184.55 185.81 187.06 188.31 189.57
    190.82 192.07 193.33 194.58 195.83 197.09 198.34 199.59 200.85 202.10 203.35 204.61 205.86 207.11
    208.37 209.62 210.87 212.13 213.38 214.63 215.89 217.14 218.39 219.65 220.90 222.15 223.41 224.66
    225.91 227.17 228.42 229.67 230.93 232.18 233.43 234.69 235.94 237.19 238.45 239.70 240.95 242.21
    243.46 244.71 245.97 247.22 248.47 249.73 250.98 252.23 253.49 254.74 255.99 255.99
"""
_BYPASS, _FDBAQ = 8, -1
TABLE_OF_MODE = {0: _BYPASS, 3: 5, 4: 6, 5: 7, 12: _FDBAQ, 13: _FDBAQ, 14: _FDBAQ}
_BLOCK, _PEEK = 128, 10


def _code_tables() -> np.ndarray:
    """Tabulate, for each table and next ten bits, the code's length plus 16 times its magnitude and sign."""
    tables = []
    for lengths in [*_LENGTHS, [9] * 512]:
        magnitudes = np.repeat(np.arange(len(lengths)), 2 ** (_PEEK - 1 - np.array(lengths)))
        entries = np.array(lengths)[magnitudes] + 1 + 32 * magnitudes
        tables.append(np.concatenate([entries, entries + 16]))
    return np.array(tables, np.uint16)


def _value_tables() -> Real:
    """Tabulate each sample's value by table, by threshold index, and by magnitude and sign."""
    sigmas = np.append(
        np.round(np.arange(100) * math.sqrt(math.pi / 8), 2), np.fromstring(_HIGH_SIGMAS, sep=" ")
    )
    values = np.zeros((_BYPASS, 256, 16))
    for table, row, tops in zip(values, _LEVELS.strip().splitlines(), _TOPS, strict=True):
        levels = np.fromstring(row, sep=" ")
        table[:, : levels.size] = np.outer(sigmas, levels)
        table[: len(tops), : levels.size] = np.arange(levels.size)
        table[: len(tops), levels.size - 1] = tops
    return np.stack([values, -values], axis=-1).reshape(_BYPASS, 256, 32).astype(np.float32)


_CODES, _VALUES = _code_tables(), _value_tables()


def decode(data: Bytes, mode: int, out: Complex) -> bool:
    """Fill `out`, two samples a quad, from a packet's user data. False if that is damaged or too short."""
    # A block's codes are read before its end is checked.
    padded = np.zeros(data.size + 2 * _BLOCK, np.uint8)
    padded[: data.size] = data
    return _decode(padded, 8 * data.size, TABLE_OF_MODE[mode], _CODES, _VALUES, out.view(np.float32))


@kernel
def _bits(data: Bytes, position: int) -> np.uint64:
    """At least 33 bits from this position on, at the top of a word."""
    word, first = np.uint64(0), position >> 3
    for k in range(5):
        word = word << np.uint64(8) | np.uint64(data[np.uintp(first + k)])
    return word << np.uint64(24 + (position & 7))


@kernel
def _read_codes(data: Bytes, position: int, table: np.ndarray, codes: np.ndarray) -> int:
    """Three codes fit in one word. Returns the position after the last."""
    for first in range(0, codes.size, 3):
        word = _bits(data, position)
        for k in range(first, min(first + 3, codes.size)):
            entry = np.uint64(table[word >> np.uint64(64 - _PEEK)])
            word <<= entry & np.uint64(15)
            position += np.int64(entry & np.uint64(15))  # type: ignore[assignment]
            codes[np.uintp(k)] = entry >> np.uint64(4)
    return position


@kernel
def _decode(data: Bytes, end: int, fixed: int, tables: np.ndarray, values: Real, out: Real) -> bool:
    quads = out.size // 4
    blocks = -(-quads // _BLOCK)
    codes = np.empty((4, quads), np.uint16)
    kinds, thresholds = np.full(blocks, fixed), np.zeros(blocks, np.int64)
    position = 0
    for stream in range(4):
        for block in range(blocks):
            if stream == 0 and fixed == _FDBAQ:
                kinds[block] = _bits(data, position) >> np.uint64(61)
                position += 3
                if kinds[block] > 4:
                    return False
            if stream == 2 and fixed != _BYPASS:
                thresholds[block] = _bits(data, position) >> np.uint64(56)
                position += 8
            part = codes[stream, block * _BLOCK : (block + 1) * _BLOCK]
            position = _read_codes(data, position, tables[kinds[block]], part)
            if position > end:
                return False
        position = -(-position // 16) * 16
    if fixed == _BYPASS:
        for k in range(quads):
            for place, stream in enumerate((0, 2, 1, 3)):
                code = np.int32(codes[stream, k])
                out[4 * k + place] = (code >> 1) * (1 - 2 * (code & 1))
        return True
    for block in range(blocks):
        levels = values[kinds[block], thresholds[block]]
        for k in range(block * _BLOCK, min((block + 1) * _BLOCK, quads)):
            at = np.uintp(k)
            out[4 * k], out[4 * k + 1] = levels[codes[0, at]], levels[codes[2, at]]
            out[4 * k + 2], out[4 * k + 3] = levels[codes[1, at]], levels[codes[3, at]]
    return True
