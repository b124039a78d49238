"""Running bigsar's commands as processes of their own, forked so that each need not load its libraries."""

import multiprocessing
import os
import sys
import tempfile
import time
from pathlib import Path

from bigsar.cli.main import main

FORK = multiprocessing.get_context("forkserver")
FORK.set_forkserver_preload(["bigsar.cli.preload", "bigsar.storage.bucket", "botocore.session", __name__])


def _run(arguments, folder, environment, output):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number in (1, 2):
        os.dup2(os.open(output / str(number), os.O_WRONLY), number)
    sys.argv = ["bigsar", *arguments]
    main()


class Command:
    """It leads a session of its own, which holds whatever it starts."""

    def __init__(self, folder, line):
        self._folder = tempfile.TemporaryDirectory()
        self._output = Path(self._folder.name)
        for number in "12":
            (self._output / number).touch()
        self.process = FORK.Process(target=_run, args=(line.split(), folder, dict(os.environ), self._output))
        self.process.start()

    def read(self, number):
        return (self._output / str(number)).read_text()

    def finish(self, status=0, quiet=True):
        self.process.join(240)
        self.process.kill()
        self.stdout, self.stderr = self.read(1), self.read(2)
        self._folder.cleanup()
        assert "Traceback" not in self.stderr, self.stderr
        assert "Warning" not in self.stderr or not quiet, self.stderr
        assert self.process.exitcode == status, self.stderr
        return self


def run(folder, line, status=0):
    return Command(folder, line).finish(status)


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(0.02)
    return found
