"""ESA's calibration file for Sentinel-1, AUX_CAL, which holds the antenna's patterns."""

import os
import zipfile
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.io.reader import reading
from bigsar.storage import locate
from bigsar.storage.location import Location

# ESA's are under 2 MB.
_LARGEST = 30_000_000
_REMEDY = "give ESA's AUX_CAL, as its .SAFE folder, its zip or its XML file"


@dataclass(frozen=True, eq=False)
class Pattern:
    """Values at even steps of an angle, about its zero."""

    step: float  # in degrees
    values: np.ndarray

    def __call__(self, degrees: Real) -> np.ndarray:
        places = self.step * (np.arange(self.values.size) - (self.values.size - 1) / 2)
        return np.asarray(np.interp(degrees, places, self.values))

    @property
    def reach(self) -> float:
        return self.step * (self.values.size - 1) / 2


@dataclass(frozen=True)
class AntennaPatterns:
    """Two-way patterns. In azimuth they are amplitudes."""

    elevation: Pattern  # about the boresight: its magnitude is that of the power, and its phase the echo's
    azimuth: Pattern  # about the steered beam's centre
    element: Pattern  # of one element of the array, about the boresight


def read_calibration(name: object, swath: object, polarisation: object) -> AntennaPatterns:
    if not isinstance(name, str | os.PathLike):
        raise BigsarError(f"calibration must be a path, not {name!r}; {_REMEDY}")
    path = locate(name)
    try:
        records = ElementTree.fromstring(_xml(path).lstrip()).iter("calibrationParams")
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise error if isinstance(error, BigsarError) else _not_one(path) from None
    held = {
        (item.findtext("swath", "").strip(), item.findtext("polarisation", "").strip()): item
        for item in records
    }
    if not held:
        raise _not_one(path)
    if (record := held.get((str(swath), str(polarisation)))) is None:
        raise BigsarError(
            f"{path} has no pattern for the swath {swath} and the polarisation {polarisation}; "
            "it applies to Sentinel-1's products"
        )
    with reading(path):
        elevation, azimuth, element = (
            _pattern(record, tag)
            for tag in ("elevationAntennaPattern", "azimuthAntennaPattern", "azimuthAntennaElementPattern")
        )
        return AntennaPatterns(
            Pattern(elevation.step, elevation.values.view(complex)),
            *(Pattern(found.step, 10 ** (found.values / 20)) for found in (azimuth, element)),
        )


def _not_one(path: Location) -> BigsarError:
    return BigsarError(f"{path} is not a whole calibration file; {_REMEDY}")


def _xml(path: Location) -> bytes:
    if not (status := path.status()):
        if not path.is_folder():
            raise path.absent()
        folders = (path / "data", path)
        found = [
            at / name for at in folders for name in at.children()[0] if name.lower().endswith("aux-cal.xml")
        ]
        if not found:
            raise _not_one(path)
        return _xml(found[0])
    if status.size > _LARGEST:
        raise _not_one(path)
    if not (data := path.read().tobytes()).startswith(b"PK"):
        return data
    with reading(path), path.open() as stream, zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            name = member.filename.lower().rpartition("/")[2]
            if name.endswith("aux-cal.xml") and not name.startswith(".") and member.file_size <= _LARGEST:
                return archive.read(member)
    raise _not_one(path)


def _pattern(record: ElementTree.Element, tag: str) -> Pattern:
    step = float(record.findtext(f"{tag}/{tag.partition('Antenna')[0]}AngleIncrement", "nan"))
    values = np.array(record.findtext(f"{tag}/values", "").split(), float)
    if not (step > 0 and values.size > 2 and np.isfinite(values).all()):
        raise ValueError(f"its {tag} is empty or not finite")
    return Pattern(step, values)
