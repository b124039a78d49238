"""The command line of a benchmark whose parts draw pictures, and mostly need real data."""

import argparse
import os
from pathlib import Path


def run_parts(description, parts, simulated):
    """`parts` are functions of a folder, by name. Those named in `simulated` need no real data."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    parser.add_argument("--out", type=Path, default=Path("bigsar-papers"), help="the folder for pictures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        if name in simulated or os.environ.get("BIGSAR_DATA"):
            parts[name](arguments.out)
        else:
            print(f"{name}: skipped, because BIGSAR_DATA is not set")
