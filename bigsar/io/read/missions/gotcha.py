"""The MATLAB files of AFRL's Gotcha data sets, each with about a degree of one pass."""

import itertools
import re
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.dataset.spotlight import aperture_of, is_phase_history, spotlight_dataset
from bigsar.errors import BigsarError
from bigsar.geometry.spotlight import Aperture
from bigsar.io.read.array_files import ArrayReader
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import lazy, reading
from bigsar.storage.location import Location

_FIELDS = ("fp", "freq", "x", "y", "z", "r0")
_LARGEST = 200_000_000


def read_gotcha_file(entry: Entry, request: ReadRequest) -> xr.Dataset | None:
    return _open_file(entry.path) if entry.head.startswith(b"MATLAB") else None


def read_gotcha_folder(entry: Entry, request: ReadRequest) -> xr.Dataset | None:
    """Join all the .mat files of a folder, if the first is of this data set."""
    first = next((file for file, head in entry.heads.items() if head.startswith(b"MATLAB")), None)
    if first is None or _open_file(first) is None:
        return None
    names = [name for name in entry.files if name.lower().endswith(".mat")]
    return join_collection([_open_file(entry.path / name) or xr.Dataset() for name in names], names)


def _open_file(path: Location) -> xr.Dataset | None:
    """Open one file of the data set. Any other MATLAB file gives None."""
    from scipy.io import loadmat, whosmat

    status = path.status()
    with reading(path), path.open() as stream:
        if not status or status.size > _LARGEST or ("data", (1, 1), "struct") not in whosmat(stream):
            return None
        data: Any = loadmat(stream, variable_names=["data"])["data"]
        if not set(_FIELDS) <= set(data.dtype.names or ()):
            return None
        frequency, *antenna, reference = (np.ravel(data[name].item()).astype(float) for name in _FIELDS[1:])
        echo = np.asarray(data["fp"].item(), np.complex64).T.reshape(reference.size, frequency.size)
        places = np.stack(antenna, axis=-1)
        distance = np.linalg.norm(places, axis=1)
        # Both are rounded to float32, which at X band is a tenth of a radian. The data refer to the origin.
        reference = distance if np.allclose(distance, reference, rtol=3e-7, atol=0) else reference
        raw = spotlight_dataset(lazy(ArrayReader(echo)), Aperture.of(places, reference, frequency))
    named = re.search(r"_([HV][HV])\b", path.name.upper())
    return raw.assign_attrs({"polarization": named[1]} if named else {})


def join_collection(parts: list[xr.Dataset], names: list[str]) -> xr.Dataset:
    """Join the parts of one pass, in the order in which they lie around the scene."""
    if not all(map(is_phase_history, parts)):
        raise BigsarError(
            "spotlight phase history can be joined only to more of its kind; give one collection"
        )
    apertures = [aperture_of(part) for part in parts]
    sense = np.sign(np.angle(apertures[0].directions[1] / apertures[0].directions[0])) or 1
    starts = np.array([sense * np.angle(aperture.directions[0]) % (2 * np.pi) for aperture in apertures])
    order = np.argsort(starts, kind="stable")
    order = np.roll(order, -1 - int(np.diff(starts[order], append=starts.min() + 2 * np.pi).argmax()))
    for a, b in itertools.pairwise(order):
        before, after = apertures[a], apertures[b]
        reach = np.abs(np.angle(before.directions[1:] / before.directions[:-1])).sum()
        jump = after.antenna[0] - before.antenna[-1]
        if before.shape[1] != after.shape[1] or not np.allclose(before.frequency, after.frequency, rtol=1e-7):
            cause = "their frequencies differ"
        elif parts[a].attrs.get("polarization") != parts[b].attrs.get("polarization"):
            cause = "their polarisations differ"
        elif (starts[b] - starts[a]) % (2 * np.pi) <= reach:
            cause = "they cover the same angles"
        elif max(abs(jump[2]), abs(after.reference[0] - before.reference[-1])) > 3 + 0.02 * np.linalg.norm(
            jump
        ):
            cause = "they are from different passes"
        else:
            continue
        raise BigsarError(
            f"{names[a]} and {names[b]} are not of one collection: {cause}; give the files of one pass"
        )
    antenna, reference = (
        np.concatenate([getattr(apertures[k], name) for k in order]) for name in ("antenna", "reference")
    )
    echo = da.concatenate([parts[k]["echo"].data for k in order])
    return spotlight_dataset(echo, Aperture(antenna, reference, apertures[0].frequency)).assign_attrs(
        parts[0].attrs
    )
