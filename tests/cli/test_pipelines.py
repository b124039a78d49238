"""What a script relies on: --json, --skip-finished and the exit status."""

import json

import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from bigsar.cli.commands import cli
from bigsar.storage import locate
from tests.attempts import attempt
from tests.commands import Command, run, wait_for
from tests.radars import SMALL, SMALL_TOPS, speckle, write_toml
from tests.released.make import bursts
from tests.services.daemons import free_ports
from tests.services.s3 import SECRET
from tests.stores import contents


def facts(folder, line, status=0):
    done = Command(folder, f"{line} --json").finish(status, quiet=False)
    assert SECRET not in done.stdout + done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_every_verb_that_writes_takes_json():
    for name, command in cli.commands.items():
        assert any("--json" in item.opts for item in command.params), name


def test_a_pipeline_reports_each_step_and_skips_it_the_second_time(s3, tmp_path, ships):
    bigsar.write(bigsar.subsample(ships, azimuth=0.8), tmp_path / "raw.zarr")
    image, shape = f"{s3.bucket}/image.zarr", list(bigsar.focus(ships)["image"].shape)
    steps = [
        f"reconstruct raw.zarr {image} --iterations 2 --dest-storage region=us-east-1",
        f"export {image} {s3.bucket}/image.tif --values db --stac --source-storage endpoint={s3.url}",
        f"quicklook {image} {s3.bucket}/image.png",
    ]
    first = [facts(tmp_path, step) for step in steps]
    assert [step["status"] for step in first] == ["written"] * 3
    assert first[0]["paths"] == {"sources": [str(tmp_path / "raw.zarr")], "outputs": [image]}
    assert first[1]["paths"]["outputs"] == [f"{s3.bucket}/image.tif", f"{s3.bucket}/image.json"]
    assert (
        first[0]["shapes"]["sparse"] == first[1]["shapes"]["image"] == first[2]["shapes"]["samples"] == shape
    )
    assert first[0]["settings"] == bigsar.open(image).attrs and first[1]["settings"]["values"] == "db"
    assert 0 < first[0]["times"]["stages"]["writing"] < first[0]["times"]["seconds"]
    assert SECRET.encode() not in b"".join(contents(s3.bucket).values())

    s3.requests.clear()
    for step, before in zip(steps, first, strict=True):
        again = facts(tmp_path, f"{step} --skip-finished --workers 1")
        assert again["status"] == "skipped"
        assert all(again[key] == before[key] for key in ("paths", "shapes", "settings"))
    assert {request.method for request in s3.requests} == {"GET", "HEAD"}


def test_the_json_of_parts_of_warnings_and_of_a_failure(tmp_path):
    bigsar.write(bursts()["raw"], tmp_path / "raw.zarr")
    found = facts(tmp_path, "focus raw.zarr image.zarr --no-check")
    assert set(found["shapes"]) > {"IW1/VV/image", "IW1/VH/image"}
    assert found["settings"]["IW1/VH"]["prf"] == SMALL_TOPS["prf"]
    found = facts(tmp_path, "focus raw.zarr image.zarr --no-check", status=1)
    assert (found["status"], found["exit_code"]) == ("failed", 1) and "exists" in found["error"]
    assert not facts(tmp_path, f"focus https://me:{SECRET}@127.0.0.1/a.zip out.zarr", status=1)["paths"][
        "sources"
    ]
    np.save(tmp_path / "echo.npy", speckle((300, 300)) + 5)
    write_toml(tmp_path / "radar.toml", SMALL)
    assert "--remove-bias" in " ".join(
        facts(tmp_path, "focus echo.npy out.zarr --params radar.toml")["warnings"]
    )


@pytest.mark.slow
def test_the_exit_status_tells_bad_input_from_a_passing_fault(s3, tmp_path, ships):
    bigsar.write(ships, tmp_path / "raw.zarr")
    nobody = f"127.0.0.1:{free_ports(1)[0]}"
    waiting = [
        Command(tmp_path, f"ingest raw.zarr {s3.bucket}/a --dest-storage endpoint=http://{nobody}"),
        Command(tmp_path, f"ingest raw.zarr a --scheduler tcp://{nobody}"),
    ]
    run(tmp_path, "ingest raw.zarr a --no-such-option", status=2)
    run(tmp_path, "ingest raw.zarr a --scheduler what://ever", status=1)
    run(tmp_path, f"ingest {s3.bucket}/absent.zarr a", status=1)
    for job in waiting:
        assert len(job.finish(75).stderr.splitlines()) == 1


def test_a_stopped_command_still_prints_its_object(s3, tmp_path, ships):
    s3.rule = lambda request: 503
    job = Command(tmp_path, f"ingest {s3.bucket}/raw.zarr a --json")
    wait_for(lambda: s3.requests)
    job.process.terminate()
    assert json.loads(job.finish(143).stdout)["exit_code"] == 143


def test_only_this_very_job_is_skipped(tmp_path, ships):
    np.save(source := tmp_path / "echo.npy", ships["echo"].values)
    dest = tmp_path / "image.zarr"

    def job(**options):
        return bigsar.focus(bigsar.open(source, SMALL), no_check=True, **options)

    attempt(job(tile=(150, 130)), dest, tiles=1)
    bigsar.write(job(), dest, skip_finished=True)  # An unfinished store is resumed.
    before = locate(dest).stamps()
    for same in (job(), job(tile=(150, 130)), job(expect_workers=30)):
        bigsar.write(same, dest, skip_finished=True, overwrite=True)
    others = [job(window="hann"), job(tile=(200, 130)), job()[["image"]], job() * 1, job().assign_attrs(a=1)]

    def refused(other):
        with pytest.raises(BigsarError, match=r"other samples or settings.*--overwrite"):
            bigsar.write(other, dest, skip_finished=True)

    for other in others:
        refused(other)
    np.load(source, "r+")[-1, -1] = 7
    refused(job())
    assert locate(dest).stamps() == before
    bigsar.write(others[0], dest, skip_finished=True, overwrite=True)
    assert bigsar.open(dest).attrs["window"] == "hann"


def test_an_outage_is_not_taken_for_another_jobs_result(s3, ships, hurried):
    bigsar.write(ships, dest := f"{s3.bucket}/raw.zarr")
    s3.rule = lambda request: 503 if request.path.endswith("/job/zarr.json") else None
    with pytest.raises(bigsar.TransientError, match="HTTP 503"):
        bigsar.write(ships, dest, skip_finished=True)


def test_only_this_very_export_is_skipped(tmp_path, ships):
    bigsar.write(bigsar.focus(ships), image := tmp_path / "image.zarr")
    bigsar.export(image, file := tmp_path / "a.tif", stac=True)
    before = locate(file).stamps()
    (tmp_path / "a.json").unlink()  # The first run died between its two files.
    bigsar.export(image, file, stac=True, skip_finished=True)
    for source, values in ((image, "db"), (speckle((9, 9)), None)):
        with pytest.raises(BigsarError, match="other samples or settings"):
            bigsar.export(source, file, values=values, skip_finished=True)
    assert locate(file).stamps() == before and (tmp_path / "a.json").exists()
