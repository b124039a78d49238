"""The entry point: every foreseeable failure ends in one line and a non-zero exit."""

import logging
import sys
import warnings

from bigsar.cli import stopping
from bigsar.cli.commands import cli
from bigsar.errors import BigsarError


def main() -> None:
    stopping.handle_signals()
    log = logging.getLogger("bigsar")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("Warning: %s", message)
    try:
        cli(prog_name="bigsar")
    except stopping.Stop as stop:
        stopping.leave(stop.signal)
    except BigsarError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(
            f"Error: {place}{error.strerror or error}; check the path, its permissions and the free space"
        )
    except MemoryError:
        sys.exit("Error: out of memory; lower --tile, or ingest the source to a store first")
