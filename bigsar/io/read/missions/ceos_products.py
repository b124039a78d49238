"""Finding the files of a CEOS raw product among those of a folder, and telling RADARSAT-1's from ALOS's."""

from collections.abc import Callable
from difflib import SequenceMatcher
from functools import partial

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.io.read.missions import alos, ceos, radarsat
from bigsar.io.read.missions.product import indexed
from bigsar.io.read.request import Entry, Product, ReadRequest
from bigsar.storage.location import Location


def read_ceos(entry: Entry, request: ReadRequest) -> Product | None:
    """Open a product from its folder, or from any one of its files."""
    source = entry.path
    # Version 4 of MATLAB's format has no signature, and can start like a CEOS file.
    if entry.is_file and (not ceos.descriptor_length(entry.head) or source.suffix == ".mat"):
        return None
    heads = Entry(source.parent).heads | {source: entry.head} if entry.is_file else entry.heads
    records = {file: ceos.following_record(file, head) for file, head in heads.items()}
    if not (signals := [file for file, record in records.items() if ceos.is_signal(record)]):
        if not entry.is_file:
            return None
        raise BigsarError(
            f"{source} is a CEOS file, but no raw signal data are beside it; name a Level 0 or 1.0 product"
        )
    if entry.is_file:
        signals = [source] if source in signals else _nearest_in_name(source, signals)
    kinds = {ceos.descriptor_length(heads[file]) for file in signals}
    held = {alos.polarisation_of(file, records[file]): file for file in signals}
    if len(held) < len(signals) or (kinds != {alos.DESCRIPTOR} and len(signals) > 1):
        raise BigsarError(f"{source} goes with several scenes; name one file, such as {signals[0].name}")
    leaders = _nearest_in_name(
        signals[0], [file for file, record in records.items() if ceos.is_summary(record)]
    )
    leader = ceos.Leader.read(leaders[0] if len(leaders) == 1 else None)
    if kinds == {radarsat.DESCRIPTOR}:
        if "ALOS" in leader.mission or (not leader.mission and alos.is_palsar(records[signals[0]])):
            raise BigsarError(
                f"{source} is ALOS PALSAR in ERSDAC's format, which bigsar does not read; use JAXA's "
                "Level 1.0 of the scene, or read it as flat binary with --header 16252 --line-header 292"
            )
        if not leader.mission or leader.mission.startswith("R"):  # It is spelt in several ways.
            return Product(
                {"HH": partial(indexed, source, radarsat.open_radarsat, signals[0], leader, request)}
            )
    if kinds != {alos.DESCRIPTOR} or (leader.mission or "ALOS") != "ALOS":
        raise BigsarError(
            f"{source} is a CEOS product, but not of RADARSAT-1 or ALOS; read it as flat binary"
        )

    def opener(name: str, file: Location) -> Callable[[], xr.Dataset]:
        return partial(indexed, source, alos.open_alos, file, name, leader, request)

    # The files of one scene differ only in the polarisation that their names start with.
    others = [file for file in heads if entry.is_file and file.name[7:] == signals[0].name[7:]]
    beside = {
        alos.polarisation_of(file, records[file]): file for file in others if ceos.is_signal(records[file])
    }
    parts, beside_parts = (
        {name: opener(name, file) for name, file in files.items()} for files in (held, beside)
    )
    return Product(parts, beside=beside_parts)


def _nearest_in_name(file: Location, others: list[Location]) -> list[Location]:
    """Keep the files whose names have most in common with this one's, as those of one product do."""

    def likeness(other: Location) -> int:
        return SequenceMatcher(None, file.name, other.name).find_longest_match().size

    return [other for other in others if likeness(other) == max(map(likeness, others))]
