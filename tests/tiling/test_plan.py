import re
import tracemalloc
from dataclasses import replace
from functools import partial

import dask
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback
from dask.utils import parse_bytes
from hypothesis import given
from hypothesis import strategies as st

import bigsar
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.modes.stripmap import mode
from bigsar.modes.stripmap.mode import FOCUSING
from bigsar.tiling import plan
from bigsar.tiling.plan import Plan, TileBudget
from bigsar.tiling.planner import make_plan
from bigsar.tiling.resources import Resources
from bigsar.verbs.info import describe
from tests.dithering import sawtooth
from tests.radars import C_BAND, L_BAND, SMALL, X_BAND, speckle

DITHERED = {"pulse_times": sawtooth(760) / 200}
TWO_SECTIONS = {"doppler_drift": [[3.4, 0], [3.6, 5]]}
LONG_PULSE = {"chirp_rate": 2e13, "pulse_duration": 5e-6, "doppler_centroid": 0.0}
SOLVING = TileBudget(4.25, iterative=True)
SCENE = StripmapGeometry.of(Radar.from_mapping(C_BAND), (19432, 9288))


@given(
    st.sampled_from([C_BAND, L_BAND, X_BAND]),
    st.tuples(st.integers(1, 3000), st.integers(1, 1500)),
    st.tuples(st.integers(150, 2000), st.integers(100, 2000)),
    st.sampled_from([FOCUSING, SOLVING]),
)
def test_tiles_cover_the_image_once_and_fit_their_frames(radar, shape, tile_shape, budget):
    geometry = StripmapGeometry.of(Radar.from_mapping(radar), shape)
    covered = np.zeros(geometry.image.shape, int)
    for tile in Plan(geometry, budget, tile_shape).tiles().values():
        covered[tile.keep.within(geometry.image.origin)] += 1
        needed = geometry.support(tile.keep) & geometry.raw
        assert (needed & tile.read).size == needed.size
        assert np.all(np.maximum(tile.read.shape, tile.keep.shape) <= tile.frame.shape)
    assert (covered == 1).all()


@pytest.mark.parametrize("budget", [FOCUSING, SOLVING])
@pytest.mark.parametrize("workers", [2, 16])
def test_automatic_tiles_fit_and_are_about_as_quick_as_any_that_do(budget, workers):
    resources = Resources(workers, 1, 2_000_000_000)

    def duration(plan):
        """Each tile goes to the worker that is free first."""
        ends = np.zeros(workers)
        for tile in plan.tiles().values():
            ends[ends.argmin()] += tile.frame.size
        return ends.max()

    chosen = make_plan(SCENE, budget, None, resources)
    lines, pixels = SCENE.image.shape
    others = [
        Plan(SCENE, budget, (-(-lines // m), -(-pixels // n))) for m in range(1, 17) for n in range(1, 7)
    ]
    assert chosen.peak(1) < 1_600_000_000
    # Frames that fall out of cache cost more than their size says.
    fitting = [
        p for p in others if resources.holds(p.peak(1)) and p.frame.shape[0] <= 7500 and p.frame.size < 72e6
    ]
    assert duration(chosen) < 1.06 * min(map(duration, fitting))


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("tile", [None, (9000, 9000)])
def test_a_refusal_says_what_would_fit(tile, threads):
    memory = 1_500_000_000 if tile else 600_000_000
    with pytest.raises(bigsar.BigsarError, match="needs workers of") as refusal:
        make_plan(SCENE, SOLVING, tile, Resources(2, threads, memory))
    needed = parse_bytes(re.search(r"workers of (\S+GB)", str(refusal.value))[1])
    make_plan(SCENE, SOLVING, tile, Resources(2, threads, needed))
    with pytest.raises(bigsar.BigsarError):
        make_plan(SCENE, SOLVING, tile, Resources(2, threads, needed - 20_000_000))
    if tile:
        smaller = [int(n) for n in re.search(r"such as (\d+) × (\d+)", str(refusal.value)).groups()]
        make_plan(SCENE, SOLVING, smaller, Resources(2, threads, memory))


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        (bigsar.focus, {"algorithm": "rda"}),
        (bigsar.focus, {"looks": 2}),
        (bigsar.reconstruct, {"iterations": 2, "threshold": 1, "solver": "ist"}),
        (bigsar.reconstruct, {"iterations": 2, "threshold": 1, "prior": "adaptive"}),
        (bigsar.reconstruct, {"threshold": 2}),  # It is refined.
        (bigsar.reconstruct, {"iterations": 2, "prior": "lq", "tile": (300, 300)}),  # The search outweighs.
        (bigsar.reconstruct, {"threshold": 2, "keys": LONG_PULSE, "wide": True}),  # It is solved in slices.
        (bigsar.focus, {"keys": DITHERED}),
        (bigsar.reconstruct, {"iterations": 2, "threshold": 1, "keys": DITHERED}),
        (bigsar.reconstruct, {"iterations": 2, "threshold": 1, "keys": DITHERED | TWO_SECTIONS}),
        (bigsar.reconstruct, {"iterations": 2, "threshold": 1, "keys": DITHERED | LONG_PULSE, "wide": True}),
    ],
)
def test_the_arrays_of_a_job_are_within_the_prediction_and_near_it(tmp_path, monkeypatch, verb, options):
    options = dict(options)
    wide = options.pop("wide", False)  # Enough so for the short chirp.
    echo = speckle((760, 2500 if wide else 760))
    echo[::5] = np.nan
    np.save(tmp_path / "echo.npy", echo)
    plans = []
    monkeypatch.setattr(mode, "make_plan", lambda *given: plans.append(make_plan(*given)) or plans[-1])
    raw = bigsar.open(tmp_path / "echo.npy", SMALL | options.pop("keys", {}))
    first, second = (verb(raw, **{"tile": (999, 999)} | options)["image"].data.blocks[0, 0] for _ in "12")
    assert bool(plans[0].budget.sized_for) == wide
    monkeypatch.setattr(plan, "WORKER_BASELINE", 0)
    monkeypatch.setattr(plan, "_BUFFERS", 3_500_000)
    monkeypatch.setattr(plan, "_CHUNKS_AT_ONCE", 0)
    plans[0] = replace(plans[0], budget=replace(plans[0].budget, buffers=0))
    with dask.config.set(scheduler="sync"):
        first.compute()  # Compiles the kernels.
        tracemalloc.start()
        second.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A wide tile must also have room for the radar's own chirp, which these echoes do not need.
    assert (0.5 if wide else 0.6) * plans[0].peak(1) < peak <= plans[0].peak(1)


def test_info_plans_ten_gigasamples_from_a_few_strips(tmp_path):
    zarr.create_array(
        tmp_path / "long.zarr", shape=(10**6, 10**4), chunks=(512, 1024), dtype="c8", fill_value=1
    )
    facts = describe(bigsar.open(tmp_path / "long.zarr", C_BAND), None, Resources(100, 1, 2_000_000_000))
    assert facts["missing"] == {"pulses": 0, "samples": 0, "fraction": 0, "estimated": True}
    for verb in ("focus", "reconstruct"):
        assert np.prod(facts[verb]["tiles"]) >= 100
        assert facts[verb]["peak_bytes_per_worker"] <= 1_600_000_000


@pytest.mark.slow
@pytest.mark.parametrize("verb", [bigsar.focus, partial(bigsar.reconstruct, iterations=1)])
def test_passes_over_lazy_echoes_do_not_hold_the_scene(tmp_path, verb):
    raw = bigsar.simulate(SMALL | {"lines": 80_000, "pixels": 64, "noise": 1.0})
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with Callback(posttask=count), dask.config.set(scheduler="sync"):
        bigsar.write(verb(raw, tile=(1000, 64)), tmp_path / "image.zarr")
    assert max(held) < 0.2 * raw["echo"].nbytes
