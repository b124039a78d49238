"""What the services share: a folder of their own, and processes that end with them."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from tests.commands import wait_for

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [item.getsockname()[1] for item in sockets]


def require_isolation():
    """These daemons have no authentication worth the name, so they run only where nothing else can reach."""
    up = [name for name, state in psutil.net_if_stats().items() if state.isup]
    assert up == ["lo"], "run this through tests/services/isolated.sh"


class Daemons:
    def __init__(self):
        self.folder, self._processes = Path(tempfile.mkdtemp(prefix="bigsar-")), []
        self.environment = {"PATH": PATH, "HOME": str(self.folder)}

    def run(self, *command):
        done = subprocess.run(
            list(map(str, command)), env=self.environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def start(self, *command):
        with (self.folder / "log").open("a") as log:
            options = {"env": self.environment, "cwd": self.folder, "stdout": log, "stderr": log}
            self._processes.append(
                subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
            )

    def wait_until(self, condition):
        def holds():
            assert all(process.poll() is None for process in self._processes), (
                self.folder / "log"
            ).read_text()
            with suppress(OSError):
                return condition()

        try:
            wait_for(holds)
        except BaseException:
            self.close()
            raise

    def close(self):
        for process in reversed(self._processes):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)
