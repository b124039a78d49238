"""What can be checked of deploy/ with no container engine, Kubernetes or Slurm."""

import os
import re
import subprocess
import sys

import kubernetes_validate
import pytest
import xarray as xr

import bigsar
from tests.commands import run
from tests.deployed import DEPLOY, PATH, Cluster, compose, manifests, pods
from tests.radars import SMALL, write_toml

THREAD_LIMITS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"]


def succeeds(*command, **environment):
    done = subprocess.run(
        command,
        cwd=DEPLOY.parent,
        env=os.environ | {"PATH": PATH} | environment,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_dockerfile():
    succeeds("hadolint", "deploy/Dockerfile")
    text = (DEPLOY / "Dockerfile").read_text()
    assert int(re.findall(r"^USER (\d+)", text, re.MULTILINE)[-1]) > 0
    assert all(f"{name}=1" in text for name in THREAD_LIMITS)
    assert '"/source[all]"' in text
    copied = " ".join(re.findall(r"COPY (.*) /", text)).split()
    assert "bigsar" in copied and all((DEPLOY.parent / name).exists() for name in copied)


def test_the_compose_file():
    succeeds(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        "deploy/compose.yaml",
    )
    assert not any({"ports", "network_mode"} & service.keys() for service in compose()["services"].values())


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_kubernetes_manifests():
    for item in manifests():
        kubernetes_validate.validate(item, kubernetes_validate.latest_version(), strict=True)
    by_kind = {item["kind"]: item for item in manifests()}
    assert by_kind["Service"]["spec"]["type"] == "ClusterIP"
    assert all(by_kind["ConfigMap"]["data"][name] == "1" for name in THREAD_LIMITS)
    assert all(pod["securityContext"]["runAsNonRoot"] for pod in pods().values())


@pytest.mark.slow
def test_the_compose_commands_run_a_job(tmp_path):
    scene = write_toml(tmp_path / "scene.toml", SMALL | {"lines": 50, "pixels": 40, "noise": 1.0})
    with Cluster.from_compose(tmp_path) as cluster:
        cluster.add_worker()
        run(tmp_path, f"simulate scene.toml noise.zarr --scheduler {cluster.file}")
    xr.testing.assert_equal(bigsar.open(tmp_path / "noise.zarr"), bigsar.simulate(scene))


@pytest.mark.slow
def test_the_slurm_job_runs_a_job(tmp_path, ships):
    stand_ins = {
        "sbatch": 'cp "$1" ~/submitted; setsid bash ~/submitted > ~/log 2>&1 & echo "Submitted batch job $!"',
        "scancel": 'kill -9 -- "-$1"',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    bigsar.write(ships, tmp_path / "raw.zarr")
    command = "ingest", tmp_path / "raw.zarr", tmp_path / "a copy; $HOME.zarr"
    options = "--jobs", "1", "--cores", "1", "--interface", "lo", "--"
    succeeds("deploy/slurm/job.sbatch", *options, *command, PATH=f"{tmp_path}:{PATH}", HOME=str(tmp_path))
    xr.testing.assert_equal(bigsar.open(command[-1]), ships)
    submitted = (tmp_path / "submitted").read_text()
    assert "tls://127.0.0.1" in submitted
    assert all(f"export {name}=1" in submitted for name in THREAD_LIMITS)
    assert not list(tmp_path.glob(".bigsar-*"))
