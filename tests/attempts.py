"""Jobs that are stopped, or disturbed, after some of their tiles."""

from contextlib import suppress

from dask.local import get_sync

import bigsar
from bigsar.jobs.writing import write_with
from tests.stores import contents


class Interrupted(BaseException):
    pass


def attempt(dataset, dest, tiles=None, overwrite=False, meanwhile=None):
    """Write, or stop after so many tiles. Returns the number of tasks asked for in each stage."""
    asked = {}

    def run(graph, keys, stage):
        is_first = stage.name not in asked
        asked[stage.name] = asked.get(stage.name, 0) + len(keys) if stage.tiles else len(keys)
        if stage.name == "writing" and tiles is not None and is_first:
            first = get_sync(graph, keys[:tiles])
            if not meanwhile:
                raise Interrupted
            meanwhile()
            return [*first, *get_sync(graph, keys[tiles:])]
        return get_sync(graph, keys)

    with suppress(Interrupted):
        write_with(run, dataset, dest, overwrite)
    return asked


def undisturbed(dataset, folder):
    bigsar.write(dataset, folder / "undisturbed.zarr", overwrite=True)
    return contents(folder / "undisturbed.zarr")
