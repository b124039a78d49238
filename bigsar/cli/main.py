"""The entry point: every foreseeable failure ends in one line and a non-zero exit."""

import signal
import sys

from bigsar.cli.commands import cli
from bigsar.errors import BigsarError


def main() -> None:
    # Stop on SIGTERM as on Ctrl-C, which closes the cluster.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        cli(prog_name="bigsar")
    except BigsarError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(
            f"Error: {place}{error.strerror or error}; check the path, its permissions and the free space"
        )
    except MemoryError:
        sys.exit("Error: out of memory; lower --tile, or ingest the source to a store first")
