"""How a command ends early. On Ctrl-C or SIGTERM it unwinds, which frees its store, or is cut short."""

import contextlib
import multiprocessing.util
import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

from bigsar.cli.reporting import REPORT
from bigsar.errors import BigsarError, TransientError

_GRACE = 3.0  # seconds
_BAD_INPUT, _PASSING_FAULT = 1, 75  # The latter is EX_TEMPFAIL of sysexits.h.
_CAUSES: list[BigsarError] = []
_LEAVING = threading.Lock()


class Stop(BaseException):
    """Raised in the main thread by Ctrl-C or SIGTERM."""

    def __init__(self, signal: int) -> None:
        self.signal = signal


def handle_signals() -> None:
    def stop(number: int, frame: object) -> None:
        for name in (signal.SIGINT, signal.SIGTERM):
            signal.signal(name, lambda *_: None)
        raise Stop(number)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    # Python runs a handler only between calls, so one blocked in a request needs another thread.
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    threading.Thread(target=_cut_short, args=(receiver,), daemon=True).start()


def _cut_short(receiver: socket.socket) -> None:
    while (number := receiver.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE)
    leave(number)


def give_up(error: BigsarError) -> None:
    """End the command with this error from another thread, whatever its main one is waiting for."""
    _CAUSES.append(error)
    os.kill(os.getpid(), signal.SIGTERM)


def report_failure(error: BigsarError) -> int:
    """Print the error, and return the exit status for its kind."""
    print(f"Error: {error}", file=sys.stderr, flush=True)
    REPORT.end(status := _PASSING_FAULT if isinstance(error, TransientError) else _BAD_INPUT, str(error))
    return status


def leave(number: int) -> NoReturn:
    """Exit without waiting for any thread, and with no helper process left."""
    with _LEAVING:
        if _CAUSES:
            status = report_failure(_CAUSES[0])
        else:
            print("Stopped. Run the same command again to resume.", file=sys.stderr, flush=True)
            REPORT.end(status := 128 + number, "stopped by a signal")
        end_helpers()
        os._exit(status)


def end_helpers() -> None:
    """Left alone, the fork server and Python's resource tracker would outlive the command by a moment."""
    import psutil

    def end(sparing: str | None) -> None:
        ended = []
        for process in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if not sparing or sparing not in " ".join(process.cmdline()):
                    process.kill()
                    ended.append(process)
        # Those that a killed fork server leaves are not this process's to reap.
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline and any(map(is_running, ended)):
            time.sleep(0.005)

    def is_running(process: psutil.Process) -> bool:
        with contextlib.suppress(psutil.Error):
            return bool(process.status() != psutil.STATUS_ZOMBIE)
        return False

    end(sparing="resource_tracker")
    # They delete named semaphores, and tell the tracker so.
    multiprocessing.util._run_finalizers(0)  # type: ignore[attr-defined]
    end(sparing=None)
