#!/usr/bin/env bash
# Install the lowest version of everything that pyproject.toml bounds, and run the demo: tests/lowest.sh PYTHON
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$1" - "$project/pyproject.toml" > lowest.txt <<'END'
import re, sys, tomllib

project = tomllib.load(open(sys.argv[1], "rb"))["project"]
extras = [item for name, items in project["optional-dependencies"].items() if name != "dev" for item in items]
for requirement in project["dependencies"] + extras:
    if bound := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
END
"$1" -m venv venv
venv/bin/pip install --quiet --constraint lowest.txt "${project}[all]"
paste -s -d ' ' lowest.txt

# In pure Python it is 60 times slower.
venv/bin/python -c 'import google_crc32c as crc; assert crc.implementation == "c"'
venv/bin/python -c 'import dask_jobqueue, google.auth.transport.requests, h5py, matplotlib.figure, sarkit.cphd'
venv/bin/python -c 'import bigsar.storage.held, bigsar.storage.providers.amazon, bigsar.storage.web'
timeout 600 venv/bin/bigsar demo out
# The demo runs in threads, so this also starts a cluster.
timeout 600 venv/bin/bigsar reconstruct out/gappy.zarr tiled.zarr --tile 200 150 --iterations 2 --threshold 1
venv/bin/bigsar export tiled.zarr image.tif
