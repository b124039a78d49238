"""Jobs that are interrupted, changed, or raced by another."""

import ctypes
import os
import shutil
import socket
from itertools import groupby
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import bigsar
from bigsar.jobs.lease import Lease
from bigsar.storage.local import Local
from tests.attempts import Interrupted, attempt, undisturbed
from tests.commands import FORK
from tests.radars import SMALL, speckle
from tests.stores import contents, flip_bit

TILE = (150, 130)


@pytest.fixture
def raw(tmp_path, ships):
    bigsar.write(ships.chunk(line=100), tmp_path / "raw.zarr")
    return tmp_path / "raw.zarr"


def test_a_job_resumes_with_its_tiles_and_threshold_on_another_cluster(tmp_path):
    gappy = bigsar.subsample(bigsar.open(speckle((1000, 64)), SMALL), azimuth=0.8)

    def job(threads):
        with dask.config.set(num_workers=threads):
            return bigsar.reconstruct(gappy, iterations=3)

    first, second, dest = job(4), job(1), tmp_path / "image.zarr"
    assert first.attrs["tile"] != second.attrs["tile"]
    before = attempt(first, dest, tiles=1)
    partial = xr.open_zarr(dest)
    missing = np.isnan(partial["image"].values).all(axis=1)
    assert list(np.flatnonzero(~missing)) == list(range(first.attrs["tile"][0]))
    for source in (dest, partial):
        with pytest.raises(bigsar.BigsarError, match="unfinished"):
            bigsar.open(source)
    after = attempt(second, dest)
    assert after["writing"] == before["writing"] - 1
    assert "choosing the threshold" in before.keys() - after.keys()
    assert contents(dest) == undisturbed(first, tmp_path)


@pytest.mark.slow
def test_a_job_on_channels_resumes_with_its_estimates(tmp_path, ships):
    bigsar.write(made := bigsar.subsample(ships, channels=3, unevenness=0.2), tmp_path / "raw.zarr")
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "raw.zarr")["echo"], made["echo"])
    options = {"balance": True, "ambiguities": 1, "threshold": 1, "iterations": 2, "tile": (200, 300)}
    job, dest = bigsar.reconstruct(tmp_path / "raw.zarr", **options), tmp_path / "image.zarr"
    before, after = attempt(job, dest, tiles=1), attempt(job, dest)
    assert after["writing"] == before["writing"] - 1
    assert "measuring the scene" in before.keys() - after.keys()
    assert contents(dest) == undisturbed(job, tmp_path)
    xr.testing.assert_equal(xr.open_zarr(dest).compute(), job.compute())
    flip_bit(tmp_path / "raw.zarr/echo/c/2/0/0", 100)
    with pytest.raises(bigsar.BigsarError, match="echo/c/2/0/0"):
        bigsar.focus(tmp_path / "raw.zarr").compute()


class Shrink:
    reach = 0

    def __init__(self, share):
        self.share = share

    def prox(self, image, threshold):
        return self.share * image


JOBS = {
    "crop": lambda raw, k: bigsar.focus(raw.isel(line=slice(10 + k, 390 + k)), tile=TILE)[["image"]],
    "chain": lambda raw, k: bigsar.enhance(bigsar.focus(raw, looks=1, window=["hann", None][k]), tile=TILE),
    "subsample": lambda raw, k: bigsar.subsample(raw.chunk(line=100), azimuth=0.5, seed=k),
    "ingest": lambda raw, k: bigsar.open(np.full((4500, 8), 1 + k, np.complex64), SMALL),
    "simulate": lambda raw, k: bigsar.simulate(SMALL | {"lines": 4500, "pixels": 8, "noise": 1, "seed": k}),
    "own prior": lambda raw, k: bigsar.enhance(
        raw["echo"].values, prior=Shrink(0.5 + k), threshold=1, tile=TILE
    ),
    "gain": lambda raw, k: bigsar.focus(bigsar.open(raw, {"line_gain_db": [k] * 400}), tile=TILE),
    "velocity": lambda raw, k: bigsar.focus(bigsar.open(raw, {"velocity": 200 + k}), tile=TILE),
    "tile": lambda raw, k: bigsar.focus(raw, tile=(150 + k, 130)),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_same_job_resumes_and_a_changed_one_is_refused(tmp_path, raw, name):
    def job(variant):
        return JOBS[name](bigsar.open(raw), variant)

    dest = tmp_path / "out.zarr"
    total = attempt(job(0), dest, tiles=2)["writing"]
    before = contents(dest)
    with pytest.raises(bigsar.BigsarError, match=r"was started .*--overwrite"):
        bigsar.write(job(1), dest)
    assert contents(dest) == before
    shutil.copytree(dest, tmp_path / "copy.zarr")
    assert attempt(job(0), dest)["writing"] == total - 2
    assert contents(dest) == undisturbed(job(0), tmp_path)
    bigsar.write(job(1), tmp_path / "copy.zarr", overwrite=True)
    assert contents(tmp_path / "copy.zarr") == undisturbed(job(1), tmp_path)


@pytest.mark.parametrize("source", ["raw.zarr", "echo.npy"])
def test_a_source_is_known_by_its_samples_and_not_by_its_name_or_date(tmp_path, raw, ships, source):
    np.save(tmp_path / "echo.npy", ships["echo"].values)
    (shutil.copytree if source == "raw.zarr" else shutil.copy)(tmp_path / source, tmp_path / f"copy-{source}")

    def job(name):
        return bigsar.focus(bigsar.open(tmp_path / name, SMALL), tile=TILE)

    attempt(job(source), tmp_path / "out.zarr", tiles=1)
    # One sample, which the finished tile never read.
    zarr.open_array(raw / "echo")[-1, -1] = np.load(tmp_path / "echo.npy", "r+")[-1, -1] = 7
    with pytest.raises(bigsar.BigsarError, match="source that differs"):
        bigsar.write(job(source), tmp_path / "out.zarr")
    assert attempt(job(f"copy-{source}"), tmp_path / "out.zarr")["writing"] == 5


def test_a_source_that_changes_during_the_job_is_not_mixed_in(tmp_path, ships):
    path, dest = tmp_path / "echo.npy", tmp_path / "out.zarr"
    np.save(path, ships["echo"].values)
    job = bigsar.focus(bigsar.open(path, SMALL), tile=TILE)
    with pytest.raises(bigsar.BigsarError, match="source changed"):
        attempt(job, dest, tiles=1, meanwhile=lambda: np.save(path, 2 * ships["echo"].values))
    assert attempt(job, dest)["writing"] == 6


def test_what_no_verb_made_starts_again(tmp_path, raw):
    dest = tmp_path / "out.zarr"
    attempt(bigsar.focus(raw, tile=TILE)[["image"]] * 2, dest, tiles=2)
    changed = bigsar.focus(raw, tile=TILE)[["image"]] * 3
    assert attempt(changed, dest)["writing"] == 6
    assert contents(dest) == undisturbed(changed, tmp_path)


@pytest.mark.parametrize("at", [1000, -1], ids=["in the samples", "in the checksum"])
@pytest.mark.parametrize("tiles", [None, 1], ids=["from the start", "between runs"])
def test_a_flipped_bit_in_the_source_is_named_and_the_job_resumes_once_mended(tmp_path, raw, at, tiles):
    dest, expected = tmp_path / "out.zarr", undisturbed(bigsar.focus(raw, tile=TILE), tmp_path)
    if tiles:
        attempt(bigsar.focus(raw, tile=TILE), dest, tiles)
    flip_bit(raw / "echo/c/3/0", at)
    with pytest.raises(bigsar.BigsarError, match=r"raw\.zarr/echo/c/3/0 is truncated or damaged"):
        attempt(bigsar.focus(raw, tile=TILE), dest)
    flip_bit(raw / "echo/c/3/0", at)
    done = len(list(dest.glob("job/done/*")))
    assert done >= (tiles or 0) and attempt(bigsar.focus(raw, tile=TILE), dest)["writing"] == 6 - done
    assert contents(dest) == expected


def test_finished_tiles_that_a_crash_damaged_are_done_again(tmp_path, raw):
    job, dest = bigsar.focus(raw, tile=TILE), tmp_path / "out.zarr"
    attempt(job, dest, tiles=4)
    flip_bit(dest / "image/c/0/0", 9)
    (dest / "fully_focused/c/0/1").write_bytes(b"")
    shutil.copy(dest / "image/c/1/1", dest / "image/c/1/0")
    assert attempt(job, dest)["writing"] == 5
    assert contents(dest) == undisturbed(job, tmp_path)


def _fill_a_small_disk(raw, disk):
    libc, user, group = ctypes.CDLL(None), os.getuid(), os.getgid()
    if libc.unshare(0x10000000 | 0x20000):  # A new user and mount namespace
        os._exit(77)
    for name, text in {"setgroups": "deny", "uid_map": f"0 {user} 1", "gid_map": f"0 {group} 1"}.items():
        Path("/proc/self", name).write_text(text)
    if libc.mount(b"none", bytes(disk), b"tmpfs", 0, b"size=600k"):
        os._exit(77)
    job = bigsar.focus(raw, tile=TILE)
    with pytest.raises(bigsar.BigsarError, match=rf"{disk}/out\.zarr/image/c/.*No space left.*make room"):
        attempt(job, disk / "out.zarr")
    assert libc.mount(b"none", bytes(disk), b"tmpfs", 32, b"size=9m") == 0  # Remount
    assert attempt(job, disk / "out.zarr")["writing"] < 6
    shutil.copytree(disk / "out.zarr", disk.parent / "saved.zarr")


def test_a_full_disk_is_named_and_the_job_resumes_once_there_is_room(tmp_path, raw):
    (tmp_path / "disk").mkdir()
    process = FORK.Process(target=_fill_a_small_disk, args=(raw, tmp_path / "disk"))
    process.start()
    process.join()
    if process.exitcode == 77:
        pytest.skip("this system lets no user mount a small disk")
    assert process.exitcode == 0
    assert contents(tmp_path / "saved.zarr") == undisturbed(bigsar.focus(raw, tile=TILE), tmp_path)


def test_a_job_that_runs_on_this_machine_keeps_its_destination(tmp_path, raw):
    job, dest = bigsar.focus(raw, tile=TILE), tmp_path / "out.zarr"

    def intrude():
        with pytest.raises(bigsar.BigsarError, match=f"process {os.getpid()}"):
            bigsar.write(bigsar.focus(raw, looks=2), dest, overwrite=True)

    attempt(job, dest, tiles=1, meanwhile=intrude)
    assert contents(dest) == undisturbed(job, tmp_path)


def test_a_job_from_another_machine_takes_over_and_is_not_corrupted(place, tmp_path, raw, monkeypatch):
    first, second = (bigsar.focus(raw, window=window, tile=(220, 999)) for window in ("hann", None))

    def take_over():
        monkeypatch.setattr(socket, "gethostname", lambda: "elsewhere")
        bigsar.write(second, f"{place}/out.zarr", overwrite=True)
        # As if the first job's tasks were already past their look at the lease.
        monkeypatch.setattr(Lease, "check", lambda lease: None)

    with pytest.raises(bigsar.BigsarError, match="another job has taken over"):
        attempt(first, f"{place}/out.zarr", tiles=1, meanwhile=take_over)
    assert contents(f"{place}/out.zarr") == undisturbed(second, tmp_path)


def test_an_interrupted_overwrite_keeps_the_old_result_and_resumes(place, tmp_path, raw):
    old, new, dest = bigsar.open(raw), bigsar.focus(raw, tile=(220, 999)), f"{place}/out.zarr"
    bigsar.write(old, dest)
    attempt(new, dest, tiles=1, overwrite=True)
    assert contents(dest) == undisturbed(old, tmp_path)
    assert attempt(new, dest, overwrite=True)["writing"] == 1
    assert contents(dest) == undisturbed(new, tmp_path)
    assert not contents(f"{dest}.partial")


def test_an_overwrite_may_be_killed_between_any_two_changes(tmp_path, monkeypatch):
    old, new = (bigsar.open(speckle((9, 9), seed)) for seed in (1, 2))
    dest, left = tmp_path / "out.zarr", [np.inf]
    bigsar.write(old, tmp_path / "old.zarr")
    staged = Local._staged

    def mortal(self, permit):
        left[0] -= 1
        if left[0] < 0:
            raise Interrupted
        return staged(self, permit)

    monkeypatch.setattr(Local, "_staged", mortal)
    states = []
    for changes in range(99):
        shutil.rmtree(dest, ignore_errors=True)
        shutil.copytree(tmp_path / "old.zarr", dest)
        left[0] = changes
        attempt(new, dest, overwrite=True)
        survived, left[0] = left[0] >= 0, np.inf
        try:
            stored = bigsar.open(dest)
            states.append(
                {(True, False): "old", (False, True): "new"}[stored.equals(old), stored.equals(new)]
            )
        except bigsar.BigsarError as error:
            assert "unfinished" in str(error)
            states.append("unfinished")
        asked = attempt(new, dest, overwrite=True)
        # Once the old result is touched, the new one is whole.
        assert states[-1] != "unfinished" or "writing" not in asked
        assert bigsar.open(dest).equals(new)
        assert sorted(path.name for path in tmp_path.iterdir()) == ["old.zarr", "out.zarr"]
        if survived:
            break
    assert [state for state, _ in groupby(states)] == ["old", "unfinished", "new"]
