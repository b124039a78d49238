"""The scheduler and worker commands of deploy/, as separate processes on loopback."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import yaml
from distributed import Client, Security

from tests.commands import wait_for

DEPLOY = Path(__file__).parents[1] / "deploy"
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def image_settings():
    return dict(re.findall(r"(\w+_THREADS|DASK_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))


def compose():
    return yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def manifests():
    return [
        item for file in sorted(DEPLOY.glob("kubernetes/*")) for item in yaml.safe_load_all(file.read_text())
    ]


def pods():
    specs = [
        item["spec"]["template"]["spec"] for item in manifests() if item["kind"] in ("Deployment", "Job")
    ]
    return {spec["containers"][0]["name"]: spec for spec in specs}


class Cluster:
    """Only the addresses, and the folder of the keys, differ from those deployed."""

    def __init__(self, folder, scheduler, worker, environment=None):
        self.folder, self._worker, self._environment = folder, worker, image_settings() | (environment or {})
        self._processes, self.address, self.options, security = [], None, "", None
        if "--tls-key" in scheduler:
            subprocess.run([DEPLOY / "certificates.sh", folder / "tls"], check=True, capture_output=True)
            authority, certificate, key = (str(folder / "tls" / f) for f in ("ca.crt", "tls.crt", "tls.key"))
            security = Security(tls_ca_file=authority, tls_client_cert=certificate, tls_client_key=key)
            self.options = f" --tls-ca-file {authority} --tls-cert {certificate} --tls-key {key}"
        self.file = folder / "scheduler.json"
        local = ["--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(self.file)]
        self._start([*scheduler, *local], {})
        self.address = wait_for(self._announced)
        self.options = f"--scheduler {self.address}{self.options}"
        self.client = Client(self.address, security=security, set_as_default=False)

    @classmethod
    def from_kubernetes(cls, folder):
        [settings] = (item["data"] for item in manifests() if item["kind"] == "ConfigMap")
        return cls(
            folder, *(pods()[role]["containers"][0]["args"] for role in ("scheduler", "worker")), settings
        )

    @classmethod
    def from_compose(cls, folder):
        return cls(folder, *(compose()["services"][role]["command"] for role in ("scheduler", "worker")))

    def _announced(self):
        with suppress(OSError, ValueError):
            return json.loads(self.file.read_text())["address"]

    def localised(self, command):
        return [
            self.address if word.endswith(":8786") else word.replace("/tls/", f"{self.folder}/tls/")
            for word in command
        ]

    def _start(self, command, environment):
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                [*self.localised(command), "--host", "127.0.0.1"],
                env=os.environ | {"PATH": PATH} | self._environment | environment,
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._processes.append(process)

    def add_worker(self, *options, **environment):
        self._start([*self._worker, *options], environment)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.client.close()
        for process in self._processes:
            # Python's resource tracker ends by itself, once it has deleted the others' named semaphores.
            for member in psutil.process_iter():
                with suppress(ProcessLookupError, psutil.Error):
                    if os.getpgid(member.pid) == process.pid and "resource_tracker" not in str(
                        member.cmdline()
                    ):
                        member.kill()
            process.wait()
