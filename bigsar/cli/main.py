"""The entry point: every foreseeable failure ends in one line and a non-zero exit."""

import gc
import logging
import os
import sys
import warnings
from typing import NoReturn

from bigsar.cli import stopping
from bigsar.cli.commands import cli
from bigsar.cli.reporting import REPORT
from bigsar.errors import BigsarError


def main() -> None:
    stopping.handle_signals()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Imports make some 400,000 objects and no garbage, and looking for it costs a fifth of their time.
    gc.set_threshold(1_000_000)
    log = logging.getLogger("bigsar")
    log.addHandler(logging.StreamHandler())
    log.addHandler(REPORT)
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("Warning: %s", message)
    try:
        cli(prog_name="bigsar")
    except SystemExit as exit:
        if not exit.code:  # click itself reports a mistake in the options.
            REPORT.end()
        raise
    except stopping.Stop as stop:
        stopping.leave(stop.signal)
    except BigsarError as error:
        _fail(error)
    except OSError as error:
        from bigsar.storage.local import error_type

        place = f"{error.filename}: " if error.filename else ""
        remedy = "check the path, its permissions and the free space"
        _fail(error_type(error)(f"{place}{error.strerror or error}; {remedy}"))
    except MemoryError:
        _fail(BigsarError("out of memory; lower --tile, or ingest the source to a store first"))
    finally:
        gc.freeze()  # Python would search them all again as it exits.


def _fail(error: BigsarError) -> NoReturn:
    sys.exit(stopping.report_failure(error))
