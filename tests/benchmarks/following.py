"""What an orbit, a DEM and dithering cost, and the memory of a scene as large as NISAR's."""

import shutil
from contextlib import suppress
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

import bigsar
from bigsar.arrays import Box
from bigsar.jobs.stages import run_silently
from bigsar.jobs.writing import write_with
from bigsar.modes.protocol import SlicedModel
from bigsar.modes.settings import ImagingOptions, SolverSettings
from bigsar.modes.table import mode_of
from bigsar.priors.l1 import L1
from bigsar.scheduling import compute
from bigsar.solvers.admm import Admm
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.resources import Resources
from tests import dithering, orbits, products
from tests.benchmarks.commands import WORKERS, seconds
from tests.benchmarks.scaling import MEMORY, noise, peak, workers
from tests.benchmarks.speed import SCENE, best_time
from tests.radars import C

# NISAR's 40 MHz mode. Its band and its squint need the longest filters.
RADAR = {
    "carrier_frequency": 1.239e9,
    "prf": 1910.0,
    "range_sampling_rate": 48e6,
    "chirp_rate": 1.6e12,
    "pulse_duration": 25e-6,
    "first_sample_time": 2 * 850e3 / C,
    "doppler_centroid": 1000.0,
}
STRAIGHT = RADAR | {"velocity": 7100.0}
DITHERED = {"pulse_times": dithering.sawtooth(SCENE[0]) / RADAR["prf"]}
WHOLE_SCENE, ROUNDS = (50_000, 52_000), 5


def gapped(block, block_info=None):
    """A twentieth of each line is lost, as in NISAR's swath, in a gap that moves."""
    (first, _), (left, _) = block_info[0]["array-location"]
    place = (
        np.arange(left, left + block.shape[1]) / SCENE[1]
        - 0.382 * np.arange(first, first + len(block))[:, None]
    ) % 1
    return np.where(place < 0.05, np.complex64(np.nan), block)


def terrain(folder, shape):
    """A left-looking pass, and a compressed DEM of mountains with a post every arcsecond."""
    track = orbits.polar_pass(folder, "left")
    ranges = [845e3, 850e3 + shape[1] * C / 2 / RADAR["range_sampling_rate"]]
    spans = [1, shape[0] / RADAR["prf"] + 4], ranges
    return track, track.write_dem(
        folder / "dem.tif", orbits.mountains, *spans, 1 / 3600, tiled=True, compress="deflate", predictor=3
    )


def commands(folder):
    """The jobs take turns, so that all meet the same noise."""
    echo, (track, _) = noise(SCENE)["echo"].data, terrain(folder, SCENE)
    sources = {
        "straight": bigsar.open(echo, STRAIGHT),
        "orbit": bigsar.open(echo, RADAR | {"look_side": "left", "height": 0}, orbit=track.file),
        "dithered": bigsar.open(echo.map_blocks(gapped, dtype=np.complex64), STRAIGHT | DITHERED),
    }
    for name, raw in sources.items():
        bigsar.write(raw, folder / name)
    jobs = {
        "straight": "straight out",
        "an orbit": "orbit out",
        "a DEM": "orbit out --dem dem.tif",
        "dithering": "dithered out",
    }
    spent = [[seconds(folder, f"focus {job} {WORKERS}") for job in jobs.values()] for _ in range(ROUNDS + 1)][
        1:
    ]
    medians = np.median(spent, axis=0)
    for name, median in zip(jobs, medians, strict=True):
        print(
            f"focus with {name}: {median:.1f} s, {median / medians[0]:.2f} times a straight track", flush=True
        )
    for name in sources:
        shutil.rmtree(folder / name)


def iteration(echo, keys, orbit=None, dem=None):
    """One iteration on an inner tile, posed as the job would pose it."""
    raw = bigsar.open(echo, keys, orbit=orbit)
    tiling = mode_of(raw, ImagingOptions(dem=dem)).tiling((6400, 3200), SolverSettings.defaults())
    imager, tile = tiling.imager, tiling.tiles[1, 1]
    if getattr(tile, "pulses", None):
        found = bigsar.focus(raw)[["doppler_spectrum", "fitted_doppler_bandwidth", "gap_margin"]].compute()
        imager = replace(imager, **{name: item.values for name, item in found.items()})
    samples = SampleWindow(tile.read, [(Box.at((0, 0), SCENE), echo)])
    [model] = imager.models(samples, tile, L1())
    assert not isinstance(model, SlicedModel)  # This radar's range cell migration is too large for slices.
    solver = Admm(model.problem, False)
    solver.run(1.0, 2, 0)
    return partial(solver.run, 1.0, 1, 0)


def without_every_tenth_pulse(block):
    return np.where(np.arange(len(block))[:, None] % 10, block, np.complex64(np.nan))


def ratio(job, reference):
    spent, against = np.min(
        [[best_time(each, 1) for each in (job, reference)] for _ in range(ROUNDS)], axis=0
    )
    return spent / against


def iterations(folder):
    """Tiles that lack only whole pulses take the short chirp, so they are compared apart.

    A solver takes over 3 GB, so only two are held at a time.
    """
    track, dem = terrain(folder, SCENE)
    flown = RADAR | {"look_side": "left"}
    scenes = {
        "an orbit": (flown | {"height": 0}, track.file),
        "a DEM": (flown, track.file, dem),
        "dithering": (STRAIGHT | DITHERED,),
    }
    for label, lose in (("lost pulses", without_every_tenth_pulse), ("gaps", gapped)):
        echo = noise(SCENE)["echo"].data.map_blocks(lose, dtype=np.complex64).compute()
        straight = iteration(echo, STRAIGHT)
        for name, scene in scenes.items():
            cost = ratio(iteration(echo, *scene), straight)
            print(f"an iteration with {name} and {label}: {cost:.2f} times a straight track's", flush=True)
        del echo, straight


def whole_scene(folder):
    """A dithered and gapped L0B of noise, and its DEM."""
    track, dem = terrain(folder, WHOLE_SCENE)
    keys = {"lines": 23, "pixels": WHOLE_SCENE[1], "dither": 0.15, "transmit_gaps": True, "noise": 1}
    cycle = products.nisar_of(folder / "cycle.h5", bigsar.simulate(RADAR | track.keys | keys).compute())
    with h5py.File(cycle, "r+") as file:
        sender, repeated = file["science/LSAR/RRSD/swaths/frequencyA/txH"], np.arange(WHOLE_SCENE[0]) % 23
        for name in [name for name in sender if name.startswith("validSamples")]:
            sender[name] = sender.pop(name)[:][repeated]
        times = sender.pop("UTCtime")
        sender["UTCtime"] = times[0] + dithering.sawtooth(WHOLE_SCENE[0]) / RADAR["prf"]
        sender["UTCtime"].attrs.update(times.attrs)
        rows = sender.pop("rxH/HH")[:]
        samples = sender.create_dataset("rxH/HH", WHOLE_SCENE, rows.dtype, chunks=(512, 512))
        for first in range(0, WHOLE_SCENE[0], 512):
            samples[first : first + 512] = rows[repeated[first : first + 512]]
    raw = bigsar.open(cycle, {"doppler_centroid": 1000.0}, orbit=track.file)
    return raw, dem


class _Enough(Exception):
    pass


def four_inner_tiles(graph, keys, stage):
    if stage.name != "writing":
        return compute(graph, keys)
    compute(graph, [keys[len(keys) * row // 8 + column] for row in (3, 5) for column in (0, 1)])
    raise _Enough


def memory_of(folder, verb, raw, dem):
    """All of the scene is focused, but the reconstruction stops after four tiles."""
    solving = verb is not bigsar.focus
    settings, memory = (SolverSettings.defaults(), 4 * MEMORY) if solving else (None, MEMORY)
    plan = mode_of(raw, ImagingOptions(dem=dem)).plan(None, settings, Resources(2, 1, memory))
    with workers(2, folder, memory=memory) as client:
        with suppress(_Enough):
            write_with(
                four_inner_tiles if solving else run_silently, verb(raw, dem=dem), folder / "out", False
            )
        print(
            f"{'reconstruct' if solving else 'focus'} of {WHOLE_SCENE}, in {plan.count} tiles: "
            f"peak {peak(client) / 1e6:.0f} MB of {plan.peak(1) / 1e6:.0f} predicted",
            flush=True,
        )
    shutil.rmtree(folder / "out")


def main(folder):
    iterations(folder)
    commands(folder)
    scene = whole_scene(folder)
    for verb in (bigsar.focus, partial(bigsar.reconstruct, threshold=1.0, iterations=2)):
        memory_of(folder, verb, *scene)
