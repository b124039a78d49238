"""The magnitude priors in `enhance`, beside a box filter and BM3D: python -m tests.benchmarks.despeckling"""

import os
import time
import tracemalloc
from pathlib import Path

import dask
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import bigsar
from tests import amplitudes
from tests.benchmarks.mulog import ROUNDS, mulog
from tests.benchmarks.running import run_parts
from tests.shen import PRIORS
from tests.speckled import best_box, fields, psnr, ratio_statistics, white, windowed


def row(label, values, digits=2):
    print(f"  {label:<24}" + "".join(f"{value:11.{digits}f}" for value in values), flush=True)


def heading(text, columns):
    print(f"{text}\n{'':26}" + "".join(f"{name:>11}" for name in columns))


def smooth(image, prior, **options):
    return bigsar.enhance(image, prior=prior, **options)["sparse"].values


def quality(folder):
    scenes = amplitudes.scenes(amplitudes.HELD_OUT)
    for kind in (white, windowed):
        heading(f"PSNR over the best box filter's, in dB, under {kind.__name__} speckle", (*PRIORS, "MuLoG"))
        gains = []
        for name, scene in scenes.items():
            image = kind(scene)
            found = [psnr(smooth(image, prior), scene) for prior in PRIORS]
            found.append(max(psnr(estimate, scene) for estimate in mulog(image)))
            gains.append(np.subtract(found, best_box(image, scene)))
            row(name, gains[-1])
        row("least", np.min(gains, axis=0))
        row("mean", np.mean(gains, axis=0))


def ratios(folder):
    names = {
        "Envisat": "warped_envisat.slc.vrt",
        "UAVSAR": "warped_winnipeg.slc.vrt",
        "streets": "SanAnd_129.h5",
    }
    heading("The ratio of input to output intensity, on real single-look images", PRIORS)
    figure = Figure(figsize=(18, 11), layout="constrained")
    for (label, name), plots in zip(names.items(), figure.subplots(3, 5), strict=True):
        image = bigsar.open(Path(os.environ["BIGSAR_DATA"], "slc", name))["image"].values
        results = {prior: abs(smooth(image, prior)) for prior in PRIORS}
        means, structures = zip(*(ratio_statistics(image, found) for found in results.values()), strict=True)
        row(f"{label}: mean", means, 3)
        row("  structure", structures)
        row(
            "  mean intensity, dB",
            [10 * np.log10(np.mean(x**2) / np.mean(abs(image) ** 2)) for x in results.values()],
        )
        pictures = {label: abs(image)}
        for prior in ("tv", "nonlocal"):
            pictures |= {prior: results[prior], f"ratio of {prior}": abs(image) / (results[prior] + 1e-30)}
        for plot, (title, picture) in zip(plots, pictures.items(), strict=True):
            plot.imshow(picture, cmap="gray", vmin=0, vmax=3 * picture.mean())
            plot.set(title=title, xticks=[], yticks=[])
    figure.savefig(folder / "ratios.png")
    print(f"  wrote {folder / 'ratios.png'}")


def seconds(function, *arguments, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def speed(folder):
    image = windowed(fields(256))
    ours, peer = seconds(smooth, image, "nonlocal", repeats=4), seconds(mulog, image)
    print(f"On 256² pixels and one thread: nonlocal {ours:.3f} s; MuLoG {peer:.1f} s, for {ROUNDS} of BM3D")
    print(
        f"  nonlocal is {peer / ours:.0f} times as fast as MuLoG, and {peer / ROUNDS / ours:.0f} as one BM3D"
    )
    every = ("l1", "lq", "adaptive", *PRIORS)
    heading("enhance on windowed speckle, on one thread", every)
    small, large = (windowed(np.tile(fields(200), (16, 16))[:side, :side]) for side in (1000, 3162))

    def peak(image, prior):
        tracemalloc.start()
        smooth(image, prior)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    times = np.array([[seconds(smooth, small, p, repeats=3), seconds(smooth, large, p)] for p in every])
    row("ns a pixel", 1e9 * times[:, 1] / large.size, 0)
    row("time, 10 Mpx over 1", times[:, 1] / times[:, 0], 1)
    peaks = np.array([[peak(image, prior) for image in (small, large)] for prior in every])
    row("memory, 10 Mpx over 1", peaks[:, 1] / peaks[:, 0], 1)
    heading("The change of a pixel that tiles make, in percent", PRIORS)
    seams = [100 * abs(smooth(small, prior, tile=(301, 203)) / smooth(small, prior) - 1) for prior in PRIORS]
    row("most", [seam.max() for seam in seams], 3)
    row("rms", [np.sqrt(np.mean(seam**2)) for seam in seams], 3)


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        run_parts(__doc__, {"quality": quality, "ratios": ratios, "speed": speed}, ("speed",))
