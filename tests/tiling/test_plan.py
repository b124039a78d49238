import dask
import numpy as np
import pytest
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

import bigsar
from bigsar.geometry import Geometry
from bigsar.processing.focusing import FOCUSING
from bigsar.radar import Radar
from bigsar.tiling.plan import Method, Plan
from bigsar.tiling.planner import make_plan
from bigsar.tiling.resources import Resources
from tests.radars import C_BAND, L_BAND, SMALL, X_BAND

SOLVING = Method(4.25, iterative=True)
SCENE = Geometry.of(Radar.from_mapping(C_BAND), (19432, 9288))


@given(
    st.sampled_from([C_BAND, L_BAND, X_BAND]),
    st.tuples(st.integers(1, 3000), st.integers(1, 1500)),
    st.tuples(st.integers(150, 2000), st.integers(100, 2000)),
    st.sampled_from([FOCUSING, SOLVING]),
)
def test_tiles_cover_the_image_once_and_fit_their_frames(radar, shape, tile_shape, method):
    geometry = Geometry.of(Radar.from_mapping(radar), shape)
    covered = np.zeros(geometry.image.shape, int)
    for tile in Plan(geometry, method, tile_shape).tiles().values():
        covered[tile.keep.within(geometry.image.origin)] += 1
        needed = geometry.support(tile.keep) & geometry.raw
        assert (needed & tile.read).size == needed.size
        assert np.all(np.maximum(tile.read.shape, tile.keep.shape) <= tile.frame.shape)
    assert (covered == 1).all()


@pytest.mark.parametrize("workers", [2, 16])
def test_automatic_tiles_fit_and_keep_the_workers_busy(workers):
    plan = make_plan(SCENE, SOLVING, None, Resources(workers, 1, 2_000_000_000))
    frames = [tile.frame.size for tile in plan.tiles().values()]
    assert len(frames) >= 0.9 * workers
    assert 8 * 4 * max(frames) < 1_300_000_000


@pytest.mark.parametrize("tile", [None, (9000, 9000)])
def test_too_little_memory_is_refused(tile):
    with pytest.raises(bigsar.BigsarError, match="needs workers of"):
        make_plan(SCENE, SOLVING, tile, Resources(2, 1, 450_000_000))


@pytest.mark.parametrize("verb", [bigsar.focus, bigsar.reconstruct])
def test_passes_over_lazy_echoes_do_not_hold_the_scene(tmp_path, verb):
    raw = bigsar.simulate(SMALL | {"lines": 80_000, "pixels": 64, "noise": 1.0})
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with Callback(posttask=count), dask.config.set(scheduler="sync"):
        bigsar.write(verb(raw, tile=(1000, 64)), tmp_path / "image.zarr")
    assert max(held) < 0.2 * raw["echo"].nbytes
