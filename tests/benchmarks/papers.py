"""The papers' experiments, with our figures beside theirs: python -m tests.benchmarks.papers"""

import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bigsar
from tests import fang, vancouver
from tests.benchmarks import magnitudes
from tests.benchmarks.running import run_parts
from tests.metrics import enl, error_db
from tests.radars import C_BAND, multichannel, speckle
from tests.vancouver import focused_error, ship_ratios


def row(label, ours, theirs=""):
    print(
        f"  {label:<46}{' '.join(f'{value:7.2f}' for value in np.atleast_1d(ours)):<26}{theirs}", flush=True
    )


def xu(folder):
    print("Xu et al. 2019, on English Bay. Their ships, boxes and λ are not given.")
    raw = vancouver.open_folder("english-bay")
    row("raw-data against image method, dB", vancouver.equivalence(raw), "paper: equivalent")
    full, gappy = bigsar.focus(raw).compute(), bigsar.subsample(raw, azimuth=0.8)
    matched, from_raw = bigsar.focus(gappy).compute(), bigsar.reconstruct(gappy).compute()
    from_image = bigsar.enhance(matched, threshold=float(from_raw["threshold"])).compute()
    print(f"  Table 1: TBR of three ships in dB, 80% of the pulses, λ = {float(from_raw['threshold']):.1f}")
    row("matched filter", ship_ratios(matched["image"]), "paper: 30.35 33.44 19.62")
    row("raw-data method", ship_ratios(from_raw["sparse"]), "paper: 49.14 50.59 43.26")
    row("image method", ship_ratios(from_image["sparse"]), "paper: 47.46 46.89 33.39")
    row("error of image, dB: matched filter, raw-data", [focused_error(x, full) for x in (matched, from_raw)])


def three_methods(raw, measure, **options):
    """A measure of the matched filter's image, and of `sparse` from the raw-data and the image method."""
    matched, from_raw = bigsar.focus(raw).compute(), bigsar.reconstruct(raw, **options).compute()
    from_image = bigsar.enhance(matched, threshold=float(from_raw["threshold"])).compute()
    figures = [measure(matched, "image"), measure(from_raw, "sparse"), measure(from_image, "sparse")]
    return figures, matched, from_raw


def xu_channels(folder):
    print("Xu et al. 2019, Table 3: TBR in dB from three channels. Matched filter, raw-data, image method.")
    radar = C_BAND | {"antenna_length": 15.0, "pixels": 700}
    random = np.random.default_rng(0)
    ship = [
        {"line": 1200 + random.uniform(-15, 15), "pixel": 350 + random.uniform(-5, 5)}
        | {"amplitude": random.uniform(0.3, 1), "phase": random.uniform(0, 360)}
        for _ in range(12)
    ]
    sea = {"lines": 2400, "pixels": 700, "amplitude": 0.003}
    raw = bigsar.simulate(
        multichannel(radar, 0.4) | {"lines": 800, "point": ship, "patch": sea, "noise": 4.0}
    )

    def column(result, name):  # The background holds the ghosts.
        return bigsar.quality.tbr(result[name], np.s_[1170:1230, 335:365], np.s_[500:1900, 300:400])

    raw = raw.compute()
    figures, matched, _ = three_methods(raw, column)
    row("simulated, 40% uneven", figures, "paper: 29.86 55.37 36.72")
    rms = bigsar.quality.statistics(matched, np.s_[500:1100, 300:400])["mean_intensity"] ** 0.5
    row("  with λ at the background's rms", three_methods(raw, column, threshold=rms)[0])
    if not os.environ.get("BIGSAR_DATA"):
        return
    strip = vancouver.open_folder("strip")
    full = bigsar.focus(strip).compute()
    for unevenness in (0.4, 0.49):
        made = bigsar.subsample(strip, channels=3, unevenness=unevenness).compute()
        # The source's own noise is shared by the channels, and a filter bank does not raise it.
        noise = 0.1 * float(np.sqrt(np.mean(abs(made["echo"]) ** 2))) * speckle(made["echo"].shape)
        made["echo"] += noise

        def around(result, name):
            return bigsar.quality.tbr(result[name], *vancouver.STRIP_SHIP)

        figures, *images = three_methods(made, around)
        row(f"real strip, {unevenness:.0%} uneven", figures)
        row("  error of image: matched filter, raw-data", [focused_error(image, full) for image in images])


def xu_ambiguities(folder):
    print(
        "Xu et al. 2019, Table 4: AASR in dB at the ferry terminal. Matched filter, raw-data, image method."
    )
    raw = vancouver.open_folder("ferry")
    unknown = raw.copy()
    del unknown.attrs["antenna_length"]

    def aasr(result, name):
        terminal, ghost, _ = vancouver.ferry_levels(result, name)
        return ghost - terminal

    for label, source in {"antenna_length given": raw, "beam estimated": unknown}.items():
        figures, matched, solved = three_methods(source, aasr, ambiguities=1)
        row(label, figures, "paper: -22.86 -34.77 -28.72")
        changes = vancouver.ferry_levels(solved, "image") - vancouver.ferry_levels(matched, "image")
        row("  change in image: terminal, ghost, sea", changes)
    row("  fitted antenna length, m", float(solved["fitted_antenna_length"]))
    for name, result in {"focus": matched, "reconstruct": solved}.items():
        bigsar.quicklook(result, folder / f"ferry-{name}.png", overwrite=True)


def fang_looks(folder):
    print("Fang et al. 2013: a speckled patch at 20 dB SNR. They give curves, and no numbers.")
    trials = [fang.echoes(seed) for seed in range(4)]
    for sampling, shares in {
        "random": {"range": 0.2},
        "separable": {"range": 0.2**0.5, "azimuth": 0.2**0.5},
    }.items():
        figures = [
            fang.recovery(raw, sampling=sampling, seed=seed, **shares) for seed, raw in enumerate(trials)
        ]
        for name in figures[0]:
            row(f"20%, {sampling}, 3 looks: {name}", [trial[name] for trial in figures])

    def mean_enl(looks, share):
        """Of `image`. With every sample that is ordinary multilooking."""
        verb = bigsar.focus if share == 1 else bigsar.reconstruct
        images = (
            verb(bigsar.subsample(raw, range=share), looks=looks, algorithm="rda")["image"] for raw in trials
        )
        return np.mean([enl(abs(image.values[fang.patch(looks)])) for image in images])

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    by_rate, by_looks = figure.subplots(1, 2)
    shares, counts = [0.05, 0.1, 0.2, 0.5, 1], [1, 2, 3, 4, 5]
    curve = [mean_enl(3, share) for share in shares]
    row("ENL of 3 looks at 5, 10, 20, 50, 100%", curve, " paper: falls slightly with the rate")
    by_rate.plot(shares, curve, "o-")
    by_rate.set(xlabel="sampling rate", ylabel="ENL", title="three looks", ylim=0)
    for share in (0.2, 1):
        curve = [mean_enl(count, share) for count in counts]
        row(f"ENL of 1 to 5 looks at {share:.0%}", curve, " paper: grows with the looks")
        by_looks.plot(counts, curve, "o-", label=f"{share:.0%} of the samples")
    by_looks.set(xlabel="looks", ylabel="ENL", xticks=counts, ylim=0)
    by_looks.legend()
    figure.savefig(folder / "enl.png")
    print(f"  wrote {folder / 'enl.png'}")


def adaptive(name):
    print(
        f"The adaptive prior with default settings, against l1 at its best λ, on {name}. It is in no paper."
    )
    raw = vancouver.open_folder(name)
    full = bigsar.focus(raw).compute()
    for share in (0.8, 0.5):
        gappy = bigsar.subsample(raw, azimuth=share).compute()
        ours = bigsar.reconstruct(gappy, prior="adaptive").compute()
        level = float(np.sqrt(share * np.mean(abs(raw["echo"].values) ** 2)))
        l1 = vancouver.best_l1(gappy, full, level * np.array([0.3, 0.42, 0.6, 0.85]))
        errors = [focused_error(image, full) for image in (bigsar.focus(gappy).compute(), l1, ours)]
        row(
            f"{share:.0%}: error of zero filling, l1, adaptive",
            errors,
            f"l1's λ: {float(l1['threshold']) / level:.2f} rms",
        )
        images = [x["image"].values for x in (l1, ours, full)]
        blocks = [
            np.s_[i : i + 400, j : j + 400]
            for i in range(0, len(images[0]) - 399, 400)
            for j in range(0, 1600, 400)
        ]
        gains = [error_db(images[0][b], images[2][b]) - error_db(images[1][b], images[2][b]) for b in blocks]
        row("gain in 400² blocks: least, median, most", np.percentile(gains, [0, 50, 100]))


def rilling(folder):
    print(
        "Rilling et al. 2009, Figure 5: error in dB with the vector quantiser, each at its best share kept."
    )
    rates = [0.5, 1, 2, 3, 4]
    for name in ("skyscraper", "forest"):
        image = Path(os.environ["BIGSAR_DATA"], f"slc/{name}.npy")
        for prior, solver in (("wavelet", "pursuit"), ("l1", "pursuit"), ("l1", "admm")):
            options = {"bits_per_sample": rates, "quantiser": "vector", "prior": prior, "solver": solver}
            picture = folder / f"{name}-{prior}-{solver}.png"
            half = bigsar.rate_distortion(image, picture, overwrite=True, **options)["error_db"]
            best = np.minimum(half, bigsar.rate_distortion(image, keep=0.25, **options)["error_db"])
            print(f"{name}, {prior} by {solver}\n{best.to_series().unstack().round(1)}")


EXPERIMENTS = {
    "rilling": rilling,
    "shen": magnitudes.shen_table,
    "zhou": magnitudes.zhou_table,
    "phases": magnitudes.unknown_phases,
    "autofocus": magnitudes.autofocus,
    "fang": fang_looks,
    "xu": xu,
    "channels": xu_channels,
    "ambiguities": xu_ambiguities,
    "adaptive-bay": lambda folder: adaptive("english-bay"),
    "adaptive-strip": lambda folder: adaptive("strip"),
}


if __name__ == "__main__":
    run_parts(__doc__, EXPERIMENTS, ("fang", "channels"))
