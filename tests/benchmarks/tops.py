"""Whole Sentinel-1 sub-swaths of nine FDBAQ bursts, from the product to a store."""

import numpy as np

from tests.benchmarks.commands import WORKERS, seconds
from tests.benchmarks.speed import fft_floor
from tests.products import user_data
from tests.radars import speckle
from tests.takes import IW1, IW2, IW3, Take, write_product

BURSTS = 9


def noise_product(folder, swath):
    """Lines of noise at 3 to 4 bits a value, whose window moves twice as ESA's did."""
    blocks = -(-swath.samples // 256)
    lines = [
        user_data(
            np.rint(3 * line).astype(np.complex64), 12, [2 + k % 2 for k in range(blocks)], [0] * blocks
        )
        for line in speckle((31, swath.samples))
    ]
    take = Take((swath,), BURSTS, moves=(0, -45, -45, -45, -45, -45, -45, -45, -89))

    def payloads(cycle, swath):
        return 12, [lines[k] for k in np.random.default_rng(cycle).integers(0, len(lines), swath.packets)]

    return write_product(folder, vv=take.packets(payloads=payloads))


def main(folder):
    for swath in (IW1, IW2, IW3):
        # IW1's window moves by whole samples. In the others, eight of the nine bursts must be interpolated.
        product = noise_product(folder / "product.SAFE", swath)
        samples, floor = BURSTS * (swath.packets - swath.rank) * swath.samples, fft_floor()
        times = sorted(seconds(folder, f"focus {product.name} out {WORKERS}") for _ in range(3))
        listed = ", ".join(f"{time:.1f}" for time in times)
        print(
            f"{swath.name}: {listed} s; {times[1] / BURSTS:.2f} s a burst; "
            f"{times[1] / samples / floor:.1f} floors of {floor * 1e9:.1f} ns"
        )
