"""Take a list of scenes from bucket to bucket on one cluster.

    python pipeline.py tcp://HOST:8786 SCENES.txt s3://BUCKET/FOLDER

SCENES.txt has the URL of one raw scene on each line. Each becomes NAME.zarr and NAME.tif in the folder.
After any failure, run it again: finished results are kept, and an unfinished one resumes. The exit status is
75 while running again may help, and 1 if only scenes that are bad input remain.
"""

import sys
from concurrent.futures import CancelledError
from pathlib import Path, PurePosixPath

from distributed import Client, KilledWorker

import bigsar

# Each bucket's own settings, such as {"profile": "archive", "region": "us-west-2"}. Never keys.
SOURCE_OPTIONS, DEST_OPTIONS = {}, {}

address, listing, folder = sys.argv[1:]
lines = (line.strip() for line in Path(listing).read_text("utf-8-sig").splitlines())
scenes = dict.fromkeys(line for line in lines if line and not line.startswith("#"))
status, finished = 0, 0
with Client(address):
    for scene in scenes:
        name = f"{folder.rstrip('/')}/{PurePosixPath(scene).stem}"
        output = {"skip_finished": True, "storage_options": DEST_OPTIONS}
        try:
            raw = bigsar.open(scene, storage_options=SOURCE_OPTIONS)
            bigsar.write(bigsar.focus(raw), f"{name}.zarr", **output)
            image = bigsar.open(f"{name}.zarr", storage_options=DEST_OPTIONS)
            bigsar.export(image, f"{name}.tif", values="db", **output)
            finished += 1
        except (bigsar.TransientError, KilledWorker, CancelledError) as error:
            print(f"try again: {error}", file=sys.stderr)
            status = 75
        except bigsar.BigsarError as error:  # One bad scene does not hold up the others.
            print(f"bad input: {error}", file=sys.stderr)
            status = status or 1
print(f"{finished} of {len(scenes)} scenes are finished")
if status:
    sys.exit(status)
