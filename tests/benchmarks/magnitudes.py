"""The experiments of Shen et al. and of Xu and Zhou. `papers` runs them.

Each method's λ is the best, in steps of half an octave, on scenes of the same kind that are not reported.
"""

from functools import cache
from unittest import mock

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import bigsar
from bigsar import priors
from bigsar.priors.magnitude.asr import Asr
from bigsar.priors.magnitude.autoregression import fit
from bigsar.priors.magnitude.dct import BASIS
from bigsar.priors.magnitude.unknown_phase import Magnitude
from bigsar.simulation.textures import landscape
from tests import amplitudes, shen
from tests.speckled import psnr

SIZE = 128
LOW, HIGH, QUARTER = (0.25, 0.33), (0.30, 0.38), (0.5, 0.5)  # the shares of the pulses and of their samples


def targets(seed):
    """Ten bright vehicles of a few scatterers each, on dark and even ground."""
    random, scene = np.random.default_rng(seed), np.full((SIZE, SIZE), 0.05)
    for centre in random.integers(8, SIZE - 8, (10, 2)):
        scene[tuple((centre + random.integers(-3, 4, (8, 2))).T)] = random.uniform(0.3, 1, 8)
    return scene


@cache
def scenes():
    """For each kind, those to tune on and those to report. The open sea has nothing to recover."""
    held_out = {name: place for name, place in amplitudes.HELD_OUT.items() if name != "sea"}
    kinds = {
        "real": [list(amplitudes.scenes(which, SIZE).values()) for which in (amplitudes.TUNING, held_out)]
    }
    for name, draw in {"piecewise smooth": lambda seed: landscape(SIZE, seed), "targets": targets}.items():
        kinds[name] = [[draw(seed) / draw(seed).mean() for seed in seeds] for seeds in ([100], [101, 102])]
    return kinds


class FixedAsr(Asr):
    def models(self, image, threshold, origin):
        return [np.full((8, *image.shape), 0.25, np.float32)] * 3


class OracleAsr(Asr):
    """Its models are fitted to the true scene, which bounds what any estimate of them can give."""

    def __init__(self, scene):
        self.scene = scene.astype(np.float32)

    def models(self, image, threshold, origin):
        truth = np.pad(self.scene, -origin[0], "symmetric")
        return [fit(truth, np.full_like(truth, 0.3), distance, firm=True) for distance in (1, 3, 8)]


def recovered(scene, method, rates, weight, seed=0):
    options = dict(method)
    variant = options.pop("variant", None)
    entries = {"asr": priors.PriorEntry(lambda: Magnitude(variant(scene)))} if variant else {}
    with mock.patch.dict(priors.PRIORS, entries):
        return shen.recover(scene, options.pop("prior"), *rates, seed, weight=weight, **options)


def tuned(method, tuning, rates):
    @cache
    def score(step):
        return np.mean([psnr(recovered(scene, method, rates, 2 ** (step / 2)), scene) for scene in tuning])

    step = -7 if "solver" in method else -10
    while (best := max(step, step - 1, step + 1, key=score)) != step:
        step = best
    return 2 ** (step / 2)


def table(methods, columns, measures):
    """Print each method's mean measures. Returns its λ on real scenes."""
    weights = {}
    for kind, (tuning, reported) in scenes().items():
        print(f" {kind} scenes; flat grey scores {np.mean([psnr(1, scene) for scene in reported]):.1f}")
        for name, method in methods(kind).items():
            weight = weights[kind, name] = tuned(method, tuning, columns[0])
            means = []
            for rates in columns:
                found = [recovered(scene, method, rates, weight, seed) for seed, scene in enumerate(reported)]
                means += [np.mean(list(map(measure, found, reported))) for measure in measures]
            print(f"  {name:<40}{''.join(f'{mean:8.2f}' for mean in means)}   λ = {weight:.3f}", flush=True)
    return {name: weight for (kind, name), weight in weights.items() if kind == "real"}


# The baselines are run nearer to convergence than the default tolerance takes them.
CLOSE = {"tolerance": 0.003}
PLAIN_DCT = {"prior": "dct", "solver": "alternating"} | CLOSE
SHEN = {
    "orthonormal Haar": {"prior": "wavelet", "solver": "alternating"} | CLOSE,
    "plain block DCT": PLAIN_DCT,
    "tv": {"prior": "tv"},
    "asr as published": {"prior": "asr", "solver": "alm"},
    "asr": {"prior": "asr"},
    "asr with fixed weights": {"prior": "asr", "variant": lambda scene: FixedAsr()},
    "asr fitted to the truth": {"prior": "asr", "variant": OracleAsr},
    **{name: {"prior": name} for name in ("wavelet", "dct", "nonlocal")},
}


def shen_table(folder):
    print("Shen et al. 2015, Table 3: PSNR in dB and SSIM at their low and high rates, with known phase.")
    from skimage.metrics import structural_similarity

    def ssim(found, scene):
        return structural_similarity(found.astype(float), scene.astype(float), data_range=scene.max())

    weights = table(lambda kind: SHEN, (LOW, HIGH), (psnr, ssim))
    figure, shares, scene = (
        Figure(figsize=(9, 4), layout="constrained"),
        [0.15, 0.3, 0.5, 0.75],
        scenes()["real"][1][2],
    )
    for axis, plot in zip(("pulses", "samples"), figure.subplots(1, 2), strict=True):
        rates = [(share, LOW[1]) if axis == "pulses" else (LOW[0], share) for share in shares]
        for name in list(SHEN)[:5]:
            curve = [psnr(recovered(scene, SHEN[name], rate, weights[name]), scene) for rate in rates]
            plot.plot(shares, curve, "o-", label=name)
        plot.set(xlabel=f"share of the {axis}", ylabel="PSNR, dB")
    plot.legend()
    figure.savefig(folder / "psnr.png")
    print(f"  wrote {folder / 'psnr.png'}, their Figure 6")


def zhou_table(folder):
    print("Xu and Zhou, Table 2: PSNR in dB and entropy, from a quarter of the samples, with known phase.")
    cosines = xr.Dataset({"atoms": (("atom", "line", "pixel"), BASIS.reshape(-1, 8, 8))})

    def enlarged(chosen):
        """Learning halves an image twice, which gives these scenes back."""
        return [np.kron(scene, np.ones((4, 4), np.float32)) for scene in chosen]

    def methods(kind):
        tuning, reported = scenes()[kind]
        real = [amplitudes.whole(image) for image in (amplitudes.MOUNTAINS, amplitudes.FARMS)]
        learned, oracle = map(
            bigsar.learn, (real if kind == "real" else enlarged(tuning), enlarged(reported))
        )
        ours = {"prior": "dictionary"}
        return {
            "plain block DCT": PLAIN_DCT,
            "dictionary as published": ours | {"dictionary": learned, "solver": "alternating"},
            "dictionary": ours | {"dictionary": learned},
            "dictionary, with DCT atoms": ours | {"dictionary": cosines},
            "dictionary, with the built-in atoms": ours,
            "dictionary, learned from the truth": ours | {"dictionary": oracle},
        }

    table(methods, (QUARTER,), (psnr, lambda found, scene: bigsar.quality.statistics(found)["entropy"]))


def unknown_phases(folder):
    reported = scenes()["real"][1]
    methods = {name: SHEN[name] for name in ("plain block DCT", "tv", "asr as published", "asr", "nonlocal")}
    methods["dictionary as published"] = {"prior": "dictionary", "solver": "alternating"}
    flat = np.mean([psnr(1, scene) for scene in reported])
    print(f"Unknown phase, default λ: PSNR in dB from 1/12, 1/4 and all the samples. Grey: {flat:.1f}")
    for name, method in methods.items():
        method = method | {"known": False}
        means = [
            np.mean([psnr(recovered(scene, method, rates, None), scene) for scene in reported])
            for rates in (LOW, QUARTER, (1, 1))
        ]
        print(f"  {name:<40}{''.join(f'{mean:8.2f}' for mean in means)}", flush=True)


def autofocus(folder):
    print("Shen et al. 2015, section 5.3: radians rms left by autofocus with l1, asr, and a known phase.")
    for kind, (_, chosen) in scenes().items():
        for pulses in (0.3, 1):
            left = []
            for known, method in ((False, {}), (False, SHEN["asr"]), (True, SHEN["asr as published"])):
                trials = [
                    (*shen.blurred(raw), scene) for raw, scene in (shen.echoes(x, pulses, 1) for x in chosen)
                ]
                results = (
                    shen.solve(raw, scene, known, 0.1, autofocus=True, **method) for raw, _, scene in trials
                )
                left.append(
                    np.mean(
                        [shen.phase_left(x, *trial[:2]) for x, trial in zip(results, trials, strict=True)]
                    )
                )
            print(f"  {f'{kind}, {pulses:.0%} of the pulses':<40}{''.join(f'{rms:8.3f}' for rms in left)}")
