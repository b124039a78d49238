"""Every speed and memory figure, beside the FFT floor and any peers that are installed."""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

PARTS = ("speed", "commands", "release", "following", "tops", "spotlight", "scaling", "maps")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scratch", help="a folder with 45 GB free; default: the system's temporary one")
    arguments = parser.parse_args()
    for part in arguments.only:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
            import_module(f"tests.benchmarks.{part}").main(Path(folder))
