"""Finding the product in a zip, which is delivered inside a folder or two and beside a few notes."""

from collections.abc import Iterator
from pathlib import PurePath

from bigsar.errors import BigsarError
from bigsar.io.read.request import Entry
from bigsar.storage.location import Location

_NOTES = {".hdr", ".htm", ".html", ".json", ".kml", ".log", ".md", ".pdf", ".toml", ".txt", ".vrt", ".xml"}
_PREVIEWS = {".jpeg", ".jpg", ".png"}


def _root(archive: Location) -> Location:
    from bigsar.storage.zipped import Zipped

    return Zipped.root(archive)


def through_zip(path: Location) -> Location:
    """Follow a path like scenes.zip/one.SAFE into its zip. Any other stays as it is."""
    for depth, name in enumerate(path.path.parts[:-1], 1):
        if name.lower().endswith(".zip"):
            archive = path.resolved(str(PurePath(*path.path.parts[:depth])))
            if archive.is_visible():
                return _root(archive) / "/".join(path.path.parts[depth:])
    return path


def only_file(path: Location) -> Location:
    """A file that is to be read as flat binary, or the one that a zip holds."""
    return [*candidates(Entry(path))][-1].path if path.suffix == ".zip" else path


def candidates(entry: Entry) -> Iterator[Entry]:
    """The entry itself; or of a zip its root, each lone folder on the way down, and then a lone file."""
    if not entry.head.startswith(b"PK") or entry.path.suffix == ".npz":
        yield entry
        return
    folder = _root(entry.path)
    if entry.path.suffix != ".zip" and all(name.endswith(".npy") for name in folder.walk()):
        yield entry  # numpy's own kind of zip, under another name
        return
    while True:
        yield Entry(folder)
        files, folders = ([name for name in names if not name.startswith(".")] for names in folder.children())
        files = [name for name in files if (folder / name).suffix not in _NOTES]
        names = folders or [name for name in files if (folder / name).suffix not in _PREVIEWS] or files
        if len(names) > 1:
            raise BigsarError(
                f"{folder} holds several files or folders; name one, such as {folder / names[0]}"
            )
        if not names:
            raise BigsarError(f"{folder} holds no product, store or array; check what was downloaded")
        if not folders:
            yield Entry(folder / names[0])
            return
        folder /= names[0]
